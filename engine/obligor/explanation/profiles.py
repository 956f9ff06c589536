"""What a model and its firms look like as a whole."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from obligor.metrics.discrimination import Discrimination
from obligor.training.peer_fitting import FEWEST_FIRMS, best_clusters
from obligor.training.ranks import fit_ranks
from obligor_kernels.cpu.backend import HOST

Table = list[dict[str, Any]]
SHUFFLES = 3


def permutation_importance(
    pd: np.ndarray,
    shuffled_pd: Callable[[int, np.ndarray], np.ndarray],
    features: int,
    labels: np.ndarray,
    seed: int,
) -> np.ndarray | None:
    """Return the fall in AUROC when each feature is shuffled, or None without both classes.

    `shuffled_pd(feature, order)` gives the PDs with that feature's values in that order.
    """
    known, random = ~np.isnan(labels), np.random.default_rng(seed)
    whole = Discrimination(pd[known], labels[known])
    if not whole.defined:
        return None

    def shuffled(feature: int) -> float:
        mixed = shuffled_pd(feature, random.permutation(len(pd)))
        return Discrimination(mixed[known], labels[known]).auroc

    return np.array(
        [whole.auroc - np.mean([shuffled(k) for _ in range(SHUFFLES)]) for k in range(features)]
    )


def group_means(x: np.ndarray, risky: np.ndarray, names: Sequence[str]) -> Table:
    rows = []
    for name, values in zip(names, x, strict=True):
        good, bad = (values[(risky == side) & np.isfinite(values)] for side in (0, 1))
        if len(good) and len(bad):
            middles = {
                f"{f.__name__}_{group}": float(f(v))
                for f in (np.mean, np.median)
                for group, v in (("good", good), ("bad", bad))
            }
            p_value = np.nan_to_num(stats.mannwhitneyu(good, bad).pvalue, nan=1)
            rows.append({"feature": name, **middles, "p_value": float(p_value)})
    return rows


def cluster_profiles(
    x: np.ndarray, pd: np.ndarray, labels: np.ndarray, names: Sequence[str], seed: int
) -> Table:
    """Cluster the firms by k-means on the features' ranks, and return each cluster's medians.

    The safest cluster comes first.
    """
    if len(pd) < FEWEST_FIRMS or not len(x):
        return []
    clusters = best_clusters(fit_ranks(x, flags=False).apply(HOST, x).T, seed).labels_
    rows: Table = []
    members = sorted((clusters == k for k in np.unique(clusters)), key=lambda own: pd[own].mean())
    for number, inside in enumerate(members, 1):
        row = {"cluster": number, "rows": int(inside.sum()), "mean_pd": float(pd[inside].mean())}
        medians = {name: _middle(np.median, x[k, inside]) for k, name in enumerate(names)}
        rows.append({**row, "default_rate": _middle(np.mean, labels[inside]), **medians})
    return rows


def _middle(statistic: Callable[[np.ndarray], Any], values: np.ndarray) -> float | None:
    values = values[np.isfinite(values)]
    return float(statistic(values)) if len(values) else None
