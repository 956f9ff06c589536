"""Ordering rows by their content alone, so that no fit depends on the order of the input file."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.tables.values.names import loosely

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def row_hashes(table: np.ndarray | Sequence[np.ndarray]) -> np.ndarray:
    """Return a hash of each column of `table`, which holds one row of the input per column."""
    hashes = np.zeros(len(table[0]), np.uint64)
    for values in table:
        bits = np.where(np.isnan(values), np.inf, values + 0.0).view(np.uint64)
        hashes = (hashes ^ bits ^ (bits >> 32)) * _GOLDEN
        hashes ^= hashes >> 29
    return hashes


def firm_ranks(names: pa.Array) -> np.ndarray:
    """Return the rank of each row's firm name, or -1 if the name is missing.

    Nearly equal names count as one firm.
    """
    encoded = pc.dictionary_encode(names)
    keys = loosely(encoded.dictionary)
    width = min(pc.max(pc.utf8_length(keys)).as_py() or 0, 32)  # padding puts 2 before 10
    ranks = pc.rank(pc.utf8_lpad(keys, width), tiebreaker="dense").cast(pa.int64())
    return np.asarray(ranks.take(encoded.indices).fill_null(0)) - 1


def fixed_order(firms: np.ndarray, years: np.ndarray, hashes: np.ndarray) -> np.ndarray:
    order = np.lexsort((years, firms))  # quick, as most files come in this order
    is_tied = (np.diff(firms[order]) == 0) & ~(np.diff(years[order]) > 0)
    return np.lexsort((hashes, years, firms)) if is_tied.any() else order
