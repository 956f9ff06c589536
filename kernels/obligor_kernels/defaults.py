"""Simulated default losses, on either backend. Firms × paths is never held."""

import numpy as np

from obligor_kernels.backend import Array, Backend, twin
from obligor_kernels.formulas.defaults import GROUP, Obligors, Paths

PATH_MULTIPLE = 64  # the widest vector
GROUPS_PER_PART = 1 << 10  # fixed, so that sums are added in one order whatever the threads


def path_losses(backend: Backend, obligors: Obligors, paths: Paths, seed: int) -> np.ndarray:
    """Return the book's loss on each path. `obligors` is on the device, `paths` on the host."""
    uploaded = paths_on_device(backend, paths)
    parts = backend.xp.zeros((-(-len(obligors.sector) // GROUPS_PER_PART), len(uploaded.number)))
    if parts.size:
        fill_path_losses(backend, obligors, uploaded, key_of(seed), parts)
    return backend.to_host(parts.sum(axis=0))[: len(paths.number)]


def default_weights(
    backend: Backend, obligors: Obligors, paths: Paths, weights: np.ndarray, seed: int
) -> np.ndarray:
    """Return, for each firm, the sum of the weights of the paths on which it defaults."""
    sums = backend.xp.zeros(GROUP * len(obligors.sector))
    if sums.size and len(weights):
        on_device = backend.asarray(padded(weights, "constant"))
        fill_default_weights(
            backend, obligors, paths_on_device(backend, paths), on_device, key_of(seed), sums
        )
    return backend.to_host(sums)


def padded(values: np.ndarray, mode: str = "edge") -> np.ndarray:
    """Return figures of paths, filled up to whole vectors."""
    widths = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % PATH_MULTIPLE)]
    return np.pad(values, widths, mode)  # type: ignore[call-overload]


def paths_on_device(backend: Backend, paths: Paths) -> Paths:
    types = np.int32, np.float32, np.float32
    return Paths(
        *(backend.asarray(padded(a), dtype) for a, dtype in zip(paths, types, strict=True))
    )


def key_of(seed: int) -> tuple[int, int]:
    return seed & 0xFFFFFFFF, seed >> 32 & 0xFFFFFFFF


@twin
def fill_path_losses(
    backend: Backend, obligors: Obligors, paths: Paths, key: tuple[int, int], parts: Array
) -> None:
    """Fill row p of `parts` with the losses of the p-th `GROUPS_PER_PART` groups."""


@twin
def fill_default_weights(
    backend: Backend,
    obligors: Obligors,
    paths: Paths,
    weights: Array,
    key: tuple[int, int],
    sums: Array,
) -> None:
    """Fill `sums` for every firm."""
