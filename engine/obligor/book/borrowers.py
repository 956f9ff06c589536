"""The borrowers of some rows, with today's PDs, and the one calculation of their expected loss."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from obligor.book.keys import KEY_COLUMNS
from obligor.book.loans import Loans
from obligor.book.traits import NO_SECTOR, Traits
from obligor.columns.columns import Columns
from obligor.tables.batch import Batch


class Census(NamedTuple):
    """Sums over borrowers. The first four cover those that have a PD and are not in default."""

    firms: float = 0.0
    exposure: float = 0.0
    loans: float = 0.0
    expected_loss: float = 0.0
    firms_without_pd: float = 0.0
    exposure_without_pd: float = 0.0
    firms_in_default: float = 0.0
    exposure_in_default: float = 0.0
    loss_in_default: float = 0.0
    capital_in_default: float = 0.0

    @classmethod
    def total(cls, parts: Sequence[Sequence[float]] | np.ndarray) -> "Census":
        return cls(*np.sum(parts, axis=0).tolist())


@dataclass(frozen=True)
class Borrowers:
    """The borrowers that have a loan, with one value for each in every array."""

    loans: Loans
    traits: Traits
    pd: np.ndarray  # NaN if the borrower has none, or is in default
    in_default: np.ndarray

    @classmethod
    def unmatched(cls, loans: Loans) -> "Borrowers":
        """Return the borrowers of loans whose firms the book lacks, and which so have no PD."""
        count = len(loans.starts)
        in_default = loans.by_borrower(loans.in_default)
        return cls(loans, Traits.unknown(count), np.full(count, np.nan), in_default)

    @classmethod
    def joined(cls, parts: Sequence["Borrowers"], first_rows: Sequence[int]) -> "Borrowers":
        """Return the borrowers of batches that start at these rows, as those of one batch."""
        loans = [
            replace(part.loans, firm=part.loans.firm + start)
            for part, start in zip(parts, first_rows, strict=True)
        ]
        return cls(
            Loans.joined(loans),
            Traits.joined([part.traits for part in parts]),
            np.concatenate([part.pd for part in parts]),
            np.concatenate([part.in_default for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.pd)

    @property
    def rows(self) -> np.ndarray:
        """Return the position of the row that represents each borrower."""
        return self.loans.firm[self.loans.starts]

    @property
    def exposure(self) -> np.ndarray:
        return self.loans.by_borrower(self.loans.exposure)

    @property
    def loss_on_default(self) -> np.ndarray:
        return self.loans.by_borrower(self.loans.loss_on_default)

    @property
    def expected_loss(self) -> np.ndarray:
        """Return each borrower's one-year expected loss, or zero without a PD or in default."""
        return np.fmax(self.pd * self.loss_on_default, 0.0)

    @property
    def loans_without_estimate(self) -> int:
        """Return the number of loans in default that have no best estimate of their loss."""
        if not self.in_default.any():
            return 0
        return int(np.isnan(self.loans.best_estimate[self.in_default[self.loans.borrower]]).sum())

    def labels(self, columns: Columns, leads: Batch) -> dict[str, pa.Array]:
        """Return the columns that name each borrower, given the rows that speak for them."""
        labels = {ours: columns.texts(leads, ours) for ours in KEY_COLUMNS if columns.find(ours)}
        if columns.find("sector"):
            names = [None if name == NO_SECTOR else name for name in self.traits.sector_names]
            labels["sector"] = pa.array(names, pa.string()).take(np.array(self.traits.sector))
        return labels

    def census(self) -> Census:
        return Census(**{name: float(each.sum()) for name, each in self._counted().items()})

    def census_by(self, *groupings: tuple[np.ndarray, int]) -> list[np.ndarray]:
        """Return a table for each grouping, with a `Census` row for each group.

        A grouping is each borrower's group, and the number of groups.
        """
        tables = [np.zeros((count, len(Census._fields))) for _, count in groupings]
        for name, values in self._counted().items():
            for table, (groups, count) in zip(tables, groupings, strict=True):
                table[:, Census._fields.index(name)] = np.bincount(groups, values, count)
        return tables

    def _counted(self) -> dict[str, np.ndarray]:
        """Return each borrower's part in the fields of a `Census` that are not zero throughout."""
        loans, exposure, has_pd = self.loans, self.exposure, ~np.isnan(self.pd)
        counted = {
            "firms": has_pd,
            "exposure": exposure * has_pd,
            "loans": np.diff(loans.starts, append=len(loans)) * has_pd,
            "expected_loss": self.expected_loss,
        }
        if (lacks_pd := ~has_pd & ~self.in_default).any():
            counted |= {"firms_without_pd": lacks_pd, "exposure_without_pd": exposure * lacks_pd}
        if (in_default := self.in_default).any():
            counted |= {
                "firms_in_default": in_default,
                "exposure_in_default": exposure * in_default,
                "loss_in_default": loans.by_borrower(loans.loss_in_default) * in_default,
                "capital_in_default": loans.by_borrower(loans.capital_in_default) * in_default,
            }
        return counted
