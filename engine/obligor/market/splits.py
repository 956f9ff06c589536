"""Putting one firm's prices and share counts on the same basis, across its splits.

A close may be raw or adjusted, and a share count as filed or restated. A split is known from a
column of splits, from the adjusted close, or from a jump in the count, in that order of trust.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from obligor.market.doubts import Doubt
from obligor.market.oddities import Flag
from obligor.market.prices import Basis
from obligor.market.size_jumps import is_change_of_unit

# Logarithms of ratios.
LEAST_JUMP = math.log(1.45)  # in a price, with no other sign of a split
LEAST_COUNT_JUMP = math.log(1.2)
# No dividend adjusts a close by as much.
LEAST_ADJUSTMENT, LEAST_REVERSE = math.log(1.15), math.log(1.05)
PRICE_TOLERANCE, COUNT_TOLERANCE, HALVES_TOLERANCE = 0.07, 0.05, 0.02

CUSTOMARY = (2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100)
# A jump is over RARITY times the mean move of the HABIT_DAYS days before it.
RARITY, HABIT_DAYS = 10, 63


class Prices(NamedTuple):
    date: np.ndarray
    close: np.ndarray
    adjusted: np.ndarray  # `adjusted` and `split_ratio` are NaN where the input has none
    split_ratio: np.ndarray
    counted_on: np.ndarray  # the date of the share count that is known on the day
    basis: Basis


class Counts(NamedTuple):
    """All share counts of one firm, in order of date. Empty if the counts have no dates."""

    date: np.ndarray
    shares: np.ndarray


class Split(NamedTuple):
    date: np.datetime64
    ratio: float  # new shares for one old
    in_close: bool  # whether the close jumps with it
    in_counts: bool  # whether earlier counts are of the old shares


class Restated(NamedTuple):
    """One firm's daily figures, restated on the share basis of its last day."""

    close: np.ndarray
    count_factor: np.ndarray
    left_out: np.ndarray  # whether the day's return is a jump that nothing explains
    flags: np.ndarray
    doubt: np.ndarray
    splits: list[Split]


def restated(prices: Prices, counts: Counts, keep_jumps: bool, checks_jumps: bool) -> Restated:
    date, days = prices.date, len(prices.date)
    flags, doubt = np.zeros((2, days), np.uint8)
    splits = _stated(prices, counts)
    for split in _shown_by_adjustment(prices, counts, splits):
        splits.append(split)
        if not split.in_counts and _counts_follow(counts, split.date, split.ratio) is None:
            doubt[date >= split.date] = Doubt.payout_or_split
    for split in _shown_by_counts(prices, counts, splits):
        splits.append(split)
        # With no sign in the prices, such a count may as well have changed its unit.
        if checks_jumps and not split.in_close and is_change_of_unit(split.ratio):
            flags[prices.counted_on == split.date] |= Flag.size_jump.value

    close, count_factor = prices.close.copy(), np.ones(days)
    for split in splits:
        if split.in_close:
            close[date < split.date] /= split.ratio
        if split.in_counts:
            count_factor[prices.counted_on < split.date] *= split.ratio
        flags[min(int(np.searchsorted(date, split.date)), days - 1)] |= Flag.split.value

    sizes = _unexplained_jumps(prices, _moves(close))
    flags[sizes != 0] |= Flag.possible_split.value
    if keep_jumps:
        sizes[:] = 0
    if len(counts.date):  # jumps that undo each other, as a day in pence does, leave no doubt
        doubt[abs(np.cumsum(sizes * (date > counts.date[-1]))) > LEAST_JUMP] = Doubt.unclear_split
    return Restated(close, count_factor, sizes != 0, flags, doubt, splits)


def _stated(prices: Prices, counts: Counts) -> list[Split]:
    moves, ratios = _moves(prices.close), prices.split_ratio
    splits = []
    for day in np.flatnonzero((ratios > 0) & (ratios != 1) & np.isfinite(ratios)):
        date, ratio = prices.date[day], float(ratios[day])
        follow = _counts_follow(counts, date, ratio)
        in_close = abs(moves[day] + math.log(ratio)) < abs(moves[day])
        splits.append(
            Split(date, ratio, in_close, len(counts.date) > 0 if follow is None else follow)
        )
    return splits


def _shown_by_adjustment(prices: Prices, counts: Counts, known: list[Split]) -> list[Split]:
    """Return the splits, other than the `known` ones, that the adjusted close shows.

    The close is also adjusted for a spin-off or a special dividend, but seldom by a whole ratio.
    """
    both = np.flatnonzero(np.isfinite(prices.adjusted))
    steps = _moves(prices.adjusted[both] / prices.close[both])
    splits = []
    for at in np.flatnonzero((steps > LEAST_ADJUSTMENT) | (steps < -LEAST_REVERSE)):
        date, ratio = prices.date[both[at]], _rounded(math.exp(steps[at]), 0.01)
        if all(split.date != date for split in known):
            follow = _counts_follow(counts, date, ratio)
            is_plain = len(counts.date) > 0 and (ratio < 1 or ratio.is_integer())
            splits.append(Split(date, ratio, True, is_plain if follow is None else follow))
    return splits


def _shown_by_counts(prices: Prices, counts: Counts, known: list[Split]) -> list[Split]:
    moves, splits = _moves(prices.close), []
    is_raw = prices.basis is Basis.RAW_PRICE or any(split.in_close for split in known)
    for (start, before), (end, after) in itertools.pairwise(zip(*counts, strict=True)):
        between = [split for split in known if start < split.date <= end and split.in_counts]
        jump = math.log(after / before / math.prod(split.ratio for split in between))
        if abs(jump) < LEAST_COUNT_JUMP:
            continue
        ratio = _rounded(math.exp(jump), COUNT_TOLERANCE)
        days = np.flatnonzero((prices.date > start) & (prices.date <= end))
        days = days[abs(moves[days] + math.log(ratio)) < PRICE_TOLERANCE]
        days = days[abs(moves[days]) > RARITY / 2 * _habit(moves, days)]
        if len(days) and not _is_explained(prices):
            splits.append(Split(prices.date[days[-1]], ratio, True, True))
            is_raw = True
        elif (ratio in (1.5, *CUSTOMARY) or ratio <= 0.5) and end <= prices.date[-1] and not is_raw:
            splits.append(Split(end, ratio, False, True))
    return splits


def _counts_follow(counts: Counts, date: np.datetime64, ratio: float) -> bool | None:
    """Return whether the share count changes with a split; None without a count on each side."""
    after = int(np.searchsorted(counts.date, date))
    if not 0 < after < len(counts.date):
        return None
    jump = math.log(counts.shares[after] / counts.shares[after - 1])
    return bool(abs(jump - math.log(ratio)) < abs(jump) or jump / math.log(ratio) > 1)


def _is_explained(prices: Prices) -> bool:
    """Return whether the input shows its splits, so that any other jump is a real move."""
    given = np.isfinite(prices.adjusted).any() or np.isfinite(prices.split_ratio).any()
    return bool(given or prices.basis is Basis.ADJUSTED_PRICE)


def _unexplained_jumps(prices: Prices, moves: np.ndarray) -> np.ndarray:
    """Return the log of the ratio on each day that looks like a split, and 0 on other days."""
    sizes, days = np.zeros(len(moves)), np.flatnonzero(abs(moves) > LEAST_JUMP)
    is_trusted = _is_explained(prices) or prices.basis is Basis.RAW_PRICE
    for day in days[abs(moves[days]) > RARITY * _habit(moves, days)]:
        size = math.exp(abs(moves[day]))
        if is_trusted:  # Even a trusted vendor may slip between pounds and pence.
            ratio = 100.0 if abs(math.log(size / 100)) < PRICE_TOLERANCE else size
        else:
            ratio = _rounded(size, PRICE_TOLERANCE)
        if (2 * ratio).is_integer() and (ratio == 100 or not is_trusted):
            sizes[day] = math.copysign(math.log(ratio), moves[day])
    return sizes


def _rounded(ratio: float, tolerance: float) -> float:
    """Round `ratio` to a nearby split ratio, or return it as it is if none is near.

    The split ratios are whole numbers, three for two, five for two, and their inverses. `tolerance`
    is a difference of logarithms.
    """
    size = max(ratio, 1 / ratio)
    nearby: list[tuple[float, float]] = [
        (near, tolerance) for near in (*CUSTOMARY, max(2, round(size)))
    ]
    nearby += [(near, min(tolerance, HALVES_TOLERANCE)) for near in (1.5, 2.5)]
    near = next((n for n, allowed in nearby if abs(math.log(size / n)) < allowed), size)
    return float(near) if ratio > 1 else 1 / near


def _moves(values: np.ndarray) -> np.ndarray:
    logs = np.log(values)
    return np.diff(logs, prepend=logs[:1])


def _habit(moves: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Return the mean absolute move over the `HABIT_DAYS` days before each of `days`.

    Only earlier days count, so that a flag does not depend on the future.
    """
    moved = np.cumsum(np.r_[0, np.minimum(abs(moves), LEAST_JUMP)])
    since = np.maximum(days - HABIT_DAYS, 0)
    return (moved[days] - moved[since]) / np.maximum(days - since, 1)
