"""Finding bins with optbinning. Obligor computes their counts and weights of evidence itself."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from obligor.errors import InputError, required
from obligor.models.woe import Axis, Binning, Woe
from obligor_kernels.cpu.backend import HOST

SMALLEST_BIN, PREBINS, JOINT_PREBINS = 0.03, 20, 5
LARGEST = 1e30  # optbinning's trees work in float32
_NONE = np.zeros(0)


@dataclass(frozen=True)
class BinningOptions:
    # For each feature, the values that get a bin of their own.
    special: Mapping[str, Sequence[float]] = field(default_factory=dict)
    joint: Sequence[tuple[str, str]] = ()


def fit_woe(
    x: np.ndarray,
    y: np.ndarray,
    names: Sequence[str],
    categories: Mapping[str, Sequence[str]],
    options: BinningOptions,
) -> Woe:
    for name in {*options.special, *itertools.chain(*options.joint)}:
        if name not in names or name in categories:
            raise InputError(
                f"--special and --joint are for features that are numbers, and {name} is not a "
                f"numeric feature of this model. Check the name, or remove {name} from the "
                "option."
            )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # optbinning remarks on its tables, which we do not use
        binnings = [
            _of_categories(name, k, x[k], y, categories[name])
            if name in categories
            else _of_numbers(name, k, x[k], y, np.array(options.special.get(name, ()), float))
            for k, name in enumerate(names)
        ]
        binnings += [
            _jointly(pair, [names.index(name) for name in pair], x, y) for pair in options.joint
        ]
    return Woe([_counted(binning, x, y) for binning in binnings])


def _optimal(values: np.ndarray, y: np.ndarray, **options: Any) -> Any:
    """Return the splits of the monotone bins that have the highest information value.

    The result is empty if there is nothing to split.
    """
    if len(np.unique(values)) < 2 or len(np.unique(y)) < 2:
        return []
    binning = required("optbinning", "scorecard").OptimalBinning(
        monotonic_trend="auto_asc_desc",
        max_n_prebins=PREBINS,
        min_prebin_size=SMALLEST_BIN,
        **options,
    )
    return binning.fit(values, y.astype(int)).splits


def _of_numbers(
    name: str, feature: int, values: np.ndarray, y: np.ndarray, special: np.ndarray
) -> Binning:
    plain = np.isfinite(values) & ~np.isin(values, special)
    splits = _optimal(values[plain].clip(-LARGEST, LARGEST), y[plain])
    axis = Axis(feature, np.array(splits, float), special)
    labels = [*_intervals(axis.splits), *(f"= {value:g}" for value in special), "missing"]
    return Binning(name, [axis], np.arange(axis.size), labels, _NONE, _NONE)


def _of_categories(
    name: str, feature: int, codes: np.ndarray, y: np.ndarray, levels: Sequence[str]
) -> Binning:
    """Return a binning that groups the categories of a text feature.

    The `codes` count from 0, and -1 stands for a category that training did not have.
    """
    seen = codes >= 0
    found = _optimal(codes[seen].astype(int), y[seen], dtype="categorical")
    groups = [sorted(map(int, group)) for group in found]
    groups = groups or [np.unique(codes[seen]).astype(int).tolist()]
    bin_of = np.append(np.full(len(levels) + 1, len(groups)), len(groups) + 1)
    for number, group in enumerate(groups):
        bin_of[np.array(group, int) + 1] = number
    labels = [*(", ".join(levels[code] for code in group) for group in groups), "unseen", "missing"]
    axis = Axis(feature, np.arange(len(levels)) - 0.5, _NONE)
    return Binning(name, [axis], bin_of, labels, _NONE, _NONE)


def _jointly(names: tuple[str, str], features: list[int], x: np.ndarray, y: np.ndarray) -> Binning:
    known = np.isfinite(x[features]).all(axis=0)
    if len(np.unique(y[known])) < 2 or not np.ptp(x[features][:, known], axis=1).all():
        axes = [Axis(k, _NONE, _NONE) for k in features]
        return Binning(
            " × ".join(names), axes, np.array([0, 1, 1, 1]), ["any", "missing"], _NONE, _NONE
        )
    binning = required("optbinning", "scorecard").OptimalBinning2D(
        max_n_prebins_x=JOINT_PREBINS, max_n_prebins_y=JOINT_PREBINS, min_bin_size=SMALLEST_BIN
    )
    binning.fit(*x[features][:, known].clip(-LARGEST, LARGEST), y[known].astype(int))
    sides = np.array(binning.splits, float)
    axes = [
        Axis(k, np.unique(side[np.isfinite(side)]), _NONE)
        for k, side in zip(features, sides, strict=True)
    ]
    grid, labels = np.full([axis.size for axis in axes], sides.shape[1]), []
    for number, rectangle in enumerate(sides.transpose(1, 0, 2)):
        edges = (np.r_[-np.inf, axis.splits, np.inf] for axis in axes)
        spans = (slice(*e.searchsorted(ends)) for e, ends in zip(edges, rectangle, strict=True))
        grid[tuple(spans)] = number
        labels.append(" and ".join(_interval(*ends) for ends in rectangle))
    return Binning(" × ".join(names), axes, grid.ravel(), [*labels, "missing"], _NONE, _NONE)


def _counted(binning: Binning, x: np.ndarray, y: np.ndarray) -> Binning:
    bins = binning.bins(HOST, x)
    good, bad = (np.bincount(bins[y == label], minlength=len(binning.labels)) for label in (0, 1))
    return replace(binning, good=good, bad=bad)


def _intervals(splits: np.ndarray) -> list[str]:
    return [_interval(*ends) for ends in itertools.pairwise([-np.inf, *splits, np.inf])]


def _interval(low: float, high: float) -> str:
    if low == -np.inf:
        return "any" if high == np.inf else f"below {high:.5g}"
    return f"{low:.5g} or more" if high == np.inf else f"{low:.5g} to below {high:.5g}"
