"""The checks that follow a firm from row to row, on a book of any size."""

import contextlib
from collections.abc import Iterator

import numpy as np

from obligor.book.keys import NO_DAY, Keys, loan_hashes
from obligor.checking.result import Issue, issue
from obligor.columns.checks import Check
from obligor.columns.columns import Columns
from obligor.columns.panels import after_default_within, jumps, usual_step
from obligor.errors import InputError
from obligor.tables.batch import Batch
from obligor.training.timeline import years_named
from obligor.words import counted

MOST_HELD, FIRST_ROWS = 1 << 22, 10
SIZES = ("total_assets", "market_cap", "shares")
SHORTEST_YEAR = 0.8  # the step of a yearly panel whose firms sometimes move their year's end


class FirmChecks:
    """The checks that compare a firm's rows with each other.

    A few numbers of each row are held in memory. Beyond `MOST_HELD` rows, only a sample of the
    firms is kept.
    """

    def __init__(self, columns: Columns) -> None:
        self._columns, self._parts = columns, list[dict[str, np.ndarray]]()
        self._one_in = 1  # one firm in this many is kept, chosen by the hash of its name

    def add(self, batch: Batch) -> None:
        columns = self._columns
        if not any(map(columns.find, ("firm_id", "loan_id"))):
            return
        keys = Keys.of(columns, batch)
        borrowers, firms = keys.hashes()
        part = {
            "row": batch.row_number(np.arange(len(batch))),
            "firm": np.where(
                keys.is_named, (firms >> np.uint64(1)).repeat(keys.lengths).view(int), -1
            ),
            "day": keys.days,
            "borrower": np.where(keys.is_named, borrowers, np.uint64(0)),
        }
        if len(loans := loan_hashes(columns, batch, keys)):
            part["loan"] = loans
        for ours in filter(columns.find, (*SIZES, "default")):
            part[ours] = np.full(len(batch), np.nan)
            with contextlib.suppress(InputError):  # the column's profile reports the error
                part[ours] = (columns.labels if ours == "default" else columns.peek)(batch, ours)
        self._parts.append(self._thinned(part))
        while sum(len(each["row"]) for each in self._parts) > MOST_HELD:
            self._one_in *= 2
            self._parts = list(map(self._thinned, self._parts))

    def _thinned(self, part: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        names = part.get("loan", part["row"]).view(int)
        kept = np.where(part["firm"] < 0, names, part["firm"]) % self._one_in == 0
        return {key: values[kept] for key, values in part.items()}

    @property
    def notes(self) -> list[str]:
        note = f"The checks that follow a firm from row to row took one firm in {self._one_in:,}."
        return [note] if self._one_in > 1 else []

    def doubts(self) -> Iterator[Issue]:
        if not (parts := [part for part in self._parts if len(part["row"])]):
            return
        held = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        runs = self._columns.options.runs
        for check, rows, message in self._masks(held):
            if runs(check) and (count := int(rows.sum())):
                first = held["row"][rows][:FIRST_ROWS].tolist()
                yield issue(message.format(rows=counted(count, "row")), check, count, first)
        step = usual_step(held["firm"], _dates(held))
        if runs(Check.FLOWS) and step and step < SHORTEST_YEAR and self._has_unsaid_flows:
            yield issue(
                f"A firm's rows are {12 * step:.2g} months apart. If its sales, costs and profits "
                "cover less than a year, say so, as in --unit flows=quarterly.",
                Check.FLOWS,
            )

    @property
    def _has_unsaid_flows(self) -> bool:
        columns = self._columns
        is_said = any(map(columns.find, ("fiscal_period", "period_months")))
        return columns.covers_periods and not (is_said or columns.units.periods_a_year)

    def _masks(self, held: dict[str, np.ndarray]) -> Iterator[tuple[Check, np.ndarray, str]]:
        columns, firms, dates = self._columns, held["firm"], _dates(held)
        if "loan" in held:
            repeats = "A loan_id of the same borrower comes again in {rows}. Each counts as a loan."
            yield Check.KEYS, _repeats(held["loan"]), repeats
        elif not columns.find(columns.exposure):
            repeats = "A firm comes again at the same date in {rows}, and there are no loans."
            if not (columns.find("date") or columns.find("year")):
                repeats = "A firm comes again in {rows}, and no date or year tells its rows apart."
            yield Check.KEYS, _repeats(held["borrower"]), repeats
        for ours in SIZES:
            if ours in held:
                jump = f"{ours} is a thousandfold off the firm's other dates in {{rows}}."
                yield Check.JUMPS, jumps(firms, dates, held[ours]), f"{jump} Check their units."
        if "default" in held:
            years = years_named(columns.require("default"))
            again = "default stays at 1 after a default in {rows}, which training and validation"
            repeated = after_default_within(firms, dates, held["default"], years)
            yield Check.DEFAULTS, repeated, f"{again} leave out."


def _dates(held: dict[str, np.ndarray]) -> np.ndarray:
    return np.where(held["day"] == NO_DAY, np.datetime64("NaT"), held["day"].astype("M8[D]"))


def _repeats(hashes: np.ndarray) -> np.ndarray:
    """Return the rows whose hash an earlier row has. Zero stands for no key."""
    is_repeat = hashes != 0
    is_repeat[np.unique(hashes, return_index=True)[1]] = False
    return is_repeat
