"""Cross-validation, and the search for settings that do best in it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from obligor.errors import required
from obligor.metrics.discrimination import Discrimination
from obligor.models.scorers import Pipeline
from obligor.system.memory import release_freed_memory
from obligor.system.threads import in_order
from obligor.training.kinds import Recipe
from obligor.training.tasks import Table

Search = Literal["pattern", "bayes"]
Fitted = tuple[Pipeline, dict[str, Table]]
Item = TypeVar("Item")
Result = TypeVar("Result")

NO_FOLD = -1
ROWS_FOR_THREADS, MOST_AT_ONCE = 50_000, 6
BAYES_TRIALS = 20
FIRST_STRIDE, LAST_STRIDE = 4.0, 2.0  # factors by which pattern search moves a setting
SMALLEST_GAIN = 2e-4  # in AUROC; a smaller gain is noise, and not worth a slower model


def assign_folds(y: np.ndarray, firms: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Return a fold for each row.

    A firm's rows stay in one fold, and each fold gets its share of the bad rows.
    """
    _, firm = np.unique(firms, return_inverse=True)
    rows, bad = np.bincount(firm), np.bincount(firm, y)
    order = np.lexsort((np.random.default_rng(seed).random(len(rows)), rows, bad))
    folds = np.empty(len(rows), np.intp)
    folds[order] = np.arange(len(rows)) % count
    return folds[firm]


def side_by_side(
    work: Callable[[Recipe, Item], Result], recipe: Recipe, items: Sequence[Item], rows: int
) -> Iterator[Result]:
    """Yield `work(recipe, item)` for each of `items`, in order.

    Large fits of a kind that cannot use all cores run in parallel, each with a share of the
    threads.
    """
    threads = min(recipe.backend.threads, len(items), MOST_AT_ONCE)
    if recipe.kind.fills_cores or rows < ROWS_FOR_THREADS:
        yield from (work(recipe, item) for item in items)
        return
    release_freed_memory()  # threads cannot reuse memory that another thread has freed
    shared = partial(work, replace(recipe, backend=recipe.backend.shared_by(threads)))
    with threadpool_limits(1, "blas"):
        for result in in_order(shared, items, threads):
            release_freed_memory()
            yield result


def out_of_fold(
    recipe: Recipe,
    features: np.ndarray,
    y: np.ndarray,
    folds: np.ndarray,
    tick: Callable[[], None],
    and_whole: bool = False,
) -> tuple[np.ndarray, Fitted]:
    """Return each row's out-of-fold score, and the last fit.

    A row's score comes from a pipeline that was fitted, including its transform, without the row's
    fold. With `and_whole`, the last fit is an extra one on all rows.
    """
    scores = np.empty(len(y))

    def fit_without(recipe: Recipe, fold: int) -> Fitted:
        if fold == NO_FOLD:
            return recipe.fit(features, y)
        inside = folds == fold
        pipeline, tables = recipe.fit(features.compress(~inside, axis=1), y[~inside])
        scores[inside] = pipeline.host_scores(recipe.backend, features.compress(inside, axis=1))
        return pipeline, tables

    left_out = np.flatnonzero(np.bincount(folds)).tolist()
    if and_whole:
        left_out.append(NO_FOLD)
    for fitted in side_by_side(fit_without, recipe, left_out, len(y)):  # noqa: B007
        tick()
    return scores, fitted


def tuned(
    search: Search,
    recipe: Recipe,
    features: np.ndarray,
    y: np.ndarray,
    folds: np.ndarray,
    tick: Callable[[], None],
    labels: np.ndarray,
) -> Recipe:
    """Return the recipe with the settings that give the best mean out-of-fold AUROC.

    The models are fitted to `y`, and the AUROC is measured against `labels`.
    """

    def merit(settings: Mapping[str, float]) -> float:
        scores, _ = out_of_fold(replace(recipe, settings=settings), features, y, folds, tick)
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
    """Return the settings with the highest `merit` that Optuna's TPE sampler finds.

    The search begins at `start` and uses logarithmic scales.
    """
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
    """Return the settings with the highest `merit` that a compass search finds.

    The search uses a logarithmic scale. It moves while the merit improves, and then shortens its
    stride.
    """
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
