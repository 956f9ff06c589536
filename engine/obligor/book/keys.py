"""Whose each row is: a firm on a day, which is one borrower."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from obligor.columns.checks import Check
from obligor.columns.columns import Columns
from obligor.errors import InputError
from obligor.tables.batch import Batch
from obligor.tables.values.cells import cells_of
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.text.hashing import text_hashes

KEY_COLUMNS = ("firm_id", "date", "year")
NO_DAY, LAST_DAY = np.iinfo(np.int32).min, np.iinfo(np.int32).max
ODD = np.uint64(0xD6E8FEB86659FD93)  # which spreads a day over all bits of a hash


class Keys(NamedTuple):
    """The keys that say which firm each row is about. Adjacent rows of one firm share a name."""

    names: pa.Array
    lengths: np.ndarray
    days: np.ndarray

    @classmethod
    def of(cls, columns: Columns, batch: Batch) -> "Keys":
        if not columns.find("firm_id"):
            starts, names = np.zeros(1, int), pa.nulls(1, pa.string())
            if not columns.find("loan_id"):
                return cls(names, np.array([len(batch)]), np.zeros(len(batch), np.int32))
        else:
            starts, names = columns.runs(batch, "firm_id")
        try:
            days = _days_of(columns, batch)
        except InputError:  # they are no dates, but can still be told apart
            written = columns.texts(batch, "date" if columns.find("date") else "year").fill_null("")
            days = (text_hashes(HOST, cells_of(written)) >> 33).astype(np.int32)
        return cls(names, np.diff(starts, append=len(batch)).astype(np.int32), days)

    @property
    def distinct_days(self) -> np.ndarray:
        return np.array(pa.array(self.days).unique())

    @property
    def is_named(self) -> np.ndarray:
        return np.asarray(self.names.is_valid()).repeat(self.lengths)

    def hashes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return a hash of each row's borrower, and one of each of the `names`."""
        of_names = text_hashes(HOST, cells_of(self.names))
        return of_names.repeat(self.lengths) + self.days.astype(np.uint64) * ODD, of_names


def _days_of(columns: Columns, batch: Batch) -> np.ndarray:
    """Return the days from 1970 to each row's date, or else to the end of its year."""
    time = next(filter(columns.find, ("date", "year")), None)
    if time is None:
        return np.full(len(batch), NO_DAY, np.int32)
    return np.maximum(columns.dates(batch, time).view(np.int64), NO_DAY).astype(np.int32)


def firm_and_day(firm: Any, day: Any) -> Any:
    """Return one number that sorts by firm and then by day."""
    return (firm.astype(np.int64) << 32) + (1 << 31) + day


def loan_hashes(columns: Columns, batch: Batch, keys: Keys) -> np.ndarray:
    """Return a hash of each row's loan, or 0 where it has no loan_id; none with no such column.

    Many lenders number the loans of each borrower from 1, so the borrower is part of the key.
    """
    if not (columns.find("loan_id") and columns.options.runs(Check.KEYS)):
        return np.empty(0, np.uint64)
    own = loan_keys(columns, batch)
    return np.where(own != 0, own * ODD + keys.hashes()[0], np.uint64(0))


def loan_keys(columns: Columns, batch: Batch) -> np.ndarray:
    """Return a hash of each row's loan_id alone, or 0 where it has none."""
    names = columns.texts(batch, "loan_id")
    return np.where(names.is_valid(), text_hashes(HOST, cells_of(names)), np.uint64(0))
