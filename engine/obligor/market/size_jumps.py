"""Sizes and share counts that jump a thousandfold, as they do when a source changes its unit.

The arrays are in order of firm and date.
"""

import numpy as np
import pyarrow as pa

from obligor.columns.checks import Check
from obligor.columns.panels import thousands_off
from obligor.words import counted, some_of

_LEAST_CHANGE_OF_UNIT = 800  # a thousandfold, less what a real count may change meanwhile


def is_off_level(firm: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the mask of sizes that are about a thousandfold off their firm's most common level."""
    return _powers(firm, sizes) != 0


def without_blips(
    firm: np.ndarray, shares: np.ndarray, prices: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the share counts with their blips undone, and the positions that were changed.

    A blip leaves the firm's most common level a thousandfold and later comes back to it, which no
    split does. It is left alone if `prices` make up for it.
    """
    powers = _powers(firm, shares)
    is_off = np.nan_to_num(powers) != 0
    if prices is not None and is_off.any():
        is_off &= is_off_level(firm, shares * prices)
    if not is_off.any():
        return shares, np.zeros(0, np.int64)
    off, steady = np.flatnonzero(is_off), np.flatnonzero((powers == 0) & (shares > 0))
    following = np.searchsorted(steady, off)
    before, after = steady.take(following - 1, mode="clip"), steady.take(following, mode="clip")
    is_blip = (before < off) & (off < after) & (firm[before] == firm[after])
    restored = shares[off] / 1000.0 ** powers[off]
    for neighbour in (before, after):
        is_blip &= is_change_of_unit(shares[off] / shares[neighbour])
    mended = shares.copy()
    mended[off[is_blip]] = restored[is_blip]
    return mended, off[is_blip]


def is_change_of_unit(ratios: np.ndarray | float) -> np.ndarray:
    """Return whether each ratio is close to 1,000 or a power of it, in either direction."""
    digits = abs(np.log10(ratios))
    nearest = 3 * np.maximum(np.round(digits / 3), 1)
    return abs(digits - nearest) <= np.log10(1000 / _LEAST_CHANGE_OF_UNIT)


def blip_notes(names: pa.Array, firm: np.ndarray) -> list[str]:
    """Return the note on the blips that were undone. `firm` has the firm of each."""
    if not len(firm):
        return []
    listed = some_of(names.take(np.unique(firm)).to_pylist(), 5)
    return [
        f"The share count of {listed} is a thousandfold off on {counted(len(firm), 'date')} and "
        "then comes back, so it was put in the unit of the other dates. If it is right, add "
        f"--skip-check {Check.JUMPS}."
    ]


def _powers(firm: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return `thousands_off`, with 0 for a size that is missing or not above zero."""
    known = (sizes > 0) & (sizes < np.inf)
    if known.all():
        return thousands_off(firm, sizes)
    powers = np.zeros(len(sizes))
    powers[known] = thousands_off(firm[known], sizes[known])
    return powers
