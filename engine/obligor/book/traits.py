"""What a book says of a borrower beside its PD. Any of the borrower's rows may say it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from obligor.book.assumptions import Assumptions
from obligor.columns.columns import Columns
from obligor.columns.vocabulary import LATER_PDS
from obligor.tables.batch import Batch
from obligor_kernels.formulas.capital import LARGE_FINANCIAL, size_relief

NO_SECTOR = "(none)"
LARGE_TURNOVER = 50.0  # millions of euros, from which Basel gives no relief
FOR_CORRELATION = ("turnover", "large_financial")


@dataclass(frozen=True)
class Traits:
    """A value for each row or each borrower."""

    sector: np.ndarray  # a position in `sector_names`
    sector_names: list[str]
    numbers: dict[str, np.ndarray]  # of the columns that the input has; NaN for an empty cell

    @classmethod
    def unknown(cls, count: int) -> "Traits":
        return cls(np.broadcast_to(np.int32(0), count), [NO_SECTOR], {})

    @classmethod
    def read(cls, columns: Columns, batch: Batch, wanted: Sequence[str]) -> "Traits":
        present = [ours for ours in wanted if columns.find(ours)]
        numbers = {ours: _read(columns, batch, ours) for ours in present if ours != "sector"}
        if not ("sector" in present and len(batch)):
            return cls(cls.unknown(len(batch)).sector, [NO_SECTOR], numbers)
        encoded = pc.dictionary_encode(columns.texts(batch, "sector").fill_null(NO_SECTOR))
        return cls(np.asarray(encoded.indices), encoded.dictionary.to_pylist(), numbers)

    @classmethod
    def joined(cls, parts: Sequence["Traits"]) -> "Traits":
        """Return the traits of all parts, with the sectors by name and the unknown one last."""
        distinct = {name for part in parts for name in part.sector_names}
        names = sorted(distinct, key=lambda name: (name == NO_SECTOR, name))
        code_of = {name: code for code, name in enumerate(names)}
        sectors = [
            np.array([code_of[name] for name in part.sector_names], np.int32)[part.sector]
            for part in parts
        ]
        numbers = {
            ours: np.concatenate(
                [part.numbers.get(ours, np.full(len(part.sector), np.nan)) for part in parts]
            )
            for ours in dict.fromkeys(ours for part in parts for ours in part.numbers)
        }
        return cls(np.concatenate(sectors), names, numbers)

    def at(self, rows: np.ndarray | slice) -> "Traits":
        """Return the traits of these rows, with only the sectors that occur among them."""
        sector = self.sector[rows]
        occurs = np.bincount(sector, minlength=len(self.sector_names)) > 0
        names = [name for name, is_kept in zip(self.sector_names, occurs, strict=True) if is_kept]
        numbers = {ours: values[rows] for ours, values in self.numbers.items()}
        return Traits((np.cumsum(occurs) - 1)[sector], names or [NO_SECTOR], numbers)

    def by_borrower(
        self, order: np.ndarray, starts: np.ndarray
    ) -> tuple["Traits", dict[str, np.ndarray]]:
        """Return each borrower's traits, and for each column the borrowers whose rows disagree.

        The rows in `order` from each of `starts` are one borrower's. An empty cell says nothing.
        Of several sectors the first by name counts, and of several numbers the largest, so that
        the order of the rows does not decide. The traits must have been `joined`.
        """
        numbers, disagreeing, sector = {}, {}, np.zeros(len(starts), np.int32)
        if len(self.sector_names) > 1:
            codes = self.sector[order]
            sector = np.minimum.reduceat(codes, starts)
            if self.sector_names[-1] == NO_SECTOR:
                codes[codes == len(self.sector_names) - 1] = -1
            disagreeing["sector"] = np.flatnonzero(np.maximum.reduceat(codes, starts) > sector)
        for ours, values in self.numbers.items():
            numbers[ours] = np.fmax.reduceat(in_order := values[order], starts)
            disagreeing[ours] = np.flatnonzero(np.fmin.reduceat(in_order, starts) < numbers[ours])
        return Traits(sector, self.sector_names, numbers), disagreeing

    def relief(self, assumed: Assumptions) -> np.ndarray:
        """Return what Basel takes off each asset correlation for a small firm."""
        turnover = self.numbers.get("turnover", np.full(len(self.sector), LARGE_TURNOVER))
        assumed.no_turnover += int(np.isnan(turnover).sum())
        relief = size_relief(np.nan_to_num(turnover, nan=LARGE_TURNOVER))
        if "large_financial" in self.numbers:
            return np.where(self.numbers["large_financial"] == 1, LARGE_FINANCIAL, relief)
        return relief

    @property
    def later_pds(self) -> dict[int, np.ndarray]:
        """The cumulative PDs of columns such as `pd_3y`, by their years."""
        return {LATER_PDS[ours]: pd for ours, pd in self.numbers.items() if ours in LATER_PDS}


def _read(columns: Columns, batch: Batch, ours: str) -> np.ndarray:
    if ours == "large_financial":
        return columns.labels(batch, ours)
    if ours == "turnover" or ours in LATER_PDS:
        return columns.bounded(batch, ours, 1 if ours in LATER_PDS else np.inf)
    values = columns.numbers(batch, ours)
    return np.where(np.isfinite(values), values, np.nan)
