"""Decision trees as flat arrays."""

from typing import Any, NamedTuple

from obligor_kernels.formulas.primitives import Real, Whole, any_lane, formula, take, where


class Forest(NamedTuple):
    """The nodes of all trees. A leaf is its own child on every side."""

    roots: Any
    feature: Any
    threshold: Any  # for a leaf, this holds its value
    children: Any  # three for each node: at or below the threshold, above it, and for NaN


@formula
def forest_sum(forest: Forest, cells: Any, rows: int, row: Whole) -> Real:
    """Return the sum of the leaves that `row` reaches, over all trees.

    `cells` has the features one after another, each `rows` long.
    """
    total = where(row < 0, 0.0, 0.0)
    for root in forest.roots:
        node = row * 0 + root
        while True:
            x = take(cells, take(forest.feature, node) * rows + row)
            threshold = take(forest.threshold, node)
            child = take(forest.children, 3 * node + where(x <= threshold, 0, where(x == x, 1, 2)))
            if not any_lane(child != node):
                break
            node = child
        total = total + threshold
    return total
