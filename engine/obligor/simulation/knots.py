"""A grid of PDs and correlations, on which a few thousand knots stand for any number of borrowers.

Each borrower is shared out among the four knots around it. The shares are linear in the PD, so its
expected loss stays exact under either copula.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse, special

from obligor.simulation.factors import FactorModel
from obligor.simulation.losses import Firms
from obligor_kernels.formulas.pools import Knots

FARTHEST_PROBIT = 6.0  # a PD of 1e-9, below which the next knot is at the smallest PD of all
# Relative to the probit's step, as the loading multiplies a factor of about 3.
CORRELATION_STEP = 0.4


class Grid:
    """A grid of PDs and correlations, with knots `step` apart in the conditional PD's probit."""

    def __init__(self, firms: Firms, model: FactorModel, step: float) -> None:
        self._firms, self._model = firms, model
        own = np.sqrt(1 - firms.correlation.max())
        self._pds = _axis(firms.pd, step * own, _probit, special.ndtr)
        self._correlations = _axis(
            firms.correlation, step * own * CORRELATION_STEP, np.sqrt, np.square
        )
        row, down = _places(self._pds, firms.pd)
        column, across = _places(self._correlations, firms.correlation)
        # Sectors that have the same factor need no knots of their own.
        sector = firms.sector if model.has_sectors else np.zeros_like(firms.sector)
        self._shape = len(model.root), len(self._pds), len(self._correlations)
        cells, self._cell = _numbered(np.ravel_multi_index((sector, row, column), self._shape))
        self._cell_sectors = np.unravel_index(cells, self._shape)[0]
        width = len(self._correlations)
        self._knots, corners = np.unique(
            cells[:, None] + [0, 1, width, width + 1], return_inverse=True
        )
        shares = np.column_stack(
            [(1 - down) * (1 - across), (1 - down) * across, down * (1 - across), down * across]
        )
        knots = corners.reshape(-1, 4).astype(np.int32)[self._cell]
        self._shares = sparse.csr_array(
            (shares.ravel(), knots.ravel(), np.arange(0, shares.size + 1, 4)),
            (len(shares), len(self._knots)),
        )

    def knots(self, loss: np.ndarray) -> tuple[Knots, np.ndarray]:
        """Return the knots that get some of these losses, and their places among all knots."""
        total, squared = loss @ self._shares, loss**2 @ self._shares
        used = np.flatnonzero(total)
        sector, row, column = np.unravel_index(self._knots[used], self._shape)
        coefficients = self._model.coefficients(self._pds[row], self._correlations[column])
        return Knots(*coefficients, total[used], squared[used], sector), used

    def centres(self, loss: np.ndarray) -> Knots:
        """Return each cell as one borrower, with the cell's mean PD and correlation.

        Where the conditional PD is convex, the knots overstate the mean loss and the centres
        understate it; where it is concave, the reverse. So their gap covers the knots' error.
        """
        total, pd, correlation = (
            np.bincount(self._cell, loss * each)
            for each in (1, self._firms.pd, self._firms.correlation)
        )
        used = np.flatnonzero(total)
        total = total[used]
        coefficients = self._model.coefficients(pd[used] / total, correlation[used] / total)
        return Knots(*coefficients, total, np.zeros(len(used)), self._cell_sectors[used])

    def read(self, used: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Interpolate each borrower's value from the `values` of the knots at the places `used`."""
        at_all_knots = np.zeros(len(self._knots))
        at_all_knots[used] = values
        return self._shares @ at_all_knots


def _probit(pd: np.ndarray) -> np.ndarray:
    return special.ndtri(pd).clip(-FARTHEST_PROBIT, FARTHEST_PROBIT)


def _axis(
    values: np.ndarray,
    step: float,
    to_scale: Callable[[np.ndarray], np.ndarray],
    from_scale: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Return ascending knots that span the values, plus a last knot at infinity.

    The last knot gives every value a knot above it. If there are few distinct values, as on a
    rating scale, they serve as the knots and nothing is lost.
    """
    knots = np.unique(values)
    ends = knots[[0, -1]]
    low, high = to_scale(ends)
    steps = int(np.ceil((high - low) / step))
    if len(knots) > steps + 1:
        inner = from_scale(np.linspace(low, high, steps + 1))
        knots = np.unique(np.r_[ends, inner.clip(*ends)])
    return np.append(knots, np.inf)


def _places(knots: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the knot at or below each value, and the value's share of the way to the next."""
    below = np.searchsorted(knots, values, "right") - 1
    return below, (values - knots[below]) / np.diff(knots)[below]


def _numbered(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct cells, and each cell's position among them.

    If the cell numbers are small, counting them avoids a sort.
    """
    if cells.max() > 4 * len(cells):
        return np.unique(cells, return_inverse=True)
    is_used = np.bincount(cells) > 0
    return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[cells]
