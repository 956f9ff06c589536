"""`obligor.train`: from accounts and labels to a calibrated model."""

import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack, get_args

import numpy as np
import pyarrow.compute as pc
from scipy.special import logit

import obligor
from obligor.devices import Device, choose_backend
from obligor.errors import InputError, check_choice, counted
from obligor.market.peers import Encoder
from obligor.market.snapshot import Drift, Method
from obligor.models.binning import BinningOptions
from obligor.models.calibration import Calibration, Shape, shift_to_mean
from obligor.models.file import save_model
from obligor.models.fitting import Fit, figures, fit_rows, rarer_class
from obligor.models.folds import Search
from obligor.models.kinds import KINDS, OWN_FEATURES, Recipe, chosen_settings
from obligor.models.model import Model, Predictor
from obligor.models.sample import Sample, SampleOptions, read_sample
from obligor.portfolio.scale import Scale, read_scale
from obligor.report.model_tables import write_model_tables
from obligor.tables.opening import open_source
from obligor.tables.options import Reading, ReadOptions, name_list
from obligor.tables.sinks import check_outputs

SEGMENT_FIRMS = 20  # of each class, for a segment to get a model of its own
MOST_SEGMENTS = 200


def train(
    source: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    kind: str = "additive",
    target: str | None = None,
    market_labels: float | None = None,
    days_past_due: str | None = None,
    features: Sequence[str] | None = None,
    test_from: int | None = None,
    tune: bool | Search = False,
    settings: Mapping[str, float] | None = None,
    woe: bool = False,
    special: Mapping[str, Sequence[float]] | None = None,
    joint: Sequence[tuple[str, str]] = (),
    good_share: float | None = None,
    segment: str | None = None,
    calibration: Shape | None = None,
    base_rate: float | None = None,
    scale: Any = "master",
    folds: int = 5,
    method: Method = "naive",
    drift: Drift | None = None,
    encoder: Encoder = "pca",
    seed: int = 0,
    tables: str | os.PathLike[str] | None = None,
    device: Device = "auto",
    threads: int | None = None,
    progress: Callable[[int, float | None], None] | None = None,
    **reading: Unpack[Reading],
) -> Model:
    """Fit a model on the accounts in `source`, a path or a frame, and save it to `output` if given.

    It learns from the `target` column (`default` if none is named) or, with `market_labels`, from
    whether a listed firm's Merton PD is above that threshold. The result can be passed to
    `obligor.score` as `model`; its `fitted` has the figures. The arguments are the options of
    `obligor train`.
    """
    check_choice("kind", kind, KINDS)
    check_choice("encoder", encoder, get_args(Encoder))
    search: Search | None = "pattern" if tune is True else tune or None
    check_choice("tune", search or "pattern", get_args(Search))
    if good_share is not None and not 0 < good_share < 1:
        raise InputError(f"--good-share is a fraction such as 0.8, not {good_share}.")
    binning = BinningOptions(special or {}, joint) if woe or special or joint else None
    if binning and (kind in OWN_FEATURES or not (woe or KINDS[kind].inputs == "woe")):
        raise InputError(
            "--special and --joint need a scorecard or --woe, which edf and peers do not take."
        )
    chosen = chosen_settings(kind, settings or {})
    check_outputs([source, scale], None, output, tables)
    table, backend = open_source(source, ReadOptions.of(reading)), choose_backend(device, threads)
    labelled = bool(
        target or days_past_due or market_labels is not None or table.columns.find("default")
    )
    if not labelled and kind != "peers":
        remedy = (
            " Name the label with --target, or learn from listed firms with --market-labels 0.2."
        )
        raise table.columns.lacking(["default"], remedy=remedy)
    shape = calibration or (KINDS[kind].calibration if labelled else "none")
    plan = _Plan(kind, shape, base_rate, folds, search, segment, market_labels, read_scale(scale))
    names = _feature_names(kind, features)
    options = SampleOptions(
        target,
        market_labels,
        names,
        test_from,
        segment,
        method,
        drift,
        encoder,
        seed,
        days_past_due,
    )
    sample, fits = read_sample(table, options, backend), itertools.count(1)
    recipe = Recipe(
        KINDS[kind],
        sample.features.names,
        chosen,
        backend,
        seed,
        sample.features.categories,
        binning,
        good_share,
    )
    model = _Trainer(
        plan, sample, recipe, lambda: progress(next(fits), None) if progress else None
    ).fit()
    model.fitted.update(
        input=table.label,
        label=f"market PD above {market_labels:g}"
        if market_labels
        else f"90 days past due in {days_past_due}"
        if days_past_due
        else target or "default",
        test_from=test_from,
        seed=seed,
        obligor=obligor.__version__,
    )
    if tables is not None:
        write_model_tables(model, Path(tables))
    if output is not None:
        save_model(model, Path(output))
    return model


def _feature_names(kind: str, features: Sequence[str] | None) -> Sequence[str] | None:
    if kind not in OWN_FEATURES:
        return features
    names = name_list(features or OWN_FEATURES[kind][:1])
    if len(names) != 1 or names[0] not in OWN_FEATURES[kind]:
        raise InputError(f"--kind {kind} has one feature: {' or '.join(OWN_FEATURES[kind])}.")
    return names


@dataclass(frozen=True)
class _Plan:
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
        if self.shape == "none" and (self.kind != "peers" or self.base_rate or self.segment):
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
        """What the model's PD is."""
        if self.shape == "none":
            return "Merton's PD with the peers' figures, not calibrated"
        source = "market PDs" if self.market_labels else "observed defaults"
        anchor = f", moved to a mean of {self.base_rate:.2%}" if self.base_rate else ""
        return f"{self.shape}, fitted out of fold to the {source}{anchor}"


class _Trainer:
    def __init__(
        self, plan: _Plan, sample: Sample, recipe: Recipe, tick: Callable[[], None]
    ) -> None:
        self.plan, self.sample, self.recipe, self.tick = plan, sample, recipe, tick
        self.notes = list(sample.notes)

    def fit(self) -> Model:
        plan, sample = self.plan, self.sample
        if plan.shape == "none":
            pipeline, _ = self.recipe.fit(sample.x, sample.labels)
            return self._model(Predictor(pipeline, Calibration(None)), {}, [], 0.0)
        rows = np.flatnonzero(sample.training)
        if (firms := rarer_class(sample, rows)) < plan.folds:
            raise InputError(
                f"The {counted(len(rows), 'training row')} have {counted(firms, 'firm')} of the "
                f"rarer class, and {plan.folds} folds need {plan.folds}. Add rows, check "
                "--test-from, lower --folds, or learn from listed firms with --market-labels."
            )
        pooled = fit_rows(self.recipe, sample, rows, plan.folds, plan.tune, self.tick)
        segments = self._fit_segments()
        fits = [pooled, *segments.values()]
        shift = 0.0
        if plan.base_rate:  # one shift for all segments, which keeps their odds apart
            pd = self._out_of_fold(fits, 0.0)[1][rows]
            shift = shift_to_mean(logit(pd), plan.base_rate)
        predictors = [Predictor(fit.pipeline, fit.calibration(plan.shape, shift)) for fit in fits]
        return self._model(
            predictors[0], dict(zip(segments, predictors[1:], strict=True)), fits, shift
        )

    def _fit_segments(self) -> dict[str, Fit]:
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
                fits[value] = fit_rows(self.recipe, sample, rows, plan.folds, plan.tune, self.tick)
            else:
                rare = counted(firms, "firm")
                self.notes.append(
                    f"{value} has {rare} of the rarer class, so the pooled model serves it."
                )
        return fits

    def _out_of_fold(self, fits: list[Fit], shift: float) -> np.ndarray:
        """Scores and PDs. A segment's own fit comes later, and overwrites the pooled one."""
        results = np.full((2, len(self.sample.labels)), np.nan)
        for fit in fits:
            results[:, fit.rows] = fit.scores, fit.out_of_fold_pd(self.plan.shape, shift)
        return results

    def _model(
        self, pooled: Predictor, segments: dict[str, Predictor], fits: list[Fit], shift: float
    ) -> Model:
        plan, sample = self.plan, self.sample
        model = Model(plan.kind, sample.features, pooled, plan.segment, segments, plan.scale, {})
        by_segment = zip(segments, fits[1:], strict=True)
        fitted = {
            "kind": plan.kind,
            "features": list(sample.features.names),
            "rows_read": sample.rows_read,
            "calibration": plan.meaning,
            "folds": plan.folds,
            "tuned": plan.tune,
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
            "notes": self.notes + self._peer_notes(),
        }
        return replace(model, fitted=fitted)

    def _figures(self, model: Model, fits: list[Fit], shift: float) -> list[dict[str, Any]]:
        sample, backend = self.sample, self.recipe.backend
        codes = None
        if sample.segments is not None:
            codes = backend.asarray(model.segment_codes(sample.segments), np.int32)
        final = np.array(
            [backend.to_host(a) for a in model.predict(backend, backend.asarray(sample.x), codes)]
        )
        parts = [
            ("training", final, sample.training),
            ("out of fold", self._out_of_fold(fits, shift), sample.training),
            ("held out", final, sample.held_out),
        ]
        judges = {"market labels": sample.labels} if self.plan.market_labels else {}
        ranked = 1 if model.segments else 0  # only PDs can be compared across segments
        rows = [
            {"against": against, "sample": name}
            | figures(values[ranked, part], values[1, part], labels[part])
            for against, labels in (judges | {"defaults": sample.defaults}).items()
            for name, values, part in parts
        ]
        return [row for row in rows if row["rows"]]

    def _peer_notes(self) -> list[str]:
        if not (peers := self.sample.features.peers):
            return []
        empty = int((peers.counts == 0).sum())
        found = (
            f"{counted(int(peers.counts.sum()), 'peer row')} in "
            f"{counted(len(peers.centres), 'cluster')}."
        )
        fallback = f" {counted(empty, 'cluster-year')} with no peer took all peers of that year."
        return [found + fallback * bool(empty)]
