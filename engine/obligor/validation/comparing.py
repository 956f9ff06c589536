"""`obligor.compare`: several kinds of model on the same held-out rows."""

import itertools
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, Unpack, get_args

import numpy as np

from obligor.devices import Device, choose_backend
from obligor.errors import InputError, check_choice, suggestion
from obligor.models.binning import BinningOptions
from obligor.models.fitting import rarer_class
from obligor.models.folds import deal_folds
from obligor.models.kinds import KINDS, OWN_FEATURES, Recipe
from obligor.models.sample import Sample, SampleOptions, read_sample
from obligor.tables.opening import open_source
from obligor.tables.options import Reading, ReadOptions, name_list
from obligor.tables.sinks import check_outputs
from obligor.validation.delong import auroc_interval, paired_test
from obligor.validation.ranking import Ranking
from obligor.validation.rivals import RIVALS

Scheme = Literal["folds", "leave-one-out", "years"]
Split = tuple[np.ndarray, np.ndarray]  # the rows to fit on, and the rows to score

COMPARABLE = {name: kind for name, kind in KINDS.items() if name not in OWN_FEATURES} | RIVALS
USUAL_KINDS = ("logit", "lda", "linear", "additive", "rbf", "boosted")
MOST_LEFT_OUT = 1000


@dataclass
class Comparison:
    input: str
    scheme: str
    features: Sequence[str]
    rows: int
    bad: int
    models: list[dict[str, Any]]  # best first
    pairs: list[dict[str, Any]]
    by_year: list[dict[str, Any]]
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


def compare(
    source: Any,
    *,
    kinds: Sequence[str] = USUAL_KINDS,
    target: str | None = None,
    market_labels: float | None = None,
    days_past_due: str | None = None,
    features: Sequence[str] | None = None,
    without: Sequence[str] = (),
    scheme: Scheme = "folds",
    folds: int = 5,
    test_from: int | None = None,
    woe: bool = False,
    seed: int = 0,
    report: str | os.PathLike[str] | None = None,
    device: Device = "auto",
    threads: int | None = None,
    progress: Callable[[int, float | None], None] | None = None,
    **reading: Unpack[Reading],
) -> Comparison:
    """Fit each kind, with its default settings, on the same splits, and judge it by real defaults.

    The arguments are the options of `obligor compare`.
    """
    chosen = (
        list(COMPARABLE) if name_list(kinds) == ("all",) else list(dict.fromkeys(name_list(kinds)))
    )
    for kind in chosen or [""]:
        check_choice("kinds", kind, COMPARABLE)
    check_choice("scheme", scheme, get_args(Scheme))
    check_outputs([source], None, report)
    table, backend = open_source(source, ReadOptions.of(reading)), choose_backend(device, threads)
    table.columns.require(target or days_past_due or "default", "the labels (see --target)")
    if scheme == "years":
        table.columns.time_column("--scheme years")
    options = SampleOptions(
        target, market_labels, features, test_from, seed=seed, days_past_due=days_past_due
    )
    sample = read_sample(table, options, backend)
    splits, description = _splits(sample, scheme, folds, seed, test_from)
    entrants = [
        (kind + suffix, kind, kept)
        for kind in chosen
        for suffix, kept in _feature_sets(sample, name_list(without))
    ]
    judged = np.concatenate([test for _, test in splits])
    if not 2 <= (bad := int(sample.defaults[judged].sum())) <= len(judged) - 2:
        raise InputError(
            f"The {len(judged):,} held-out rows have {bad} defaults, "
            "too few to compare by. Check --test-from."
        )
    fits, scores = itertools.count(1), {}
    models: list[dict[str, Any]] = []

    def tick() -> None:
        if progress:
            progress(done := next(fits), done / (len(entrants) * len(splits)))

    for name, kind, kept in entrants:
        names = [sample.features.names[k] for k in kept]
        recipe = Recipe(
            COMPARABLE[kind],
            names,
            COMPARABLE[kind].settings,
            backend,
            seed,
            sample.features.categories,
            BinningOptions() if woe else None,
        )
        scores[name], figures = _contest(recipe, replace(sample, x=sample.x[kept]), splits, tick)
        models.append({"kind": name} | figures)
    models.sort(key=lambda row: -row["auroc"])
    labels, years = sample.defaults[judged], sample.years[judged]
    pairs = [
        dict(
            zip(
                ("first", "second", "auroc_difference", "p_value"),
                (a, b, *paired_test(scores[a], scores[b], labels)),
                strict=True,
            )
        )
        for a, b in itertools.combinations([row["kind"] for row in models], 2)
    ]
    by_year = [
        {"year": int(year), "bad": int(labels[years == year].sum())}
        | {name: _auroc(s[years == year], labels[years == year]) for name, s in scores.items()}
        for year in (np.unique(years) if scheme == "years" or test_from else ())
    ]
    result = Comparison(
        table.label,
        description,
        sample.features.names,
        len(judged),
        bad,
        models,
        pairs,
        by_year,
        sample.notes,
    )
    if report is not None:
        from obligor.report.validation_page import write_comparison_page

        write_comparison_page(
            Path(report), result, {name: Ranking(s, labels) for name, s in scores.items()}
        )
    return result


def _splits(
    sample: Sample, scheme: Scheme, folds: int, seed: int, test_from: int | None
) -> tuple[list[Split], str]:
    fitted, judged = ~np.isnan(sample.labels), ~np.isnan(sample.defaults)
    if scheme == "years":
        years = np.unique(sample.years[~np.isnan(sample.years)])
        years = years[years >= test_from] if test_from else years[max(1, len(years) - 3) :]
        masks = [(sample.years < year, sample.years == year) for year in years]
        description = f"each of {len(years)} years, fitted on the years before it"
    elif test_from:
        masks, description = [(~sample.held_out, sample.held_out)], f"the years from {test_from}"
    else:
        firms = len(np.unique(sample.firms))
        if folds < 2 or (scheme == "leave-one-out" and firms > MOST_LEFT_OUT):
            raise InputError(
                f"Use 2 folds or more; leave-one-out is for {MOST_LEFT_OUT:,} firms at most."
            )
        count = firms if scheme == "leave-one-out" else folds
        dealt = deal_folds(np.nan_to_num(sample.labels), sample.firms, count, seed)
        masks = [(dealt != fold, dealt == fold) for fold in range(count)]
        description = (
            "one firm left out at a time"
            if count == firms
            else f"{count} folds that keep a firm's rows together"
        )
    splits = [(np.flatnonzero(fit & fitted), np.flatnonzero(test & judged)) for fit, test in masks]
    if not splits or any(rarer_class(sample, fit) < 2 for fit, _ in splits):
        raise InputError(
            "A split leaves fewer than two firms of a class to fit on. "
            "Check --test-from, or add rows."
        )
    return splits, description


def _feature_sets(sample: Sample, without: Sequence[str]) -> list[tuple[str, list[int]]]:
    names = list(sample.features.names)
    for name in set(without) - set(names):
        raise InputError(
            f"--without names {name}, which is not among the features.{suggestion(name, names)}"
        )
    fewer = [k for k, name in enumerate(names) if name not in without]
    if not fewer:
        raise InputError("--without leaves no feature.")
    return [("", list(range(len(names))))] + [(f" without {', '.join(without)}", fewer)] * bool(
        without
    )


def _contest(
    recipe: Recipe, sample: Sample, splits: list[Split], tick: Callable[[], None]
) -> tuple[np.ndarray, dict[str, Any]]:
    """The held-out scores, split after split, and their figures beside those of training."""
    backend, started, parts, training = recipe.backend, time.perf_counter(), [], []
    for fit, test in splits:
        pipeline, _ = recipe.fit(sample.x[:, fit], sample.labels[fit])
        parts.append(backend.to_host(pipeline.scores(backend, sample.x[:, test])))
        seen = fit[~np.isnan(sample.defaults[fit])]
        training.append(
            _auroc(
                backend.to_host(pipeline.scores(backend, sample.x[:, seen])), sample.defaults[seen]
            )
        )
        tick()
    scores, known = np.concatenate(parts), [auroc for auroc in training if auroc is not None]
    ranking = Ranking(scores, sample.defaults[np.concatenate([test for _, test in splits])])
    return scores, {
        "training_auroc": float(np.mean(known)) if known else None,
        "auroc": ranking.auroc,
        "auroc_interval": auroc_interval(ranking),
        "gini": ranking.gini,
        "ks": ranking.ks,
        "seconds": time.perf_counter() - started,
    }


def _auroc(scores: np.ndarray, labels: np.ndarray) -> float | None:
    ranking = Ranking(scores, labels)
    return ranking.auroc if ranking.defined else None
