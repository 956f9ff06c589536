"""What a tape says of how each loan is drawn and repaid, and of the signs that it has gone bad."""

import re
from collections.abc import Callable

import numpy as np

from obligor.book.assumptions import Assumptions
from obligor.book.fx import ead_unit
from obligor.columns.columns import Columns
from obligor.columns.conventions import by_cell, numbers_or_words, read_days_past_due, read_stages
from obligor.errors import InputError
from obligor.tables.batch import Batch

BULLET, LINEAR, ANNUITY = range(3)
MOST_PAYMENTS = 366  # in a year
_REPAYMENTS = {
    BULLET: r"bullet|interest.?only|at.?maturity|revolv.*",
    LINEAR: r"linear|straight.?line|equal.?principal",
    ANNUITY: r"annuity|level.?payments?",
}
_FREQUENCIES = {
    1: r"annual(ly)?|yearly",
    2: r"semi.?annual(ly)?|half.?yearly",
    4: r"quarterly",
    12: r"monthly",
    52: r"weekly",
}
Column = np.ndarray | float  # one value stands for a column that the input lacks


def read_exposure(
    columns: Columns, batch: Batch, assumed: Assumptions
) -> tuple[np.ndarray, Column]:
    """Return each loan's exposure at default, and the part of that which is not yet drawn.

    The exposure is `ead` or, where that is not given, `drawn` + `ccf` × `undrawn`.
    """
    ead = columns.bounded(batch, "ead", absent=np.nan if columns.find("drawn") else 1.0)
    if not (columns.find("drawn") or (columns.find("ead") and columns.find("undrawn"))):
        return ead, np.nan
    drawn, undrawn = (_in_unit_of_exposure(columns, batch, ours) for ours in ("drawn", "undrawn"))
    ccf, is_derived = columns.bounded(batch, "ccf", 1), np.isnan(ead)
    assumed.no_ccf += int(((undrawn > 0) & np.isnan(ccf) & is_derived).sum())
    if columns.find("drawn") and columns.find("undrawn"):
        is_unused = np.isnan(drawn) & (undrawn > 0) & is_derived
        assumed.no_drawn += int(is_unused.sum())
        assumed.no_undrawn += int((np.isnan(undrawn) & ~np.isnan(drawn) & is_derived).sum())
        drawn = np.where(is_unused, 0.0, drawn)
    standby = np.nan_to_num(undrawn) * np.nan_to_num(ccf, nan=1.0)
    # A given ead has the last word, and what it has beyond the drawn amount is not repaid.
    standby = np.where(is_derived | np.isnan(drawn), standby, np.maximum(ead - drawn, 0))
    ead = np.where(is_derived, drawn + standby, ead)
    return ead, np.fmin(standby, ead)


def _in_unit_of_exposure(columns: Columns, batch: Batch, ours: str) -> np.ndarray:
    own, shared = ead_unit(columns, ours), ead_unit(columns)
    if own and shared and own.currency and own.currency != shared.currency:
        raise InputError(
            f"{columns.label} has {ours} in {own.text} and {columns.exposure} in {shared.text}. "
            "Give all amounts of a loan in one currency."
        )
    return columns.bounded(batch, ours) * (float(own.size / shared.size) if own and shared else 1.0)


def read_schedule(columns: Columns, batch: Batch) -> dict[str, Column]:
    """Return the columns that say how a loan is repaid, under their names in `Loans`."""
    found: dict[str, Column] = {}
    if columns.find("interest_rate"):
        rates = columns.numbers(batch, "interest_rate")
        _refuse(
            columns,
            batch,
            "interest_rate",
            np.isfinite(rates) & ((rates < -0.1) | (rates > 2)),
            "a yearly fraction, such as 0.05; for percentages, add --percent interest_rate",
        )
        found["interest_rate"] = np.where(np.isfinite(rates), rates, np.nan)
    if columns.find("payments_per_year"):
        count = numbers_or_words(columns, batch, "payments_per_year", _frequency_of)
        _refuse(
            columns,
            batch,
            "payments_per_year",
            (np.floor(count) < count) | (count < 0) | (count > MOST_PAYMENTS),
            f"a whole number up to {MOST_PAYMENTS}, such as 12, or a word such as monthly",
        )
        found["payments_per_year"] = np.where(count == 0, np.nan, count)
    if columns.find("repayment"):
        found["repayment"] = by_cell(columns.texts(batch, "repayment"), _repayment_of, np.nan)
        _refuse(columns, batch, "repayment", found["repayment"] == -1, "bullet, linear or annuity")
    if columns.find("prepayment_rate"):
        found["prepayment_rate"] = columns.bounded(batch, "prepayment_rate", 1)
    return found


def read_warning_signs(columns: Columns, batch: Batch) -> dict[str, Column]:
    """Return the columns that a loan's stage depends on, under their names in `Loans`."""
    readers: dict[str, Callable[[], np.ndarray]] = {
        "stage": lambda: read_stages(columns, batch),
        "days_past_due": lambda: _days_past_due(columns, batch),
        "forborne": lambda: columns.labels(batch, "forborne"),
        "origination_pd": lambda: columns.bounded(batch, "origination_pd", 1),
    }
    return {ours: read() for ours, read in readers.items() if columns.find(ours)}


def _days_past_due(columns: Columns, batch: Batch) -> np.ndarray:
    """Return the days past due. Refuse a word in the column, since it may hide a default."""
    days = read_days_past_due(columns, batch)
    _refuse(columns, batch, "days_past_due", np.isinf(days), "a number, or a band such as 90+")
    return days


def _frequency_of(word: str) -> float:
    return next((n for n, said in _FREQUENCIES.items() if re.fullmatch(said, word, re.I)), np.inf)


def _repayment_of(word: str) -> int:
    return next((k for k, said in _REPAYMENTS.items() if re.fullmatch(said, word, re.I)), -1)


def _refuse(
    columns: Columns, batch: Batch, ours: str, is_wrong: np.ndarray | bool, allowed: str
) -> None:
    if len(wrong := np.flatnonzero(is_wrong)):
        [cell] = batch.cells(name := columns.require(ours), [int(wrong[0])])
        raise InputError(
            f"{name} in row {batch.row_number(wrong[0]):,} of {columns.label} is {cell!r}, and "
            f"must be {allowed}. Correct it."
        )
