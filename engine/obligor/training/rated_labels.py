"""What a hybrid learns from ratings: each rated row's target is the PD of its grade."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from obligor.models.scale import Scale
from obligor.training.hybrid_features import sign_of
from obligor.training.tasks import Table
from obligor_kernels.cpu.backend import HOST

SAFEST = 1e-5  # a grade with a lower PD gets no more weight for that
A_LETTER = 4.0  # about the factor by which PDs rise from one letter grade to the next


class Targets(NamedTuple):
    y: np.ndarray
    weights: np.ndarray


def targets_of(
    rated: np.ndarray, defaults: np.ndarray, rating_weight: float | np.ndarray
) -> Targets:
    """Return each row's target and weight. A rating counts as `rating_weight` observed years."""
    of_rating = np.where(np.isnan(rated), 0.0, rating_weight)
    weights = of_rating + ~np.isnan(defaults)
    with np.errstate(invalid="ignore"):
        y = (of_rating * np.nan_to_num(rated) + np.nan_to_num(defaults)) / weights
    return Targets(y, weights)


def evened(rated: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return factors for the ratings' weights, so that the safe grades also shape the curves.

    In a likelihood, a row counts in proportion to its PD, so without these factors the worst grades
    alone would decide.
    """
    factors = 1 / np.sqrt(np.maximum(rated, SAFEST))
    return factors * np.nansum(rated[rows]) / np.nansum((factors * rated)[rows])


def two_classes(rated: np.ndarray, defaults: np.ndarray, training: np.ndarray) -> np.ndarray:
    """Return binary labels for balancing folds and for tuning.

    A row is bad if it defaults or if its rating is in the worse half.
    """
    seen = rated[training & ~np.isnan(rated)]
    middle = np.median(seen)
    is_weak = rated > middle if (seen > middle).any() else rated >= middle
    return np.where(np.isnan(rated), defaults, is_weak | (defaults == 1))


def agreement_with_ratings(pd: np.ndarray, rated: np.ndarray) -> Table:
    """Return a row of figures, or none if fewer than two grades have a PD."""
    known = ~np.isnan(pd) & ~np.isnan(rated)
    pd, rated = pd[known], rated[known]
    if len(np.unique(rated)) < 2 or not np.ptp(pd):
        return []
    is_near = (pd < A_LETTER * rated) & (pd > rated / A_LETTER)
    return [
        {
            "rows": len(pd),
            "spearman": float(stats.spearmanr(pd, rated).statistic),
            "within_a_letter_share": float(is_near.mean()),
            "mean_pd": float(pd.mean()),
            "mean_pd_of_ratings": float(rated.mean()),
        }
    ]


def agreement_by_grade(pd: np.ndarray, rated: np.ndarray, scale: Scale) -> Table:
    """Return a row for each given rating, which says how the model grades its firms."""
    known = ~np.isnan(pd) & ~np.isnan(rated)
    pd, rated = pd[known], rated[known]
    ours, theirs = (scale.codes(HOST, each) for each in (pd, rated))
    return [
        {
            "rating": scale.grades[code],
            "rows": int((inside := theirs == code).sum()),
            "mean_pd_of_ratings": float(rated[inside].mean()),
            "mean_pd": float(pd[inside].mean()),
            "graded_better_share": float(np.mean(ours[inside] < code)),
            "graded_alike_share": float(np.mean(ours[inside] == code)),
            "graded_worse_share": float(np.mean(ours[inside] > code)),
        }
        for code in np.unique(theirs).tolist()
    ]


def run_backward(rated: np.ndarray, x: np.ndarray, names: Sequence[str]) -> bool:
    """Return whether the riskier ratings go, on the whole, with the better figures."""
    votes = 0.0
    for name, values in zip(names, x, strict=True):
        known = np.isfinite(values) & ~np.isnan(rated)
        if sign_of(name) and known.any() and np.ptp(values[known]) and np.ptp(rated[known]):
            votes += sign_of(name) * stats.spearmanr(values[known], rated[known]).statistic
    return votes > 0
