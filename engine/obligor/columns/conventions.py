"""What a file's own conventions imply: negative costs, a quarter's income, loans in default.

Reading marks the rows that a convention touches. A `Screen` counts the marks, for the notes here.
"""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.columns.checks import Check
from obligor.columns.choices import ColumnChoices
from obligor.columns.rules import A_BOOK
from obligor.columns.tallies import Verdicts
from obligor.columns.vocabulary import COSTS
from obligor.tables.batch import Batch

# The share of negative values at which a column counts as having the other sign.
MOST_NEGATIVE = 0.8
FEWEST_COSTS = 5
MOST_DAYS_PAST_DUE = 90
IN_DEFAULT, NEGATIVE, ANY = "in_default", "negative", "any"
SIGNS_OF_DEFAULT = ("stage", "rating", "days_past_due")
PERIODS = ("period_months", "fiscal_period")

_AGENCY_GRADE = r"(?i)(AAA?|BBB?|CCC?|Aaa|Aa\d|Baa\d|Ba\d|Caa\d)[+-]?"
_STAGE = r"(?i)(?:stage|stufe|s)?[ _-]?(\d+)(?:[a-z]|[.,]0+)?"


class Known(Protocol):
    """The members of an input's `Columns` that the conventions use."""

    names: list[str]
    options: ColumnChoices
    verdicts: Verdicts

    def find(self, ours: str) -> str | None: ...

    def texts(self, batch: Batch, ours: str) -> pa.Array: ...

    def labels(self, batch: Batch, ours: str) -> np.ndarray: ...


class Remark(NamedTuple):
    check: Check
    note: str  # a template: {name} is the column, and {rows} gives the count and the first row


_AS_DEFAULTS = "An in_default column overrules that, and --skip-check arrears switches it off."
_SAYS = {
    "stage": "{name} is 3",
    "rating": "{name} is D",
    "days_past_due": f"{{name}} is over {MOST_DAYS_PAST_DUE}",
}
REMARKS = {
    "annualised": Remark(
        Check.FLOWS,
        "Scaled sales, costs and profits to a year by {name}, in {rows}. If they cover twelve "
        "months already, add --unit flows=yearly.",
    ),
    "only fourth quarters": Remark(
        Check.FLOWS,
        "{name} is Q4 in {rows} and no other quarter occurs, so sales, costs and profits are taken "
        "to cover the year. If they cover a quarter, add --unit flows=quarterly.",
    ),
    **{
        f"in default by {ours}": Remark(
            Check.ARREARS, f"{says} in {{rows}}, which count as in default. {_AS_DEFAULTS}"
        )
        for ours, says in _SAYS.items()
    },
    **{
        f"performing despite {ours}": Remark(
            Check.ARREARS,
            f"{says} in {{rows}}, which count as performing. If they are in default, set "
            "in_default to 1 there.",
        )
        for ours, says in _SAYS.items()
    },
}


def mark_key(remark: str, name: str) -> str:
    return f"{remark}: {name}"


def is_negative(ours: str, signed: int, negative: int) -> bool:
    """Return whether a column is written with the opposite sign.

    `signed` counts the rows that are positive or negative, and `negative` counts the negative ones.
    """
    fewest = FEWEST_COSTS if ours in COSTS else A_BOOK
    return signed >= fewest and negative >= MOST_NEGATIVE * signed


def years_covered(columns: Known, batch: Batch) -> np.ndarray | None:
    """Return the years that each row's sales and profits cover, if the input says."""
    ours = next(filter(columns.find, PERIODS), None)
    if not (ours and columns.options.runs(Check.FLOWS)):
        return None
    name = str(columns.find(ours))
    if ours == "period_months":
        months = batch.numbers(name, instead=np.nan)
        months = np.where((months >= 1) & (months <= 24), months, 12)
    else:
        cells = columns.texts(batch, ours)
        months = by_cell(cells, _months_in, 12.0)
        is_fourth = _matching(cells, r"(?i)(.*\W|\d{4}|)(Q4|4Q)(\W.*|\d\d|\d{4}|)")
        if not _anywhere(columns, batch, "other quarters", (months == 3) & ~is_fourth):
            months = np.where(is_fourth, 12, months)
            batch.marks[mark_key("only fourth quarters", name)] = is_fourth
    batch.marks[mark_key("annualised", name)] = months != 12
    return months / 12


def _months_in(period: str) -> float:
    if found := re.fullmatch(r"(?i)(\d\d?) ?m(onths?)?", period):
        return int(found[1]) or 12
    if re.search(r"(?i)\b(ttm|ltm|ytd)\b", period):
        return 12
    if re.fullmatch(r"(?i)(.*\W|\d{4}|)(Q[1-4]|[1-4]Q)(\W.*|\d\d|\d{4}|)", period):
        return 3
    return 6 if re.fullmatch(r"(?i)(.*\W|\d{4}|)H[12](\W.*|)", period) else 12


def signs_of_default(columns: Known) -> dict[str, str]:
    """Return the input's name for each column that can put a row in default."""
    if not columns.options.runs(Check.ARREARS):
        return {}
    found = {ours: columns.find(ours) for ours in SIGNS_OF_DEFAULT}
    names = columns.names
    if "rating" in names and "reason" in names[: names.index("rating")] and "status" in names:
        # In a scored file, `rating` is Obligor's own result.
        found["rating"] = "input_rating" if "input_rating" in names else None
    return {ours: name for ours, name in found.items() if name}


def defaults(columns: Known, batch: Batch) -> np.ndarray:
    """Return the mask of rows in default.

    Where `in_default` is empty, the stage, the rating and the days past due decide.
    """
    stated = np.full(len(batch), np.nan)
    if columns.find(IN_DEFAULT):
        stated = columns.labels(batch, IN_DEFAULT)
    # In a labelled history, arrears may record the outcome, which must not leak into the PD.
    is_open = np.isnan(stated) & (not columns.find("default"))
    in_default = stated == 1
    for ours, name in signs_of_default(columns).items():
        shows = _SHOWS_DEFAULT[ours](columns, batch, name)
        batch.marks[mark_key(f"in default by {ours}", name)] = shows & is_open
        batch.marks[mark_key(f"performing despite {ours}", name)] = shows & ~is_open & (stated != 1)
        in_default |= shows & is_open
    return in_default


def read_stages(columns: Known, batch: Batch) -> np.ndarray:
    """Return the number in each row's stage, or NaN if the cell has none."""

    def stage(cell: str) -> float:
        return int(found[1]) if (found := re.fullmatch(_STAGE, cell)) else np.nan

    return by_cell(columns.texts(batch, "stage"), stage, np.nan)


def read_days_past_due(columns: Known, batch: Batch) -> np.ndarray:
    """Return each row's days past due. A band such as 90+, >90 or 91-180 gives its first day."""

    def first_day(cell: str) -> float:
        if found := re.fullmatch(r"(?i)(?:>|over|more than) ?(\d+)|(\d+) ?\+", cell):
            return int(found[1] or found[2]) + 1
        found = re.fullmatch(r"(?:>=|≥) ?(\d+)|(\d+) ?(?:-|–|to) ?\d+", cell)
        return int(found[1] or found[2]) if found else np.inf

    return numbers_or_words(columns, batch, "days_past_due", first_day)


def numbers_or_words(
    columns: Known, batch: Batch, ours: str, meaning: Callable[[str], float]
) -> np.ndarray:
    """Return a column as numbers, using `meaning` to convert each cell that is not a number.

    `meaning` gives infinity for a cell that it does not understand.
    """
    values = batch.numbers(str(columns.find(ours)))
    if (is_word := np.isinf(values)).any():
        values = np.where(is_word, by_cell(columns.texts(batch, ours), meaning, np.inf), values)
    return values


def _is_in_stage_three(columns: Known, batch: Batch, name: str) -> np.ndarray:
    stages = read_stages(columns, batch)
    return (stages == 3) & (not _anywhere(columns, batch, "stages beyond 3", stages > 3))


def _is_rated_d(columns: Known, batch: Batch, name: str) -> np.ndarray:
    """Return the mask of rows rated D, SD or RD, if the input uses an agency's scale.

    On a scale from A to E, a D is not a default.
    """
    grades = columns.texts(batch, name)
    is_agencys = _anywhere(columns, batch, "agency grades", _matching(grades, _AGENCY_GRADE))
    goes_on = _anywhere(columns, batch, "grades beyond D", _matching(grades, r"(?i)[EF][+-]?"))
    return _matching(grades, r"(?i)[SR]?D") & (is_agencys and not goes_on)


def _is_in_arrears(columns: Known, batch: Batch, name: str) -> np.ndarray:
    days = read_days_past_due(columns, batch)
    return np.isfinite(days) & (days > MOST_DAYS_PAST_DUE)


_SHOWS_DEFAULT: Mapping[str, Callable[[Known, Batch, str], np.ndarray]] = {
    "stage": _is_in_stage_three,
    "rating": _is_rated_d,
    "days_past_due": _is_in_arrears,
}


def _anywhere(columns: Known, batch: Batch, what: str, rows: np.ndarray) -> bool:
    """Return whether any row of the whole input meets the condition named `what`.

    `rows` is the mask of this batch's rows that meet it. Until the whole input has been counted,
    the answer is a guess from the first batch.
    """
    batch.marks[key := f"{ANY} {what}"] = rows
    return bool(columns.verdicts.taken(key, lambda: int(rows.any()) if len(rows) else None))


def by_cell(cells: pa.Array, meaning: Callable[[str], float], of_empty: float) -> np.ndarray:
    """Return the `meaning` of each cell, which is worked out once for each distinct text."""
    encoded = pc.dictionary_encode(cells)
    meanings = np.array([*map(meaning, encoded.dictionary.to_pylist()), of_empty], float)
    return meanings[np.asarray(encoded.indices.fill_null(len(meanings) - 1))]


def _matching(cells: pa.Array, pattern: str) -> np.ndarray:
    return by_cell(cells, lambda cell: bool(re.fullmatch(pattern, cell)), False) == 1
