"""The loans of a book, as arrays on the host."""

import functools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from obligor.book.basel_inputs import read_maturity
from obligor.book.exposures import LoanTerms, bounded, read_ead_and_lgd
from obligor.columns.columns import Columns
from obligor.tables.batch import Batch

_LOAN_IDS = ("loan_id", "facility_id", "contract_id", "account_id", "loan", "facility")


@dataclass(frozen=True)
class Loans:
    """NaN stands for an empty cell. A column that the input lacks takes no memory."""

    firm: np.ndarray  # the row of the book that speaks for its borrower; rising
    row: np.ndarray  # its own, in the book or the tape
    ead: np.ndarray
    lgd: np.ndarray
    years: np.ndarray
    discount_rate: np.ndarray
    best_estimate: np.ndarray  # of the share that is lost, if it is in default
    in_default: np.ndarray
    name: np.ndarray

    def __len__(self) -> int:
        return len(self.firm)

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

    def at(self, rows: np.ndarray | slice, firm: np.ndarray) -> "Loans":
        """Some of them, with the rows that now speak for their borrowers."""
        picked = (
            np.broadcast_to(column[:1], len(firm)) if _is_absent(column) else column[rows]
            for column in self._columns[1:]
        )
        return Loans(firm, *picked)

    def of_firms(self, start: int, stop: int) -> "Loans":
        """Those of these rows of the book, which are then counted from `start`."""
        rows = slice(*np.searchsorted(self.firm, [start, stop]))
        return self.at(rows, self.firm[rows] - start)

    @functools.cached_property
    def starts(self) -> np.ndarray:
        """Each borrower's first loan."""
        return np.flatnonzero(np.diff(self.firm, prepend=-1))

    @functools.cached_property
    def borrower(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.starts)), np.diff(self.starts, append=len(self)))

    def by_borrower(self, values: np.ndarray) -> np.ndarray:
        """Sums; of truth values, whether any holds."""
        if len(self.starts) == len(self):
            return values
        if values.dtype == bool:
            return np.bincount(self.borrower[values], minlength=len(self.starts)) > 0
        return np.bincount(self.borrower, values, len(self.starts))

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
    def loss_in_default(self) -> np.ndarray:
        """The best estimate, or else the LGD."""
        share = np.where(np.isnan(self.best_estimate), self.lgd, self.best_estimate)
        return np.fmax(self.ead * share, 0.0)

    @property
    def capital_in_default(self) -> np.ndarray:
        """Basel, CRE31."""
        return np.fmax(self.ead * (self.lgd - self.best_estimate), 0.0)


def _is_absent(column: np.ndarray) -> bool:
    return len(column) > 0 and column.strides == (0,)


def loan_id_column(columns: Columns) -> str | None:
    return next(filter(columns.find, _LOAN_IDS), None)


def read_loans(
    columns: Columns, batch: Batch, terms: LoanTerms, rows_before: int, counts: Counter[str]
) -> Loans:
    """Each as its own borrower. `counts` gets what had to be assumed."""

    def optional(ours: str, is_wanted: bool = True) -> Any:
        is_there = is_wanted and columns.find(ours)
        return bounded(columns, batch, ours, np.nan, 1, rows_before) if is_there else np.nan

    rows, name = np.arange(len(batch)), loan_id_column(columns) if terms.with_names else None
    years = (
        read_maturity(columns, batch, terms.as_of, rows_before, counts)
        if terms.with_maturity
        else np.nan
    )
    found: tuple[Any, ...] = (
        *read_ead_and_lgd(columns, batch, terms, rows_before, counts),
        years,
        optional("discount_rate", terms.with_lifetime and terms.discount_rate is None),
        optional("best_estimate"),
        columns.flags(batch, "in_default") if columns.find("in_default") else False,
        columns.texts(batch, name).to_numpy(zero_copy_only=False) if name else None,
    )
    spread = (each if np.ndim(each) else np.broadcast_to(each, len(batch)) for each in found)
    loans = Loans(rows, rows + rows_before, *spread)
    counts.update(incomplete=int(loans.incomplete.sum()), loans=len(loans))
    return loans
