"""Tests and scores of whether PDs are at the right level."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from obligor.metrics.discrimination import Discrimination

GROUPS = 10


def counts_between(discrimination: Discrimination, ceilings: np.ndarray) -> np.ndarray:
    """Return the rows, defaults and sum of PDs in each band of PDs, with shape (3, bands).

    Each band includes its ceiling.
    """
    totals = []
    for scores in (discrimination.good, discrimination.bad):
        bands = np.split(scores, np.searchsorted(scores, ceilings[:-1], "right"))
        totals.append(np.array([[len(band), band.sum()] for band in bands]).T)
    (good, good_sum), (bad, bad_sum) = totals
    return np.array([good + bad, bad, good_sum + bad_sum])


def brier(discrimination: Discrimination) -> float:
    misses = 1 - discrimination.bad
    return float(
        (discrimination.good @ discrimination.good + misses @ misses)
        / (len(misses) + len(discrimination.good))
    )


def brier_skill(pd: np.ndarray, labels: np.ndarray) -> float:
    rate = float(labels.mean()) if len(labels) else 0.0
    return skill_of(float(np.square(pd - labels).sum()) / max(len(labels), 1), rate)


def skill_of(brier: float, rate: float) -> float:
    """Return the Brier skill score, which is NaN with only one class.

    1 is perfect, and 0 is no better than giving every firm the default rate.
    """
    return 1 - brier / (rate * (1 - rate)) if 0 < rate < 1 else math.nan


def hosmer_lemeshow(discrimination: Discrimination) -> dict[str, Any]:
    """Return the Hosmer-Lemeshow test on deciles of PD.

    Each group has a degree of freedom, because the PDs were not fitted on these rows.
    """
    counts = counts_between(
        discrimination, np.unique(discrimination.quantiles(np.linspace(0, 1, GROUPS + 1)[1:]))
    )
    rows, bad, expected = counts[:, counts[0] > 0]
    # A group whose PDs are all 0 or all 1 has no variance, and one miss refutes it.
    statistic = float(
        ((bad - expected) ** 2 / np.maximum(expected * (1 - expected / rows), 1e-12)).sum()
    )
    groups = [
        {"rows": int(n), "bad": int(d), "mean_pd": float(e / n), "rate": float(d / n)}
        for n, d, e in zip(rows, bad, expected, strict=True)
    ]
    return {
        "statistic": statistic,
        "p_value": float(stats.chi2.sf(statistic, len(rows))),
        "groups": groups,
    }


def grade_tests(grades: Sequence[str], counts: np.ndarray) -> list[dict[str, Any]]:
    """Return the binomial and Jeffreys tests of each grade that has rows.

    Both p-values are small if a grade's PD is too low. Both tests take defaults as independent.
    """
    return [
        {
            "grade": grade,
            "rows": int(rows),
            "bad": int(bad),
            "mean_pd": expected / rows,
            "rate": bad / rows,
            "binomial_p_value": float(stats.binom.sf(bad - 1, rows, min(expected / rows, 1))),
            # The Jeffreys prior has no mass at 0, so it would refute a PD of 0 with no default.
            "jeffreys_p_value": float(stats.beta.cdf(expected / rows, bad + 0.5, rows - bad + 0.5))
            if expected or bad
            else None,
        }
        for grade, (rows, bad, expected) in zip(grades, counts.T.tolist(), strict=True)
        if rows
    ]
