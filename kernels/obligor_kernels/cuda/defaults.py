"""Simulated defaults on a GPU. Draws and PDs are in 32 bits; only a default adds in float64."""

from obligor_kernels.backend import Array
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.runtime import cuda, device_function, kernel
from obligor_kernels.defaults import GROUPS_PER_PART
from obligor_kernels.formulas.defaults import GROUP, Obligors, Paths, group_defaults
from obligor_kernels.formulas.primitives import Mask


def fill_path_losses(
    backend: CudaBackend, obligors: Obligors, paths: Paths, key: tuple[int, int], parts: Array
) -> None:
    backend.launch_rows(_path_losses, parts.size, obligors, paths, key, parts)


def fill_default_weights(
    backend: CudaBackend,
    obligors: Obligors,
    paths: Paths,
    weights: Array,
    key: tuple[int, int],
    sums: Array,
) -> None:
    backend.launch_rows(_default_weights, len(obligors.sector), obligors, paths, weights, key, sums)


@device_function
def _defaults(
    obligors: Obligors, group: int, paths: Paths, path: int, key: tuple[int, int]
) -> tuple[Mask, Mask, Mask, Mask]:
    factor = paths.factors[obligors.sector[group], path]
    return group_defaults(obligors, group, paths.number[path], paths.scale[path], factor, key)


@kernel
def _path_losses(obligors: Obligors, paths: Paths, key: tuple[int, int], parts: Array) -> None:
    """Sum the losses with one thread for each path, so that a warp reads the same firms."""
    for cell in range(cuda.grid(1), parts.size, cuda.gridsize(1)):
        part, path = cell // parts.shape[1], cell % parts.shape[1]
        total = 0.0
        for group in range(
            part * GROUPS_PER_PART, min((part + 1) * GROUPS_PER_PART, len(obligors.sector))
        ):
            a, b, c, d = _defaults(obligors, group, paths, path, key)
            if a:
                total += obligors.loss[GROUP * group]
            if b:
                total += obligors.loss[GROUP * group + 1]
            if c:
                total += obligors.loss[GROUP * group + 2]
            if d:
                total += obligors.loss[GROUP * group + 3]
        parts[part, path] = total


@kernel
def _default_weights(
    obligors: Obligors, paths: Paths, weights: Array, key: tuple[int, int], sums: Array
) -> None:
    """Sum the weights with one thread for each group, so that a warp reads the same path."""
    for group in range(cuda.grid(1), len(obligors.sector), cuda.gridsize(1)):
        ta = tb = tc = td = 0.0
        for path in range(len(weights)):
            a, b, c, d = _defaults(obligors, group, paths, path, key)
            if a:
                ta += weights[path]
            if b:
                tb += weights[path]
            if c:
                tc += weights[path]
            if d:
                td += weights[path]
        first = GROUP * group
        sums[first], sums[first + 1], sums[first + 2], sums[first + 3] = ta, tb, tc, td
