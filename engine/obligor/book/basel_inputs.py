"""Maturity and turnover as Basel's formula takes them, and what had to be assumed on the way."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from obligor.book.exposures import bounded
from obligor.columns.columns import Columns
from obligor.errors import InputError
from obligor.tables.batch import Batch, decoded, is_date, is_text
from obligor.tables.values.dates import looks_like_dates
from obligor.words import counted
from obligor_kernels.formulas.capital import LARGE_FINANCIAL, size_relief

USUAL_MATURITY, SHORTEST, LONGEST = 2.5, 1, 5  # years
LARGE_TURNOVER = 50.0  # millions of euros, from which Basel gives no relief
_NOTES = {
    "no_maturity": f"No maturity in {{}}, so capital takes {USUAL_MATURITY} years there.",
    "short_maturity": f"Capital takes the maturity of {{}} as {SHORTEST} year, Basel's least.",
    "long_maturity": f"Capital takes the maturity of {{}} as {LONGEST} years, Basel's most. If "
    "it is not in years, give its unit, as in --unit maturity=months.",
    "no_estimate": "No best_estimate for {} in default, so the LGD is taken as lost, and capital "
    "is zero there.",
    "no_turnover": "No turnover in {}, so no relief for a small firm is given there.",
}


def read_maturity(
    columns: Columns, batch: Batch, as_of: str | None, rows_before: int, counts: Counter[str]
) -> np.ndarray:
    """In years."""
    if not (name := columns.find("maturity") or columns.find("maturity_date")):
        return np.full(len(batch), np.nan)
    if columns.find("maturity") and not _holds_dates(batch, name):
        years = bounded(columns, batch, "maturity", np.nan, np.inf, rows_before)
    else:
        years = _years_until(columns, batch, name, as_of)
    found = {"no": np.isnan(years), "short": years < SHORTEST, "long": years > LONGEST}
    counts.update({f"{what}_maturity": int(rows.sum()) for what, rows in found.items()})
    return years


def capital_term(years: np.ndarray) -> np.ndarray:
    return np.nan_to_num(years, nan=USUAL_MATURITY).clip(SHORTEST, LONGEST)


def read_relief(
    columns: Columns, batch: Batch, rows_before: int, counts: Counter[str]
) -> np.ndarray:
    turnover = bounded(columns, batch, "turnover", LARGE_TURNOVER, np.inf, rows_before)
    counts["no_turnover"] += int(np.isnan(turnover).sum())
    relief = size_relief(np.nan_to_num(turnover, nan=LARGE_TURNOVER))
    if columns.find("large_financial"):
        return np.where(columns.flags(batch, "large_financial"), LARGE_FINANCIAL, relief)
    return relief


def basel_notes(counts: Mapping[str, int]) -> list[str]:
    return [
        note.format(counted(counts[key], "row")) for key, note in _NOTES.items() if counts.get(key)
    ]


def _holds_dates(batch: Batch, name: str) -> bool:
    column = decoded(batch.column(name))
    return bool(is_date(column.type) or (is_text(column.type) and looks_like_dates(column)))


def _years_until(columns: Columns, batch: Batch, name: str, as_of: str | None) -> np.ndarray:
    if not (as_of or columns.find("date")):
        raise InputError(
            f"{name} in {columns.label} holds dates, and there is no date column to count from. "
            "Give the book's date, as in --as-of 2026-12-31."
        )
    start = np.datetime64(as_of, "D") if as_of else columns.dates(batch, "date")
    return (columns.dates(batch, name) - start) / np.timedelta64(1, "D") / 365.25
