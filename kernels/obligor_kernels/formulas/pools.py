"""The mean and the variance of a pool's loss on a simulated path."""

from typing import Any, NamedTuple

from obligor_kernels.formulas.defaults import conditional_pd
from obligor_kernels.formulas.primitives import Real, formula, precise


class Knots(NamedTuple):
    """A pool's knots, each of which stands for the borrowers near one PD and one correlation."""

    threshold: Any  # float32, as in `Obligors`
    loading: Any  # float32, likewise
    loss: Any  # the sum of its borrowers' losses on default
    squared_loss: Any  # the sum of their squares
    sector: Any


@formula
def default_moments(knots: Knots, knot: int, scale: Real, factor: Real) -> tuple[Real, Real]:
    """Return the mean and the variance of one borrower's default at a knot, in float64."""
    pd = precise(conditional_pd(knots.threshold[knot], knots.loading[knot], scale, factor))
    return pd, pd - pd * pd
