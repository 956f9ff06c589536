"""Simulated defaults over several years, on either backend. All arguments are on the host."""

from typing import TypeVar

import numpy as np

from obligor_kernels.backend import Array, Backend, twin
from obligor_kernels.defaults import GROUPS_PER_PART, key_of, padded, paths_on_device
from obligor_kernels.formulas.defaults import Obligors, Paths
from obligor_kernels.formulas.pools import Knots
from obligor_kernels.pools import KNOTS_PER_PART

Firms = TypeVar("Firms", Obligors, Knots)


def yearly_losses(backend: Backend, obligors: Obligors, paths: Paths, seed: int) -> np.ndarray:
    """Return the book's loss, with a row for each year and a column for each path."""
    uploaded = paths_on_device(backend, paths)
    parts = backend.xp.zeros((-(-len(obligors.sector) // GROUPS_PER_PART), *uploaded.scale.shape))
    if parts.size:
        fill_yearly_losses(backend, _on_device(backend, obligors), uploaded, key_of(seed), parts)
    return backend.to_host(parts.sum(axis=0))[:, : len(paths.number)]


def yearly_weights(
    backend: Backend, obligors: Obligors, paths: Paths, weights: np.ndarray, seed: int
) -> np.ndarray:
    """Return, for each year and firm, the weight of the paths on which the firm defaults then."""
    sums = backend.xp.zeros(obligors.loss.shape)
    if sums.size and len(weights):
        uploaded = _on_device(backend, obligors), paths_on_device(backend, paths)
        on_device = backend.asarray(padded(weights, "constant"))
        fill_yearly_weights(backend, *uploaded, on_device, key_of(seed), sums)
    return backend.to_host(sums)


def yearly_moments(backend: Backend, knots: Knots, paths: Paths) -> np.ndarray:
    """Return a row of the pool's mean loss for each year, and last the variance of their sum."""
    uploaded, parts = paths_on_device(backend, paths), -(-len(knots.sector) // KNOTS_PER_PART)
    sums = backend.xp.zeros((parts, len(paths.scale) + 1, len(uploaded.number)))
    fill_yearly_moments(backend, _on_device(backend, knots), uploaded, sums)
    return backend.to_host(sums.sum(axis=0))[:, : len(paths.number)]


def yearly_knot_sums(
    backend: Backend, knots: Knots, paths: Paths, weights: np.ndarray
) -> np.ndarray:
    """Return, for each of two rows of weights, year and knot, Σ weight × the chance of default."""
    sums = backend.xp.zeros((2, *knots.loss.shape))
    uploaded = _on_device(backend, knots), paths_on_device(backend, paths)
    fill_yearly_knot_sums(backend, *uploaded, backend.asarray(padded(weights, "constant")), sums)
    return backend.to_host(sums)


def _on_device(backend: Backend, firms: Firms) -> Firms:
    types = {"threshold": np.float32, "loading": np.float32, "sector": np.int64, "number": np.int64}
    with np.errstate(over="ignore"):  # a threshold of the t copula may become infinite
        columns = firms._asdict().items()
        return type(firms)(
            *(backend.asarray(v, types.get(name, np.float64)) for name, v in columns)
        )


@twin
def fill_yearly_losses(
    backend: Backend, obligors: Obligors, paths: Paths, key: tuple[int, int], parts: Array
) -> None:
    """Add to `parts[p]` the losses of the p-th `GROUPS_PER_PART` groups."""


@twin
def fill_yearly_weights(
    backend: Backend,
    obligors: Obligors,
    paths: Paths,
    weights: Array,
    key: tuple[int, int],
    sums: Array,
) -> None:
    """Add to `sums` for every year and firm."""


@twin
def fill_yearly_moments(backend: Backend, knots: Knots, paths: Paths, parts: Array) -> None:
    """Add to `parts[p]` the moments of the p-th `KNOTS_PER_PART` knots."""


@twin
def fill_yearly_knot_sums(
    backend: Backend, knots: Knots, paths: Paths, weights: Array, sums: Array
) -> None:
    """Add to `sums` for every row of weights, year and knot."""
