"""The shapes that a smooth curve over a feature is made of."""

from typing import NamedTuple

import numpy as np
from scipy import interpolate, special

from obligor_kernels.cpu.backend import HOST
from obligor_kernels.grids import weights_at_knots
from obligor_kernels.svm.designs import positions_on

KNOTS, RAMPS = 32, 6
TAIL = 0.001  # the share of rows at either end over which a curve is flat
WARP = 1.5  # crowds the knots toward the tails, where the defaults are


class Basis(NamedTuple):
    """Shapes that are straight between the knots. A curve is a weighted sum of them."""

    knots: np.ndarray
    shapes: np.ndarray  # a row for each knot; each column has a mean of zero over the rows

    def centred(self, values: np.ndarray) -> "Basis":
        positions = positions_on(HOST, [self.knots], values[None])
        shares = np.full(len(values), 1 / max(len(values), 1))
        [at_knots] = weights_at_knots(
            HOST, len(self.knots), positions, np.arange(len(values)), shares
        )
        return Basis(self.knots, self.shapes - at_knots @ self.shapes)


def ramps(values: np.ndarray) -> Basis:
    """Return a basis of quadratic splines of the rank of `values` (Ramsay 1988).

    The splines rise by 1 each, one after the other. With weights of one sign, their sum is
    monotone.
    """
    values, places = np.sort(values[~np.isnan(values)]), np.linspace(0, 1, KNOTS)
    warped = special.ndtr(WARP * (2 * places - 1))
    shares = np.interp(warped, warped[[0, -1]], [TAIL, 1 - TAIL])
    knots = np.unique(values[np.round(shares * (len(values) - 1)).astype(int)])
    ranks = (values.searchsorted(knots, "left") + values.searchsorted(knots, "right")) / 2
    breaks = np.r_[0, 0, np.linspace(0, 1, RAMPS), 1, 1]
    at = np.interp(ranks / len(values), shares, places)
    bumps = interpolate.BSpline.design_matrix(at, breaks, 2).toarray()
    return Basis(knots, np.cumsum(bumps[:, :0:-1], axis=1)[:, ::-1]).centred(values)


def levels(codes: np.ndarray, count: int) -> Basis:
    """Return a basis with one shape for each category. An unseen category (code -1) adds 0."""
    seen = Basis(np.arange(count, dtype=float), np.eye(count)).centred(codes[~np.isnan(codes)])
    return Basis(np.r_[-1.0, seen.knots], np.pad(seen.shapes, [(1, 0), (0, 0)]))
