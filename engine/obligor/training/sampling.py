"""Sampling the good rows down, and testing that the sample resembles the rows left out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from obligor.metrics.stability import counts_by_decile, psi


def sampled_down(y: np.ndarray, good_share: float, seed: int) -> np.ndarray:
    """Return a mask that keeps all bad rows, and good rows up to `good_share` of the sample."""
    good, kept = np.flatnonzero(y == 0), y == 1
    wanted = max(1, round(kept.sum() * good_share / (1 - good_share)))
    kept[np.random.default_rng(seed).permutation(good)[:wanted]] = True
    return kept


def likeness(
    features: np.ndarray, y: np.ndarray, kept: np.ndarray, names: Sequence[str]
) -> list[dict[str, Any]]:
    """Return, for each feature, tests that compare the kept good rows with the dropped ones."""
    rows = []
    for name, values in zip(names, features, strict=True):
        left, taken = (values[(y == 0) & (kept == side)] for side in (False, True))
        counts = np.array(counts_by_decile(left, taken))
        left, taken = left[~np.isnan(left)], taken[~np.isnan(taken)]
        if len(left) and len(taken) and counts.any(axis=0).sum() > 1:
            rows.append(
                {
                    "feature": name,
                    "mann_whitney_p_value": float(stats.mannwhitneyu(left, taken).pvalue),
                    "ks_p_value": float(stats.ks_2samp(left, taken, method="asymp").pvalue),
                    "chi2_p_value": float(
                        stats.chi2_contingency(counts[:, counts.any(axis=0)]).pvalue
                    ),
                    "psi": psi(*counts),
                }
            )
    return rows
