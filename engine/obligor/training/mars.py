"""Multivariate adaptive regression splines, which scikit-learn lacks."""

import numpy as np

from obligor.models.scorers import Additive
from obligor.training.logit import stepwise
from obligor.training.tasks import Task, TrainedClassifier
from obligor_kernels.curves import Curve

MARS_KNOTS = np.linspace(0, 1, 8)


def fit_mars(task: Task) -> TrainedClassifier:
    """Fit a logit to hinge functions that are added and pruned stepwise.

    The hinges are those of Friedman (1991), without interactions.
    """
    grids = [
        np.unique(np.quantile(column, MARS_KNOTS, method="inverted_cdf")) for column in task.x.T
    ]
    terms = [
        (k, knot, side)
        for k, grid in enumerate(grids)
        for side in (1, -1)
        for knot in grid[::side][:-1]
    ]
    hinges = [_hinge(task.x[:, k], knot, side) for k, knot, side in terms]
    basis = np.reshape(hinges, (-1, len(task.y))).T
    chosen, fit = stepwise(basis, task.y, task.settings["penalty"])
    values, table = [np.zeros(len(grid)) for grid in grids], []
    for (k, knot, side), weight in zip((terms[c] for c in chosen), fit.weights, strict=True):
        values[k] += weight * _hinge(grids[k], knot, side)
        hinge = f"{'above' if side > 0 else 'below'} {knot:.3f}"
        table.append({"input": task.names[k], "hinge": hinge, "coefficient": float(weight)})
    curves = [Curve(grid, heights, 0.0) for grid, heights in zip(grids, values, strict=True)]
    return TrainedClassifier(Additive(curves, fit.intercept), {"terms": table})


def _hinge(x: np.ndarray, knot: float, side: int) -> np.ndarray:
    return np.maximum(side * (x - knot), 0)
