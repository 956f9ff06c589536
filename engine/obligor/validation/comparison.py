"""Several kinds of model on the same held-out rows."""

import itertools
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from obligor.errors import InputError, check_choice, first_unknown
from obligor.metrics.delong import auroc_interval, paired_test
from obligor.metrics.discrimination import Discrimination
from obligor.progress import Odometer, Progress
from obligor.training.binning import BinningOptions
from obligor.training.kinds import KINDS, OWN_FEATURES, Kind, Recipe
from obligor.training.sample import Sample
from obligor.validation.challengers import CHALLENGERS
from obligor.validation.splits import Split
from obligor.words import suggestion
from obligor_kernels.backend import Backend

COMPARABLE = {name: kind for name, kind in KINDS.items() if name not in OWN_FEATURES} | CHALLENGERS
USUAL_KINDS = ("logit", "lda", "linear", "additive", "rbf", "boosted")


@dataclass(kw_only=True)
class Comparison:
    """What `compare` found.

    Attributes:
        input: Its name.
        scheme: How rows were held out, in words.
        features: Their names.
        rows: How many were held out.
        bad: How many of them defaulted.
        models: Each kind's figures, best first.
        pairs: DeLong's test of each pair.
        by_year: Each kind's AUROC in each held-out year.
        notes: What was left out, assumed or doubtful.

    Examples:
        >>> found = obligor.compare("obligor-demo/portfolio.csv", kinds=["logit", "lda"], folds=3)
        >>> list(found.pairs[0])
        ['first', 'second', 'auroc_difference', 'p_value']
    """

    input: str
    scheme: str
    features: Sequence[str]
    rows: int
    bad: int
    models: list[dict[str, Any]]
    pairs: list[dict[str, Any]]
    by_year: list[dict[str, Any]]
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return dict(vars(self))


class Contest:
    """Fits kinds of model on the same splits, and keeps their held-out scores."""

    def __init__(
        self,
        sample: Sample,
        splits: list[Split],
        binning: BinningOptions | None,
        backend: Backend,
        seed: int,
    ) -> None:
        self._sample, self._splits = sample, splits
        self._binning, self._backend, self._seed = binning, backend, seed
        self._judged = np.concatenate([split.test for split in splits])
        self._defaults = sample.defaults[self._judged]
        self._scores: dict[str, np.ndarray] = {}
        self._figures: list[dict[str, Any]] = []
        self.discriminations: dict[str, Discrimination] = {}
        rows, bad = len(self._judged), int(self._defaults.sum())
        if not 2 <= bad <= rows - 2:
            raise InputError(
                f"The {rows:,} held-out rows have {bad} defaults, too few to compare by. "
                "Check --test-from."
            )

    def run(
        self, kinds: Mapping[str, Kind], without: Sequence[str], progress: Progress | None
    ) -> None:
        features = self._sample.features
        feature_sets = _feature_sets(list(features.names), without)
        fits = Odometer(progress, len(kinds) * len(feature_sets) * len(self._splits))
        for (name, kind), (suffix, kept) in itertools.product(kinds.items(), feature_sets.items()):
            names = [features.names[k] for k in kept]
            recipe = Recipe(
                kind,
                names,
                kind.settings,
                self._backend,
                self._seed,
                features.categories,
                self._binning,
            )
            self._enter(name + suffix, recipe, self._sample.x[kept], fits)

    def result(self, label: str, scheme: str, by_year: bool) -> Comparison:
        models = sorted(self._figures, key=lambda row: -row["auroc"])
        best_first = {row["kind"]: self._scores[row["kind"]] for row in models}
        years = self._sample.years[self._judged]
        return Comparison(
            input=label,
            scheme=scheme,
            features=self._sample.features.names,
            rows=len(self._judged),
            bad=int(self._defaults.sum()),
            models=models,
            pairs=_pairs(best_first, self._defaults),
            by_year=_by_year(self._scores, self._defaults, years) if by_year else [],
            notes=self._sample.notes,
        )

    def _enter(self, name: str, recipe: Recipe, x: np.ndarray, fits: Odometer) -> None:
        sample, started, parts, training = self._sample, time.perf_counter(), [], []
        for fit, test in self._splits:
            pipeline, _ = recipe.fit(x[:, fit], sample.labels[fit])
            parts.append(pipeline.host_scores(self._backend, x[:, test]))
            seen = fit[~np.isnan(sample.defaults[fit])]
            seen_scores = pipeline.host_scores(self._backend, x[:, seen])
            training.append(_auroc(seen_scores, sample.defaults[seen]))
            fits.advance()
        known = [auroc for auroc in training if auroc is not None]
        self._scores[name] = np.concatenate(parts)
        self.discriminations[name] = held_out = Discrimination(self._scores[name], self._defaults)
        self._figures.append(
            {
                "kind": name,
                "training_auroc": float(np.mean(known)) if known else None,
                "auroc": held_out.auroc,
                "auroc_interval": auroc_interval(held_out),
                "gini": held_out.gini,
                "ks": held_out.ks,
                "seconds": time.perf_counter() - started,
            }
        )


def chosen_kinds(names: Sequence[str]) -> dict[str, Kind]:
    if names == ("all",):
        return COMPARABLE
    for name in names or [""]:
        check_choice("kinds", name, COMPARABLE)
    return {name: COMPARABLE[name] for name in names}


def _feature_sets(names: list[str], without: Sequence[str]) -> dict[str, list[int]]:
    """The positions of each set's features, under what it adds to the name of a kind."""
    if name := first_unknown(without, names):
        raise InputError(
            f"--without names {name}, which is not among the features.{suggestion(name, names)}"
        )
    sets = {"": list(range(len(names)))}
    if without:
        if not (fewer := [k for k, name in enumerate(names) if name not in without]):
            raise InputError("--without leaves no feature.")
        sets[f" without {', '.join(without)}"] = fewer
    return sets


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
    discrimination = Discrimination(scores, labels)
    return discrimination.auroc if discrimination.defined else None
