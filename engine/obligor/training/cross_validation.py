"""Fitting and calibrating one predictor, and measuring it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from obligor.metrics.calibration_tests import brier_skill
from obligor.metrics.discrimination import Discrimination
from obligor.models.calibration import Calibration
from obligor.models.scorers import Pipeline
from obligor.training.calibration import Shape, fit_calibration
from obligor.training.folds import Search, assign_folds, out_of_fold, side_by_side, tuned
from obligor.training.kinds import Recipe
from obligor.training.sample import Sample
from obligor.training.tasks import Table


@dataclass
class CrossValidation:
    """A pipeline fitted on some rows of a sample, with those rows' out-of-fold scores."""

    recipe: Recipe
    rows: np.ndarray
    folds: np.ndarray
    scores: np.ndarray
    outcomes: np.ndarray
    pipeline: Pipeline
    tables: dict[str, Table]

    def calibration(self, shape: Shape, shift: float = 0.0) -> Calibration:
        return fit_calibration(self.scores, self.outcomes, shape, shift)

    def out_of_fold_pd(self, shape: Shape, shift: float = 0.0) -> np.ndarray:
        """Return each row's PD from a score and a calibration that were fitted without its fold."""
        backend, pd = self.recipe.backend, np.empty(len(self.rows))

        def fit_without(_: Recipe, inside: np.ndarray) -> Calibration:
            return fit_calibration(self.scores[~inside], self.outcomes[~inside], shape, shift)

        masks = [self.folds == fold for fold in np.unique(self.folds)]
        calibrations = side_by_side(fit_without, self.recipe, masks, len(pd))
        for inside, calibration in zip(masks, calibrations, strict=True):
            pd[inside] = backend.to_host(
                calibration.pd(backend, backend.asarray(self.scores[inside]))
            )
        return pd


def cross_validate(
    recipe: Recipe,
    sample: Sample,
    rows: np.ndarray,
    folds: int,
    tune: Search | None,
    tick: Callable[[], None],
) -> CrossValidation:
    x, y = sample.x_at(rows), sample.labels[rows]
    fold_of_row = assign_folds(y, sample.firms[rows], folds, recipe.seed)
    if tune:
        recipe = tuned(tune, recipe, x, y, fold_of_row, tick, y)
    scores, (pipeline, tables) = out_of_fold(recipe, x, y, fold_of_row, tick, and_whole=True)
    return CrossValidation(
        recipe, rows, fold_of_row, scores, sample.outcomes[rows], pipeline, tables
    )


def rarer_class(sample: Sample, rows: np.ndarray) -> int:
    """Return the number of firms that have a row of the rarer class, counting by firms."""
    firms, labels = sample.firms[rows], sample.labels[rows]
    return min(len(np.unique(firms[labels == label])) for label in (0, 1))


def figures(ranked: np.ndarray, pd: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
    known = ~np.isnan(labels) & ~np.isnan(ranked)
    discrimination, rows = Discrimination(ranked[known], labels[known]), int(known.sum())
    measures = {
        "auroc": discrimination.auroc,
        "ks": discrimination.ks,
        "brier_skill": brier_skill(pd[known], labels[known]),
        "mean_pd": float(pd[known].mean()) if rows else math.nan,
        "rate": len(discrimination.bad) / rows if rows else math.nan,
    }
    defined = {name: None if math.isnan(value) else value for name, value in measures.items()}
    return {"rows": rows, "bad": len(discrimination.bad)} | defined
