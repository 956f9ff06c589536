"""Training a calibrated model on a sample: the pooled fit, the segments' fits and the figures."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
import pyarrow.compute as pc
from scipy.special import logit

from obligor.errors import InputError, check_choice
from obligor.models.calibration import Calibration
from obligor.models.model import Model, Predictor
from obligor.models.scale import Scale
from obligor.training.calibration import Shape, shift_to_mean
from obligor.training.cross_validation import CrossValidation, cross_validate, figures, rarer_class
from obligor.training.folds import Search
from obligor.training.kinds import HYBRID, Recipe
from obligor.training.sample import Sample
from obligor.words import counted

SEGMENT_FIRMS = 20  # firms of each class that a segment needs to get a model of its own
MOST_SEGMENTS = 200
SEPARATED = 20  # a logit's inputs vary by about 1, so no real effect has such a coefficient
SCORES, PDS = range(2)  # the rows of a table of predictions


@dataclass(frozen=True, kw_only=True)
class Plan:
    kind: str
    shape: Shape
    base_rate: float | None
    folds: int
    tune: Search | None
    segment: str | None
    market_labels: float | None
    scale: Scale

    def __post_init__(self) -> None:
        check_choice("calibration", self.shape, get_args(Shape))
        is_plain = self.kind == "peers" and not (self.base_rate or self.segment)
        if self.shape == "none" and not (is_plain or self.kind == HYBRID):
            raise InputError(
                "Only --kind peers gives a PD without calibration, and then takes no --base-rate "
                "or --segment. Give labels, and choose sigmoid, isotonic or grade."
            )
        if self.base_rate is not None and not 0 < self.base_rate < 1:
            raise InputError(f"--base-rate is a fraction such as 0.02, not {self.base_rate}.")
        if self.folds < 2:
            raise InputError(f"folds must be 2 or more, not {self.folds}.")

    @property
    def meaning(self) -> str:
        """Return a description of how the model's PD was calibrated."""
        if self.shape == "none":
            return "Merton's PD with the peers' figures, not calibrated"
        source = "market PDs" if self.market_labels else "observed defaults"
        return f"{self.shape}, fitted out of fold to the {source}{self.anchor}"

    @property
    def anchor(self) -> str:
        return f", moved to a mean of {self.base_rate:.2%}" if self.base_rate else ""


def training_rows(sample: Sample, folds: int) -> np.ndarray:
    rows = np.flatnonzero(sample.training)
    if (firms := rarer_class(sample, rows)) < folds:
        raise InputError(
            f"The {counted(len(rows), 'training row')} have {counted(firms, 'firm')} of the "
            f"rarer class, and {folds} folds need {folds}. Add rows, check "
            "--test-from, lower --folds, or learn from listed firms with --market-labels."
        )
    return rows


def fit_record(plan: Plan, sample: Sample, meaning: str) -> dict[str, Any]:
    """Return the entries of a model's `fitted` that all kinds of model share."""
    return {
        "kind": plan.kind,
        "features": list(sample.features.names),
        "rows_read": sample.rows_read,
        "calibration": meaning,
        "folds": plan.folds,
        "tuned": plan.tune,
        "segments": {},
    }


def figures_by_sample(
    sample: Sample,
    final: np.ndarray,
    out_of_fold: np.ndarray,
    has_market_labels: bool,
    ranked: int = SCORES,
) -> list[dict[str, Any]]:
    parts = [
        ("training", final, sample.training),
        ("out of fold", out_of_fold, sample.training),
        ("held out", final, sample.held_out),
    ]
    judges = {"market labels": sample.labels} if has_market_labels else {}
    rows = [
        {"against": against, "sample": name}
        | figures(values[ranked, part], values[PDS, part], labels[part])
        for against, labels in (judges | {"defaults": sample.defaults}).items()
        for name, values, part in parts
    ]
    return [row for row in rows if row["rows"]]


class Trainer:
    def __init__(
        self, plan: Plan, sample: Sample, recipe: Recipe, tick: Callable[[], None]
    ) -> None:
        self.plan, self.sample, self.recipe, self.tick = plan, sample, recipe, tick
        self.notes = list(sample.notes)

    def fit(self) -> Model:
        plan, sample = self.plan, self.sample
        if plan.shape == "none":
            pipeline, _ = self.recipe.fit(sample.x, sample.labels)
            return self._model(Predictor(pipeline, Calibration(None)), {}, [], 0.0)
        rows = training_rows(sample, plan.folds)
        pooled = cross_validate(self.recipe, sample, rows, plan.folds, plan.tune, self.tick)
        segments = self._fit_segments()
        fits = [pooled, *segments.values()]
        shift = 0.0
        if plan.base_rate:  # one shift for all segments, which keeps their odds apart
            pd = self._out_of_fold(fits, 0.0)[PDS, rows]
            shift = shift_to_mean(logit(pd), plan.base_rate)
        predictors = [Predictor(fit.pipeline, fit.calibration(plan.shape, shift)) for fit in fits]
        return self._model(
            predictors[0], dict(zip(segments, predictors[1:], strict=True)), fits, shift
        )

    def _fit_segments(self) -> dict[str, CrossValidation]:
        sample, plan = self.sample, self.plan
        if sample.segments is None:
            return {}
        values = sorted(pc.unique(sample.segments.filter(sample.training)).drop_null().to_pylist())
        if len(values) > MOST_SEGMENTS:
            raise InputError(
                f"{plan.segment} has {len(values):,} values, and --segment allows {MOST_SEGMENTS}. "
                "Group them into classes first."
            )
        fits = {}
        for value in values:
            inside = np.asarray(pc.equal(sample.segments, value).fill_null(False))
            rows = np.flatnonzero(inside & sample.training)
            if (firms := rarer_class(sample, rows)) >= max(SEGMENT_FIRMS, plan.folds):
                fits[value] = cross_validate(
                    self.recipe, sample, rows, plan.folds, plan.tune, self.tick
                )
            else:
                rare = counted(firms, "firm")
                self.notes.append(
                    f"{value} has {rare} of the rarer class, so the pooled model serves it."
                )
        return fits

    def _out_of_fold(self, fits: list[CrossValidation], shift: float) -> np.ndarray:
        """Return a row of out-of-fold scores and a row of PDs, with a column for each sample row.

        A segment's own fit comes later in `fits`, so it overwrites the pooled fit.
        """
        results = np.full((2, len(self.sample.labels)), np.nan)
        for fit in fits:
            results[:, fit.rows] = fit.scores, fit.out_of_fold_pd(self.plan.shape, shift)
        return results

    def _model(
        self,
        pooled: Predictor,
        segments: dict[str, Predictor],
        fits: list[CrossValidation],
        shift: float,
    ) -> Model:
        plan, sample = self.plan, self.sample
        model = Model(plan.kind, sample.features, pooled, plan.segment, segments, plan.scale, {})
        by_segment = zip(segments, fits[1:], strict=True)
        fitted = fit_record(plan, sample, plan.meaning) | {
            "settings": dict(fits[0].recipe.settings) if fits else {},
            "figures": self._figures(model, fits, shift),
            "tables": fits[0].tables if fits else {},
            "segments": {
                name: {
                    "rows": len(fit.rows),
                    "settings": dict(fit.recipe.settings),
                    "tables": fit.tables,
                }
                for name, fit in by_segment
            },
            "notes": self.notes + _separation_notes(fits) + self._peer_notes(),
        }
        return replace(model, fitted=fitted)

    def _figures(
        self, model: Model, fits: list[CrossValidation], shift: float
    ) -> list[dict[str, Any]]:
        sample, backend = self.sample, self.recipe.backend
        codes = None
        if sample.segments is not None:
            codes = backend.asarray(model.segment_codes(sample.segments), np.int32)
        predicted = model.predict(backend, backend.asarray(sample.x), codes)
        final = np.array([backend.to_host(values) for values in predicted])
        ranked = PDS if model.segments else SCORES  # only PDs can be compared across segments
        out_of_fold = self._out_of_fold(fits, shift)
        return figures_by_sample(sample, final, out_of_fold, bool(self.plan.market_labels), ranked)

    def _peer_notes(self) -> list[str]:
        if not (peers := self.sample.features.peers):
            return []
        empty = int((peers.counts == 0).sum())
        found = (
            f"{counted(int(peers.counts.sum()), 'peer row')} in "
            f"{counted(len(peers.centres), 'cluster')}."
        )
        if empty:
            found += f" {counted(empty, 'cluster-year')} with no peer took all peers of that year."
        return [found]


def _separation_notes(fits: list[CrossValidation]) -> list[str]:
    rows = (row for fit in fits for row in fit.tables.get("coefficients", ()))
    wild = [row["input"] for row in rows if "error" in row and abs(row["coefficient"]) > SEPARATED]
    if not (inputs := [name for name in dict.fromkeys(wild) if name != "intercept"]):
        return []
    return [
        f"The classes are separated perfectly by {', '.join(inputs)}, so the logit's coefficients "
        "mean nothing. Check for a feature that gives the label away, or use --kind elastic-net."
    ]
