"""PDs for the held-out scores of a comparison, calibrated without a row's own outcome."""

from collections.abc import Sequence

import numpy as np

from obligor.training.calibration import fit_calibration
from obligor.training.cross_validation import rarer_class
from obligor.training.folds import assign_folds, out_of_fold
from obligor.training.kinds import Recipe
from obligor.training.sample import Sample
from obligor.validation.splits import Split
from obligor_kernels.cpu.backend import HOST

INNER_FOLDS, MOST_GROUPS = 3, 10


def held_out_pds(
    recipe: Recipe,
    sample: Sample,
    x: np.ndarray,
    splits: Sequence[Split],
    parts: Sequence[np.ndarray],
) -> np.ndarray:
    """Return a PD for each held-out score, calibrated without that row's own outcome.

    `parts` holds the scores of each split's test rows.
    """
    judged, scores = np.concatenate([split.test for split in splits]), np.concatenate(parts)
    split_of = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    pd = np.empty(len(scores))

    def calibrate(known_scores: np.ndarray, rows: np.ndarray, inside: np.ndarray) -> None:
        known = ~np.isnan(outcomes := sample.outcomes[rows])
        if not (known.any() and 0 < outcomes[known].mean() < 1):
            pd[inside] = np.nanmean(sample.outcomes[splits[0].fit])
            return
        calibration = fit_calibration(known_scores[known], outcomes[known], recipe.kind.calibration)
        pd[inside] = calibration.pd(HOST, scores[inside])

    # With folds, calibrate on the held-out scores of the other folds.
    if np.isin(splits[-1].test, splits[0].fit).any():
        for group in np.unique(split_of % MOST_GROUPS):
            inside = split_of % MOST_GROUPS == group
            calibrate(scores[~inside], judged[~inside], inside)
        return pd
    # With later years held out, calibrate within the earlier years, as `train` would.
    for number, (fit, _) in enumerate(splits):
        own, y = x[:, fit], sample.labels[fit]
        if rarer_class(sample, fit) >= 2 * INNER_FOLDS:
            folds = assign_folds(y, sample.firms[fit], INNER_FOLDS, recipe.seed)
            inner = out_of_fold(recipe, own, y, folds, lambda: None)[0]
        else:
            inner = recipe.fit(own, y)[0].host_scores(recipe.backend, own)
        calibrate(inner, fit, split_of == number)
    return pd
