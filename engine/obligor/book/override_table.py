"""Reading and checking a table of overrides."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.book.keys import LAST_DAY, NO_DAY
from obligor.book.overrides import Overrides
from obligor.columns.columns import Columns
from obligor.columns.options import ReadOptions
from obligor.errors import InputError
from obligor.models.ratings import rating_pds
from obligor.tables.batch import Batch
from obligor.tables.opening import open_source
from obligor.tables.values.dates import checked_date
from obligor.tables.values.endless import is_open_ended
from obligor.words import counted, some_of

_FORM = "firm_id, pd or rating, reason, author, start and end"
_PERIOD = r"(?i)^(\w+\W+\w+|\d{4}|\d{6}|\w*[QH][1-4]\w*)$"  # a date with no day
HIGH_PD = 0.3
_USUAL_NAMES = {
    "start": ("start", "start_date", "valid_from", "from", "effective_date", "effective_from"),
    "end": (
        "end",
        "end_date",
        "valid_to",
        "valid_until",
        "until",
        "to",
        "expiry",
        "expiry_date",
        "expires",
    ),
    "reason": ("reason",),
    "author": ("author",),
}


def read_overrides(source: Any, reading: ReadOptions, scale: Any, as_of: Any) -> Overrides:
    """Return the table's overrides. `scale` gives a rating its PD, and may be a `Scale`."""
    table = open_source(source, reading.for_side("overrides"))
    columns, rows = table.columns, table.whole()
    columns.require("firm_id", "a table of overrides")
    if not (columns.find("pd") or columns.find("rating")):
        likelier = "rating" if any("rating" in name.lower() for name in columns.names) else "pd"
        raise columns.lacking([likelier], remedy=f" A table of overrides has the columns {_FORM}.")
    names = columns.texts(rows, "firm_id")

    def refuse(is_wrong: Any, problem: str) -> None:
        if len(wrong := np.flatnonzero(is_wrong)):
            firm = f" ({names[wrong[0]].as_py()!r})" if names[wrong[0]].is_valid else ""
            raise InputError(f"Row {rows.row_number(wrong[0]):,}{firm} of {table.label} {problem}")

    refuse(names.is_null(), "has no firm_id. Fill it in, or delete the row.")
    pd, ratings = _pds(columns, rows, scale, reading, refuse)
    found = {ours: next(filter(columns.find, usual), None) for ours, usual in _USUAL_NAMES.items()}
    start, end = (
        _days(columns, rows, found["start"], NO_DAY),
        _days(columns, rows, found["end"], LAST_DAY),
    )
    if found["start"]:
        is_period = pc.match_substring_regex(columns.texts(rows, found["start"]), _PERIOD)
        refuse(
            is_period.fill_null(False), "starts in a month or a year. Give the first day itself."
        )
    refuse(end < start, "ends before it starts. Correct its dates.")
    encoded = pc.dictionary_encode(names)
    order = np.lexsort((start, firm := np.asarray(encoded.indices)))
    _check_no_overlap(table.label, names, order, firm, start, end)
    reasons, authors = (_texts(columns, rows, found[ours]) for ours in ("reason", "author"))
    return Overrides(
        label=table.label,
        firms=encoded.dictionary,
        firm=firm[order],
        pd=pd[order],
        start=start[order],
        end=end[order],
        ratings=ratings.take(order).to_pylist(),
        reasons=reasons.take(order).fill_null("(none given)").to_pylist(),
        authors=authors.take(order).to_pylist(),
        as_of=checked_date(as_of),
        remarks=table.notes
        + (
            _remarks(table.label, found, reasons, authors) + _doubts(columns, found, pd)
            if len(rows)
            else []
        ),
    )


def _pds(
    columns: Columns,
    rows: Batch,
    scale: Any,
    reading: ReadOptions,
    refuse: Callable[[Any, str], None],
) -> tuple[np.ndarray, pa.Array]:
    """Return each override's PD, and the rating that it was given as."""
    stated = columns.bounded(rows, "pd", 1)
    ratings = _texts(columns, rows, columns.find("rating"))
    has_pd, has_rating = ~np.isnan(stated), np.asarray(ratings.is_valid())
    refuse(has_pd & has_rating, "has both a pd and a rating. Empty one of them.")
    refuse(~has_pd & ~has_rating, "has neither a number as its pd nor a rating. Give one.")
    pd = np.where(has_pd, stated, rating_pds(ratings, f"rating in {columns.label}", scale, reading))
    refuse(
        ~(pd < 1),
        "sets no PD below 100%. An override gives a performing grade: to put a firm in default, "
        "set in_default in the book. A pd is a fraction, such as 0.01 or 1%.",
    )
    return pd, ratings


def _texts(columns: Columns, rows: Batch, name: str | None) -> pa.Array:
    return columns.texts(rows, name) if name else pa.nulls(len(rows), pa.string())


def _days(columns: Columns, rows: Batch, name: str | None, if_open: int) -> np.ndarray:
    if not name or not len(rows) or columns.texts(rows, name).null_count == len(rows):
        return np.full(len(rows), if_open)
    try:
        dates = columns.dates(rows, name)
    except InputError as error:
        raise InputError(f"In {columns.label}: {error}") from error
    return np.where(np.isnat(dates) | is_open_ended(dates), if_open, dates.view(np.int64))


def _check_no_overlap(
    label: str,
    names: pa.Array,
    order: np.ndarray,
    firm: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
) -> None:
    earlier, later = order[:-1], order[1:]
    if len(
        clashes := np.flatnonzero((firm[earlier] == firm[later]) & (start[later] <= end[earlier]))
    ):
        first, second = earlier[clashes[0]], later[clashes[0]]
        day = "" if start[second] == NO_DAY else f" on {np.datetime64(int(start[second]), 'D')}"
        raise InputError(
            f"Rows {min(first, second) + 1:,} and {max(first, second) + 1:,} of {label} both "
            f"override {names[first].as_py()!r}{day}. An override holds on its start and on its "
            "end, so let one end on the day before the other starts, or delete one."
        )


def _remarks(
    label: str, found: dict[str, str | None], reasons: pa.Array, authors: pa.Array
) -> list[str]:
    remarks = [
        f"{label} has no column {ours}, so no override has {article} {ours}. If the column goes by "
        f"another name, give --column overrides:{ours}=NAME."
        for ours, article in (("start", "a"), ("end", "an"))
        if not found[ours]
    ]
    return remarks + [
        f"No {what} is given for {counted(texts.null_count, 'override')} of {label}."
        for what, texts in (("reason", reasons), ("author", authors))
        if texts.null_count
    ]


def _doubts(columns: Columns, found: dict[str, str | None], pd: np.ndarray) -> list[str]:
    """Return notes on likely mistakes in a table of overrides.

    A sheet often has the old figure beside the new one, or 0.5 for half a percent.
    """
    read = {columns.find(name) for name in ("firm_id", "pd", "rating", *found.values()) if name}
    doubts = []
    if unread := [name for name in columns.names if name not in read]:
        doubts.append(
            f"In {columns.label}, {some_of(unread, 8)} is not read. If the override itself stands "
            "there, name its column with --column overrides:pd=NAME or overrides:rating=NAME."
        )
    if len(high := np.flatnonzero(pd >= HIGH_PD)):
        doubts.append(
            f"{columns.label} sets a PD of {HIGH_PD:.0%} or more in {counted(len(high), 'row')} "
            f"(first {pd[high[0]]:.0%}, in row {high[0] + 1:,}). A number with no % is a fraction."
        )
    return doubts
