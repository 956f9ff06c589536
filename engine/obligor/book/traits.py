"""What a book says of a borrower beside its PD. Any of the borrower's rows may say it."""

from collections.abc import Callable, Iterable, Sequence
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
    """Further attributes of the firms, with a value for each row or each borrower."""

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
        names = _sector_names(parts)
        sectors = [part._sector_among(names) for part in parts]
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
        numbers = {ours: values[rows] for ours, values in self.numbers.items()}
        if self.sector_names == [NO_SECTOR]:  # zeros that nothing writes to take no memory
            return Traits(np.zeros(len(sector), np.int64), [NO_SECTOR], numbers)
        occurs = np.bincount(sector, minlength=len(self.sector_names)) > 0
        names = [name for name, is_kept in zip(self.sector_names, occurs, strict=True) if is_kept]
        return Traits((np.cumsum(occurs) - 1)[sector], names or [NO_SECTOR], numbers)

    @classmethod
    def by_borrower(
        cls, parts: Callable[[], Iterable[tuple["Traits", np.ndarray]]], count: int
    ) -> tuple["Traits", dict[str, np.ndarray]]:
        """Return the traits of `count` borrowers, and for each column those whose rows disagree.

        `parts` yields the traits of some rows with the borrower of each, anew for every column.
        An empty cell says nothing. Of several sectors the first by name counts, and of several
        numbers the largest, so that the order of the rows does not decide.
        """
        names = _sector_names(part for part, _ in parts())
        numbers, disagreeing, sector = {}, {}, cls.unknown(count).sector
        if len(names) > 1:
            known = ((part._known_sector_among(names), whose) for part, whose in parts())
            lowest, highest = extremes(known, count)
            sector = np.fmin(lowest, len(names) - 1).astype(np.int32)  # the unknown one is last
            disagreeing["sector"] = np.flatnonzero(lowest < highest)
        for ours in dict.fromkeys(ours for part, _ in parts() for ours in part.numbers):
            given = ((part.numbers[ours], whose) for part, whose in parts() if ours in part.numbers)
            lowest, numbers[ours] = extremes(given, count)
            disagreeing[ours] = np.flatnonzero(lowest < numbers[ours])
        return cls(sector, names, numbers), disagreeing

    def _sector_among(self, names: Sequence[str]) -> np.ndarray:
        code_of = {name: code for code, name in enumerate(names)}
        return np.array([code_of[name] for name in self.sector_names], np.int32)[self.sector]

    def _known_sector_among(self, names: Sequence[str]) -> np.ndarray:
        is_known = np.array([name != NO_SECTOR for name in self.sector_names])
        return np.where(is_known[self.sector], self._sector_among(names), np.nan)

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
        """Return the cumulative PDs of columns such as `pd_3y`, by their years."""
        return {LATER_PDS[ours]: pd for ours, pd in self.numbers.items() if ours in LATER_PDS}


def extremes(
    parts: Iterable[tuple[np.ndarray, np.ndarray]], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and the highest value of `count` groups, or NaN for a group with none.

    Each part has some values, and the group of each.
    """
    lowest, highest = np.full(count, np.nan), np.full(count, np.nan)
    for values, groups in parts:
        # NumPy's quick loop wants its own instance of the type, and an unpickled array has a copy.
        values = values.view(np.float64)
        np.fmin.at(lowest, groups, values)
        np.fmax.at(highest, groups, values)
    return lowest, highest


def _sector_names(parts: Iterable[Traits]) -> list[str]:
    distinct = {name for part in parts for name in part.sector_names}
    return sorted(distinct, key=lambda name: (name == NO_SECTOR, name))


def _read(columns: Columns, batch: Batch, ours: str) -> np.ndarray:
    if ours == "large_financial":
        return columns.labels(batch, ours)
    if ours == "turnover" or ours in LATER_PDS:
        return columns.bounded(batch, ours, 1 if ours in LATER_PDS else np.inf)
    values = columns.numbers(batch, ours)
    return np.where(np.isfinite(values), values, np.nan)
