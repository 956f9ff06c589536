"""`obligor.compare`: several kinds of model on the same held-out rows."""

import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack, get_args

import numpy as np

from obligor.devices import Device, choose_backend
from obligor.errors import InputError, check_choice, suggestion
from obligor.market.snapshot import Drift, Method
from obligor.metrics.delong import auroc_interval, paired_test
from obligor.metrics.discrimination import Ranking
from obligor.progress import Odometer, Progress
from obligor.tables.opening import PathLike, open_source
from obligor.tables.options import Reading, ReadOptions, name_list
from obligor.tables.sinks import check_outputs
from obligor.training.binning import BinningOptions
from obligor.training.kinds import KINDS, OWN_FEATURES, Kind, Recipe
from obligor.training.sample import Sample, SampleOptions, read_sample
from obligor.validation.challengers import RIVALS
from obligor.validation.splits import Scheme, Split, make_splits

COMPARABLE = {name: kind for name, kind in KINDS.items() if name not in OWN_FEATURES} | RIVALS
USUAL_KINDS = ("logit", "lda", "linear", "additive", "rbf", "boosted")


@dataclass(kw_only=True)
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
    method: Method = "naive",
    drift: Drift | None = None,
    seed: int = 0,
    report: PathLike | None = None,
    device: Device = "auto",
    threads: int | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Comparison:
    """Fit each kind, with its default settings, on the same splits, and judge it by real defaults.

    The arguments are the options of `obligor compare`.
    """
    chosen = _chosen_kinds(name_list(kinds))
    check_choice("scheme", scheme, get_args(Scheme))
    check_outputs([source], None, report)
    table, backend = open_source(source, ReadOptions.of(reading)), choose_backend(device, threads)
    options = SampleOptions(
        target=target,
        market_labels=market_labels,
        days_past_due=days_past_due,
        features=features,
        test_from=test_from,
        method=method,
        drift=drift,
        seed=seed,
    )
    table.columns.require(options.label_column, "the labels (see --target)")
    if scheme == "years":
        table.columns.time_column("--scheme years")
    sample = read_sample(table, options, backend)
    splits, description = make_splits(sample, scheme, folds, seed, test_from)
    feature_sets = _feature_sets(list(sample.features.names), name_list(without))
    judged = np.concatenate([split.test for split in splits])
    labels, years = sample.defaults[judged], sample.years[judged]
    if not 2 <= (bad := int(labels.sum())) <= len(judged) - 2:
        raise InputError(
            f"The {len(judged):,} held-out rows have {bad} defaults, too few to compare by. "
            "Check --test-from."
        )

    fits = Odometer(progress, len(chosen) * len(feature_sets) * len(splits))
    categories, binning = sample.features.categories, BinningOptions() if woe else None
    scores: dict[str, np.ndarray] = {}
    models: list[dict[str, Any]] = []
    for (name, kind), (suffix, kept) in itertools.product(chosen.items(), feature_sets.items()):
        names = [sample.features.names[k] for k in kept]
        recipe = Recipe(kind, names, kind.settings, backend, seed, categories, binning)
        narrowed = replace(sample, x=sample.x[kept])
        scores[name + suffix], figures = _contest(recipe, narrowed, splits, fits)
        models.append({"kind": name + suffix} | figures)
    models.sort(key=lambda row: -row["auroc"])
    result = Comparison(
        input=table.label,
        scheme=description,
        features=sample.features.names,
        rows=len(judged),
        bad=bad,
        models=models,
        pairs=_pairs({row["kind"]: scores[row["kind"]] for row in models}, labels),
        by_year=_by_year(scores, labels, years) if scheme == "years" or test_from else [],
        notes=sample.notes,
    )
    if report is not None:
        from obligor.report.comparison_page import write_comparison_page

        rankings = {name: Ranking(values, labels) for name, values in scores.items()}
        write_comparison_page(Path(report), result, rankings)
    return result


def _chosen_kinds(names: Sequence[str]) -> dict[str, Kind]:
    if names == ("all",):
        return COMPARABLE
    for name in names or [""]:
        check_choice("kinds", name, COMPARABLE)
    return {name: COMPARABLE[name] for name in names}


def _feature_sets(names: list[str], without: Sequence[str]) -> dict[str, list[int]]:
    """The positions of each set's features, under what it adds to the name of a kind."""
    for name in set(without) - set(names):
        raise InputError(
            f"--without names {name}, which is not among the features.{suggestion(name, names)}"
        )
    sets = {"": list(range(len(names)))}
    if without:
        if not (fewer := [k for k, name in enumerate(names) if name not in without]):
            raise InputError("--without leaves no feature.")
        sets[f" without {', '.join(without)}"] = fewer
    return sets


def _contest(
    recipe: Recipe, sample: Sample, splits: list[Split], fits: Odometer
) -> tuple[np.ndarray, dict[str, Any]]:
    """The held-out scores, split after split, and their figures beside those of training."""
    backend, started, parts, training = recipe.backend, time.perf_counter(), [], []
    for fit, test in splits:
        pipeline, _ = recipe.fit(sample.x[:, fit], sample.labels[fit])
        parts.append(pipeline.host_scores(backend, sample.x[:, test]))
        seen = fit[~np.isnan(sample.defaults[fit])]
        seen_scores = pipeline.host_scores(backend, sample.x[:, seen])
        training.append(_auroc(seen_scores, sample.defaults[seen]))
        fits.advance()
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


def _pairs(scores: dict[str, np.ndarray], labels: np.ndarray) -> list[dict[str, Any]]:
    rows = []
    for first, second in itertools.combinations(scores, 2):
        difference, p_value = paired_test(scores[first], scores[second], labels)
        rows.append(
            {"first": first, "second": second, "auroc_difference": difference, "p_value": p_value}
        )
    return rows


def _by_year(
    scores: dict[str, np.ndarray], labels: np.ndarray, years: np.ndarray
) -> list[dict[str, Any]]:
    rows = []
    for year in np.unique(years):
        inside = years == year
        aurocs = {name: _auroc(values[inside], labels[inside]) for name, values in scores.items()}
        rows.append({"year": int(year), "bad": int(labels[inside].sum()), **aurocs})
    return rows


def _auroc(scores: np.ndarray, labels: np.ndarray) -> float | None:
    ranking = Ranking(scores, labels)
    return ranking.auroc if ranking.defined else None
