"""Sums of decision trees, on either backend."""

import numpy as np

from obligor_kernels.backend import Array, Backend, twin
from obligor_kernels.formulas.trees import Forest


def sum_of_trees(backend: Backend, forest: Forest, columns: Array) -> Array:
    """Return each row's sum over the trees.

    `forest` is on the host, and `columns` has a row for each feature.
    """
    _check(forest, len(columns))
    types = np.int64, np.int64, np.float64, np.int64
    sums = backend.xp.empty(columns.shape[1])
    if len(sums):
        on_device = Forest(*map(backend.asarray, forest, types))
        fill_tree_sums(backend, on_device, backend.asarray(columns).reshape(-1), sums)
    return sums


def _check(forest: Forest, features: int) -> None:
    """Refuse an unsound forest. The kernels trust every index, and paths must only go forward."""
    nodes = len(forest.feature)
    children = forest.children.reshape(nodes, 3)
    sound = len(forest.threshold) == nodes and (children >= np.arange(nodes)[:, None]).all()
    ranges = (forest.roots, nodes), (children, nodes), (forest.feature, features)
    if not (sound and all(0 <= index.min() <= index.max() < size for index, size in ranges)):
        raise ValueError("the trees refer to nodes or features that do not exist")


@twin
def fill_tree_sums(backend: Backend, forest: Forest, cells: Array, sums: Array) -> None:
    """Run `formulas.trees.forest_sum` on every row."""
