"""Cross-validation, and the search for settings that do best in it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from obligor.errors import required
from obligor.metrics.discrimination import Discrimination
from obligor.training.kinds import Recipe

Search = Literal["pattern", "bayes"]

BAYES_TRIALS = 20
FIRST_STRIDE, LAST_STRIDE = 4.0, 2.0  # factors by which pattern search moves a setting
SMALLEST_GAIN = 2e-4  # of AUROC; less is noise, and not worth a slower model


def deal_folds(y: np.ndarray, firms: np.ndarray, count: int, seed: int) -> np.ndarray:
    """A fold for each row. A firm's rows stay together, and each fold gets its share of the bad."""
    _, firm = np.unique(firms, return_inverse=True)
    rows, bad = np.bincount(firm), np.bincount(firm, y)
    order = np.lexsort((np.random.default_rng(seed).random(len(rows)), rows, bad))
    folds = np.empty(len(rows), np.intp)
    folds[order] = np.arange(len(rows)) % count
    return folds[firm]


def out_of_fold(
    recipe: Recipe, features: np.ndarray, y: np.ndarray, folds: np.ndarray, tick: Callable[[], None]
) -> np.ndarray:
    """Each row's score from a pipeline, transform and all, that never saw its fold."""
    scores = np.empty(len(y))
    for fold in np.unique(folds):
        inside = folds == fold
        pipeline, _ = recipe.fit(features[:, ~inside], y[~inside])
        scores[inside] = pipeline.host_scores(recipe.backend, features[:, inside])
        tick()
    return scores


def tuned(
    search: Search,
    recipe: Recipe,
    features: np.ndarray,
    y: np.ndarray,
    folds: np.ndarray,
    tick: Callable[[], None],
    labels: np.ndarray,
) -> Recipe:
    """Fits to `y`, and judges by `labels`."""

    def merit(settings: Mapping[str, float]) -> float:
        scores = out_of_fold(replace(recipe, settings=settings), features, y, folds, tick)
        parts = ((folds == k) & ~np.isnan(scores) for k in set(folds))
        return float(np.mean([Discrimination(scores[part], labels[part]).auroc for part in parts]))

    find = partial(bayesian_search, seed=recipe.seed) if search == "bayes" else pattern_search
    return replace(recipe, settings=find(merit, recipe.settings, recipe.kind.tuned))


def bayesian_search(
    merit: Callable[[Mapping[str, float]], float],
    start: Mapping[str, float],
    ranges: Mapping[str, tuple[float, float]],
    seed: int,
) -> dict[str, float]:
    """Optuna's TPE sampler on logarithmic scales, from the given settings on."""
    optuna = required("optuna", "bayes")
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(
        direction="maximize", sampler=optuna.samplers.TPESampler(n_startup_trials=6, seed=seed)
    )
    study.enqueue_trial({name: float(np.clip(start[name], *ends)) for name, ends in ranges.items()})

    def objective(trial: Any) -> float:
        tried = {name: trial.suggest_float(name, *ends, log=True) for name, ends in ranges.items()}
        return merit({**start, **tried})

    study.optimize(objective, BAYES_TRIALS if ranges else 1)
    return {**start, **study.best_params}


def pattern_search(
    merit: Callable[[Mapping[str, float]], float],
    start: Mapping[str, float],
    ranges: Mapping[str, tuple[float, float]],
) -> dict[str, float]:
    """Compass search on a logarithmic scale: move while that pays, then take shorter strides."""
    seen: dict[tuple[str, ...], float] = {}

    def value(settings: dict[str, float]) -> float:
        key = tuple(f"{settings[name]:.6g}" for name in ranges)
        if key not in seen:
            seen[key] = merit(settings)
        return seen[key]

    best, stride = dict(start), FIRST_STRIDE
    while ranges and stride >= LAST_STRIDE:
        moves = (
            best | {name: best[name] * factor}
            for name, (low, high) in ranges.items()
            for factor in (1 / stride, stride)
            if low <= best[name] * factor <= high
        )
        better = next((move for move in moves if value(move) > value(best) + SMALLEST_GAIN), None)
        best, stride = (better, stride) if better else (best, math.sqrt(stride))
    return best
