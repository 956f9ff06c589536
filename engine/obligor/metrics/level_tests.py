"""Whether a count of defaults fits its PDs, in both directions, if defaults come in waves.

Given a standard normal factor, which each period draws anew, the count is binomial (Vasicek 2002).
"""

import bisect
import functools
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

USUAL_CORRELATION = 0.05  # Standard & Poor's yearly defaults of 1981-2000 give 0.055
FITS, TOO_LOW, TOO_HIGH, CANNOT_TELL = "fits", "too low", "too high", "cannot tell"
WIDE = 2  # a test that would also pass the PDs multiplied or divided by this cannot tell


class DefaultCount:
    """The distribution of the number of defaults over all periods.

    `rows` and `expected` (the expected defaults) have an entry for each period.
    """

    def __init__(self, rows: np.ndarray, expected: np.ndarray, correlation: float) -> None:
        rows, expected = rows[rows > 0], expected[rows > 0]
        factors, self._weights = _factors(len(rows))
        thresholds = special.ndtri(np.minimum(expected / rows, 1))
        pds = special.ndtr((thresholds - correlation**0.5 * factors) / (1 - correlation) ** 0.5)
        self._rows = int(rows.sum())
        self._rates = np.minimum(pds @ rows / self._rows, 1)

    def at_most(self, defaults: int) -> float:
        return min(1.0, float(self._weights @ special.bdtr(defaults, self._rows, self._rates)))

    def at_least(self, defaults: int) -> float:
        return min(1.0, float(self._weights @ special.bdtrc(defaults - 1, self._rows, self._rates)))

    def quantile(self, share: float) -> int:
        """Return the lowest count that is not exceeded with this probability."""
        # Each probability is costly, so the search widens from the quantile of the rate alone.
        order = np.argsort(self._rates)
        place = min(int(np.searchsorted(np.cumsum(self._weights[order]), share)), len(order) - 1)
        low = high = round(self._rows * self._rates[order[place]])
        step = 1
        while low > 0 and self.at_most(low - 1) >= share:
            low, high, step = max(low - step, 0), low - 1, 4 * step
        while high < self._rows and self.at_most(high) < share:
            low, high, step = high + 1, min(high + step, self._rows), 4 * step
        return bisect.bisect_left(range(self._rows), share, low, high, key=self.at_most)


def level_test(counts: np.ndarray, correlation: float, confidence: float) -> dict[str, Any]:
    """Test in both directions whether the number of defaults fits the PDs.

    `counts` holds the rows, the defaults and the sum of PDs, with a column for each period.

    `expected_rate` is the range of default rates that would have passed. The `finding` is the
    `level`, unless the PDs pass only because that range is wide.
    """
    rows, bad, expected = counts
    count, defaults = DefaultCount(rows, expected, correlation), int(bad.sum())
    too_low, too_high, bar = count.at_least(defaults), count.at_most(defaults), (1 - confidence) / 2
    level = TOO_LOW if too_low < bar else TOO_HIGH if too_high < bar else FITS
    fewest, most = count.quantile(bar), count.quantile(1 - bar)
    is_wide = fewest <= expected.sum() / WIDE or most >= expected.sum() * WIDE
    return {
        "expected_rate": (fewest / float(rows.sum()), most / float(rows.sum())),
        "level": level,
        "finding": CANNOT_TELL if level == FITS and is_wide else level,
        "too_low_p_value": too_low,
        "too_high_p_value": too_high,
    }


def counts_by_period(pd: np.ndarray, labels: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Return the `counts` that `level_test` takes. `periods` are numbered from zero."""
    return np.array([np.bincount(periods, weights) for weights in (None, labels, pd)])


@functools.lru_cache(8)
def _factors(periods: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the factor's integration points, with a column for each period, and their weights."""
    if periods == 1:
        grid = np.linspace(-8, 8, 4001)
        return grid[:, None], special.softmax(-(grid**2) / 2)
    points = qmc.Sobol(periods, seed=0).random_base2(13)
    return special.ndtri(points.clip(1e-12, None)), np.full(len(points), 1 / len(points))
