"""Comparing several kinds of model on the same held-out rows."""

import itertools
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from obligor.errors import InputError, check_choice, first_unknown
from obligor.metrics.calibration_tests import brier_skill, hosmer_lemeshow
from obligor.metrics.delong import auroc_interval, paired_test
from obligor.metrics.discrimination import Discrimination
from obligor.metrics.level_tests import USUAL_CORRELATION
from obligor.models.scorers import Pipeline
from obligor.system.progress import Odometer, Progress
from obligor.training.binning import BinningOptions
from obligor.training.hybrid_trainer import first_year, with_events
from obligor.training.kinds import HYBRID, KINDS, OWN_FEATURES, Kind, Recipe
from obligor.training.sample import Sample
from obligor.validation.challengers import CHALLENGERS
from obligor.validation.held_out_pds import held_out_pds
from obligor.validation.incumbent import agreement
from obligor.validation.levels import Levels
from obligor.validation.splits import Split
from obligor.words import suggestion
from obligor_kernels.backend import Backend

COMPARABLE = {name: kind for name, kind in KINDS.items() if name not in OWN_FEATURES} | CHALLENGERS
USUAL_KINDS = ("logit", "lda", "linear", "additive", "rbf", "boosted")


@dataclass(kw_only=True)
class Comparison:
    """The result of `compare`: how several kinds of model do on the same held-out rows.

    Attributes:
        input: The name of the input.
        scheme: How rows were held out, in words.
        features: The features that at least one kind of model was given.
        rows: The number of held-out rows.
        bad: The number of held-out rows that defaulted.
        models: The figures of each kind of model, from the highest AUROC down.
        pairs: DeLong's test of the difference in AUROC, for each pair of kinds.
        by_year: Each kind's AUROC in each held-out year.
        notes: What was left out, assumed or doubtful.
        agreement: How many notches each kind's PDs are from the incumbent's. It is empty if no
            incumbent was given.
        features_by_kind: The features that each kind was given.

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
    agreement: list[dict[str, Any]] = field(default_factory=list)
    features_by_kind: dict[str, Sequence[str]] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return dict(vars(self))


def features_in_words(result: Comparison) -> dict[str, str]:
    """Return one list of features if all kinds had the same, and else a list for each."""
    kinds: dict[str, list[str]] = {}
    for kind, names in result.features_by_kind.items():
        kinds.setdefault(", ".join(names), []).append(kind)
    if len(kinds) == 1:
        return {"Features": ", ".join(result.features)}
    return {f"Features of {', '.join(theirs)}": names for names, theirs in kinds.items()}


class _Entry(NamedTuple):
    """One model's scores and PDs for the held-out rows."""

    scores: np.ndarray
    pd: np.ndarray


class Contest:
    """Fits kinds of model on the same splits, and keeps their held-out scores and PDs."""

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
        self._defaults, self._years = sample.defaults[self._judged], sample.years[self._judged]
        self._entries: dict[str, _Entry] = {}
        self._figures: list[dict[str, Any]] = []
        self._incumbent: str | None = None
        self._features: dict[str, Sequence[str]] = {}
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
        sample, names = self._sample, list(self._sample.features.names)
        variants = _variants(names, without)
        fits = Odometer(progress, len(kinds) * len(variants) * len(self._splits))
        for (name, kind), (suffix, left_out) in itertools.product(kinds.items(), variants.items()):
            own = sample.hybrid_names if name == HYBRID else sample.other_names
            if not (kept := [feature for feature in own if feature not in left_out]):
                raise InputError("--without leaves no feature.")
            self._features[name] = own
            recipe = Recipe(
                kind,
                kept,
                kind.settings,
                self._backend,
                self._seed,
                sample.features.categories,
                None if name == HYBRID else self._binning,
            )
            self._enter(name + suffix, recipe, sample.x[[names.index(each) for each in kept]], fits)

    def enter_incumbent(self, column: str, pd: np.ndarray) -> None:
        """Add the incumbent to the comparison. `pd` has an entry for every row of the sample."""
        self._incumbent = f"{column} (incumbent)"
        self._record(self._incumbent, _Entry(pd[self._judged], pd[self._judged]), None, None)

    def result(self, label: str, scheme: str, by_year: bool) -> Comparison:
        models = sorted(self._figures, key=lambda row: -row["auroc"])
        best_first = {row["kind"]: self._entries[row["kind"]].scores for row in models}
        scores = {name: entry.scores for name, entry in self._entries.items()}
        return Comparison(
            input=label,
            scheme=scheme,
            features=self._sample.features.names,
            rows=len(self._judged),
            bad=int(self._defaults.sum()),
            models=models,
            pairs=_pairs(best_first, self._defaults),
            by_year=_by_year(scores, self._defaults, self._years) if by_year else [],
            notes=self._sample.notes,
            features_by_kind=self._features,
            agreement=[
                {"kind": name}
                | agreement(self._entries[name].pd, self._entries[self._incumbent].pd)
                for name in best_first
                if self._incumbent and name != self._incumbent
            ],
        )

    def deciles(self) -> dict[str, list[dict[str, Any]]]:
        """Return each entry's mean PD and default rate in each decile of its PDs."""
        return {
            name: hosmer_lemeshow(Discrimination(entry.pd, self._defaults))["groups"]
            for name, entry in self._entries.items()
        }

    def _enter(self, name: str, recipe: Recipe, x: np.ndarray, fits: Odometer) -> None:
        sample, started, parts, training = self._sample, time.perf_counter(), [], []
        is_hybrid = recipe.kind is KINDS[HYBRID]
        recipe = with_events(recipe, sample) if is_hybrid else recipe
        for fit, test in self._splits:
            if is_hybrid:
                pipeline = Pipeline(None, first_year(recipe, sample, x, fit)[0])
            else:
                pipeline, _ = recipe.fit(x[:, fit], sample.labels[fit])
            scores = pipeline.host_scores(self._backend, x[:, test])
            if is_hybrid:  # a firm that no sub-model of the hybrid can score gets the mean PD
                usual = np.nanmean(expit(pipeline.host_scores(self._backend, x[:, fit])))
                scores = np.where(np.isnan(scores), logit(usual), scores)
            parts.append(scores)
            seen = fit[~np.isnan(sample.defaults[fit])]
            seen_scores = pipeline.host_scores(self._backend, x[:, seen])
            training.append(_auroc(seen_scores, sample.defaults[seen]))
            fits.advance()
        seconds, scores = time.perf_counter() - started, np.concatenate(parts)
        known = [auroc for auroc in training if auroc is not None]
        pd = expit(scores) if is_hybrid else held_out_pds(recipe, sample, x, self._splits, parts)
        self._record(name, _Entry(scores, pd), float(np.mean(known)) if known else None, seconds)

    def _record(
        self, name: str, entry: _Entry, training_auroc: float | None, seconds: float | None
    ) -> None:
        self._entries[name] = entry
        self.discriminations[name] = held_out = Discrimination(entry.scores, self._defaults)
        level = Levels(entry.pd, self._defaults, self._years, USUAL_CORRELATION).whole()
        self._figures.append(
            {
                "kind": name,
                "training_auroc": training_auroc,
                "auroc": held_out.auroc,
                "auroc_interval": auroc_interval(held_out),
                "gini": held_out.gini,
                "ks": held_out.ks,
                "brier_skill": brier_skill(entry.pd, self._defaults),
                "mean_pd": float(entry.pd.mean()),
                "level": level["level"],
                "finding": level["finding"],
                "seconds": seconds,
            }
        )


def chosen_kinds(names: Sequence[str]) -> dict[str, Kind]:
    if names == ("all",):
        return COMPARABLE
    for name in names or [""]:
        check_choice("kinds", name, COMPARABLE)
    return {name: COMPARABLE[name] for name in names}


def _variants(names: list[str], without: Sequence[str]) -> dict[str, Sequence[str]]:
    """Return the features that each variant leaves out, keyed by its suffix to a kind's name."""
    if name := first_unknown(without, names):
        raise InputError(
            f"--without names {name}, which is not among the features.{suggestion(name, names)}"
        )
    if set(names) <= set(without):
        raise InputError("--without leaves no feature.")
    return {"": (), **({f" without {', '.join(without)}": without} if without else {})}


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
    discrimination = Discrimination(scores[known := ~np.isnan(scores)], labels[known])
    return discrimination.auroc if discrimination.defined else None
