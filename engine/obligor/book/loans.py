"""The loans of a book, as arrays on the host."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from obligor.book.assumptions import LONGEST, SHORTEST, USUAL_MATURITY, Assumptions
from obligor.book.blocks import blocks, sort_with_rows
from obligor.book.fx import conversion
from obligor.book.keys import loan_keys
from obligor.book.schedules import read_exposure, read_schedule, read_warning_signs
from obligor.book.terms import LoanTerms
from obligor.columns.checks import Check
from obligor.columns.columns import Columns
from obligor.errors import InputError
from obligor.tables.batch import Batch
from obligor.tables.values.endless import is_open_ended

USUAL_LGD = 0.45  # Basel's, for a senior unsecured claim


@dataclass(frozen=True)
class Loans:
    """The loans' columns, with NaN for an empty cell. An absent column takes no memory."""

    firm: np.ndarray  # the row of the book that speaks for its borrower; rising
    row: np.ndarray  # its own, in the book or the tape
    ead: np.ndarray
    lgd: np.ndarray
    years: np.ndarray
    discount_rate: np.ndarray
    best_estimate: np.ndarray  # of the share that is lost, if it is in default
    in_default: np.ndarray
    # These two are False throughout, unless the terms ask for marks and the input has them.
    key: np.ndarray  # a hash of its loan_id, or 0 for none
    currency: np.ndarray  # its position from 1 among the sorted exchange rates, or 0 for none
    name: np.ndarray
    standby: np.ndarray  # the part of the ead that is not yet drawn
    is_dated: np.ndarray  # 1 if its years come from a date
    interest_rate: np.ndarray
    payments_per_year: np.ndarray
    repayment: np.ndarray  # see `schedules`
    prepayment_rate: np.ndarray
    stage: np.ndarray
    days_past_due: np.ndarray
    forborne: np.ndarray
    origination_pd: np.ndarray

    def __len__(self) -> int:
        return len(self.firm)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the loans, with each absent column as its one value."""
        return _spread, (len(self), *(c[0] if _is_absent(c) else c for c in self._columns))

    @property
    def _columns(self) -> list[np.ndarray]:
        return [getattr(self, column.name) for column in fields(self)]

    @classmethod
    def joined(cls, parts: Sequence["Loans"]) -> "Loans":
        def join(*columns: np.ndarray) -> np.ndarray:
            if all(map(_is_absent, columns)):
                return np.broadcast_to(columns[0][:1], sum(map(len, columns)))
            return np.concatenate(columns)

        parts = [*filter(len, parts)] or parts
        return parts[0] if len(parts) == 1 else cls(*map(join, *(part._columns for part in parts)))

    @classmethod
    def by_firm(cls, parts: Iterable["Loans"], firm: np.ndarray) -> "Loans":
        """Return the loans of all parts, sorted by their `firm`, which is sorted in place.

        The parts are taken one at a time, and the loans' rows are counted through them all.
        """
        row = sort_with_rows(firm)
        places = np.empty_like(row)
        for block in blocks(len(row)):
            places[row[block]] = np.arange(block.start, block.stop)
        columns: dict[int, Any] = {}  # a single value, while the column is absent from all parts
        start = 0
        for part in parts:
            own = places[start : start + len(part)].astype(np.intp)
            start += len(part)
            for k, column in enumerate(part._columns[2:] if len(part) or not len(row) else ()):
                if np.ndim(columns.get(k, 0)):
                    columns[k][own] = column
                elif _is_absent(column):
                    columns[k] = column[0]
                else:
                    columns[k] = np.full(len(row), columns.get(k, 0), column.dtype)
                    columns[k][own] = column
        return _spread(len(row), firm, row, *columns.values())

    def unplaced(self) -> "Loans":
        """Return the loans without `firm` and `row`, for `by_firm` to give them those."""
        nowhere = np.broadcast_to(0, len(self))
        return replace(self, firm=nowhere, row=nowhere)

    def at(self, rows: np.ndarray | slice, firm: np.ndarray) -> "Loans":
        """Return some of the loans, with the rows that now speak for their borrowers."""
        picked = (
            np.broadcast_to(column[:1], len(firm)) if _is_absent(column) else column[rows]
            for column in self._columns[1:]
        )
        return Loans(firm, *picked)

    def places_of(self, start: int, stop: int) -> slice:
        """Return where the loans of these rows of the book stand."""
        ends = np.array([start, stop], self.firm.dtype)  # or else NumPy would convert every loan
        return slice(*self.firm.searchsorted(ends))

    @functools.cached_property
    def starts(self) -> np.ndarray:
        """Return the position of each borrower's first loan."""
        return np.flatnonzero(np.r_[True, self.firm[1:] != self.firm[:-1]][: len(self)])

    @functools.cached_property
    def borrower(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.starts)), np.diff(self.starts, append=len(self)))

    def by_borrower(self, values: np.ndarray) -> np.ndarray:
        """Return each borrower's sum or, for truth values, whether any of its loans has one."""
        if len(self.starts) == len(self):
            return values
        if values.dtype == bool:
            return np.bincount(self.borrower[values], minlength=len(self.starts)) > 0
        return np.bincount(self.borrower, values, len(self.starts))

    @property
    def marks(self) -> dict[str, np.ndarray]:
        """Return the columns that tell the loans of one borrower apart, if the input has any."""
        found = {"loan": self.key, "currency": self.currency}
        return {name: each for name, each in found.items() if each.dtype != bool}

    @functools.cached_property
    def exposure(self) -> np.ndarray:
        return np.fmax(self.ead, 0.0)

    @functools.cached_property
    def loss_on_default(self) -> np.ndarray:
        return np.fmax(self.ead * self.lgd, 0.0)

    @property
    def incomplete(self) -> np.ndarray:
        return np.isnan(self.ead + self.lgd)

    @property
    def capital_term(self) -> np.ndarray:
        """Return the maturity as Basel's formula takes it."""
        return np.nan_to_num(self.years, nan=USUAL_MATURITY).clip(SHORTEST, LONGEST)

    @property
    def loss_in_default(self) -> np.ndarray:
        """Return each loan's loss in default, from its best estimate or else its LGD."""
        share = np.where(np.isnan(self.best_estimate), self.lgd, self.best_estimate)
        return np.fmax(self.ead * share, 0.0)

    @property
    def capital_in_default(self) -> np.ndarray:
        """Return the capital that each loan needs in default (Basel, CRE31)."""
        return np.fmax(self.ead * (self.lgd - self.best_estimate), 0.0)


_NAMES = [column.name for column in fields(Loans)]
_FURTHER = _NAMES[_NAMES.index("standby") :]  # which only some commands read


def _is_absent(column: np.ndarray) -> bool:
    return len(column) > 0 and column.strides == (0,)


def _spread(count: int, *columns: Any) -> Loans:
    """Return `count` loans with these columns, where a single value stands for an absent one."""
    return Loans(*(each if np.ndim(each) else np.broadcast_to(each, count) for each in columns))


def read_loans(columns: Columns, batch: Batch, terms: LoanTerms, assumed: Assumptions) -> Loans:
    """Return each row as the loan of a borrower of its own, in the currency of the report."""

    def fraction(ours: str, is_wanted: bool = True) -> Any:
        return columns.bounded(batch, ours, 1) if is_wanted and columns.find(ours) else np.nan

    rows, name = np.arange(len(batch)), columns.find("loan_id") if terms.with_names else None
    years: np.ndarray | float = np.nan
    if terms.with_maturity:
        years = _read_maturity(
            columns, batch, terms.as_of, assumed if terms.with_capital else Assumptions()
        )
    ead, standby = read_exposure(columns, batch, assumed)
    factor, currency = conversion(columns, batch, terms.fx, assumed.currencies)
    if np.any(factor != 1):
        ead, standby = ead * factor, standby * factor if np.ndim(standby) else standby
    has_keys = terms.with_marks and columns.find("loan_id")
    if terms.lgd is not None:
        lgd = float(terms.lgd)
    else:
        lgd = columns.bounded(batch, "lgd", 1) if columns.find("lgd") else USUAL_LGD
    further = {"standby": standby} | read_schedule(columns, batch) if terms.with_schedule else {}
    if terms.with_schedule and _maturity_dates(columns, batch):
        further["is_dated"] = 1.0
    further |= read_warning_signs(columns, batch) if terms.with_stages else {}
    loans = _spread(
        len(batch),
        rows,
        rows + batch.first_row,
        ead,
        lgd,
        years,
        fraction("discount_rate", terms.with_lifetime and terms.discount_rate is None),
        fraction("best_estimate"),
        columns.defaults(batch) if columns.tells_of_defaults else False,
        loan_keys(columns, batch) if has_keys else False,
        np.full(len(batch), currency, np.int16) if terms.with_marks and terms.fx else False,
        columns.texts(batch, name).to_numpy(zero_copy_only=False) if name else None,
        *(further.get(ours, np.nan) for ours in _FURTHER),
    )
    assumed.incomplete += int(loans.incomplete.sum())
    assumed.loans += len(loans)
    return loans


def notes_on_absent_columns(columns: Columns, terms: LoanTerms) -> list[str]:
    def hint(ours: str) -> str:
        return f" Did you mean {option}?" if (option := columns.likely_option(ours)) else ""

    notes = []
    if not columns.find(columns.exposure):
        notes.append(
            f"There is no ead column, so each row counts with an exposure of 1.{hint('ead')}"
        )
    if terms.lgd is None and not columns.find("lgd"):
        note = f"There is no lgd column, so LGD is {USUAL_LGD:.0%}. Set another with --lgd."
        notes.append(note + hint("lgd"))
    is_checked = columns.options.runs(Check.CURRENCIES) and not columns.find("currency")
    if is_checked and columns.find(columns.exposure) and hint("currency"):
        notes.append(f"All exposures are added up as one currency.{hint('currency')}")
    wanted = ["undrawn", "ccf"] if columns.find("drawn") else []
    wanted += ["interest_rate", "payments_per_year", "repayment"] if terms.with_schedule else []
    wanted += ["days_past_due", "forborne", "origination_pd"] if terms.with_stages else []
    notes += [
        f"There is no {ours} column.{hint(ours)}"
        for ours in wanted
        if not columns.find(ours) and hint(ours)
    ]
    return notes


def _read_maturity(
    columns: Columns, batch: Batch, as_of: str | None, assumed: Assumptions
) -> np.ndarray | float:
    """Return the years until each loan matures."""
    if name := _maturity_dates(columns, batch):
        years, open_ended = _years_until(columns, batch, name, as_of)
    elif columns.find("maturity"):
        years, open_ended = columns.bounded(batch, "maturity"), 0
    else:
        return np.nan
    assumed.open_ended += open_ended
    assumed.no_maturity += int(np.isnan(years).sum()) - open_ended
    assumed.short_maturity += int((years < SHORTEST).sum())
    assumed.long_maturity += int((years > LONGEST).sum())
    return years


def _maturity_dates(columns: Columns, batch: Batch) -> str | None:
    """Return the column that gives the maturities as dates, if they are given so."""
    if name := columns.find("maturity"):
        return name if columns.holds_dates(batch, name) else None
    return columns.find("maturity_date")


def _years_until(
    columns: Columns, batch: Batch, name: str, as_of: str | None
) -> tuple[np.ndarray, int]:
    """Return the years until each date, and the number of open-ended dates, which give NaN."""
    if not (as_of or columns.find("date")):
        raise InputError(
            f"{name} in {columns.label} holds dates, and that table has no date column to count "
            "from. Give the book's date, as in --as-of 2026-12-31."
        )
    start = np.datetime64(as_of, "D") if as_of else columns.dates(batch, "date")
    end = columns.dates(batch, name)
    years, has_no_end = (end - start) / np.timedelta64(1, "D") / 365.25, is_open_ended(end)
    return np.where(has_no_end | is_open_ended(np.asarray(start)), np.nan, years), int(
        has_no_end.sum()
    )
