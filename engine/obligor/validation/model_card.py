"""The facts and figures of a model's card, as plain tables that the model's file keeps."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit

from obligor.errors import InputError
from obligor.metrics.calibration_tests import hosmer_lemeshow
from obligor.metrics.discrimination import Discrimination
from obligor.metrics.level_tests import USUAL_CORRELATION
from obligor.models.hybrid import LISTED, MARKET, PRIVATE
from obligor.models.model import Model
from obligor.training.folds import assign_folds
from obligor.training.hybrid_trainer import event_scorers
from obligor.training.rated_labels import agreement_by_grade, agreement_with_ratings
from obligor.training.sample import Sample
from obligor.validation.backtest import figures_by_size, measures
from obligor.validation.levels import Levels
from obligor.validation.sizes import size_bands
from obligor.words import counted
from obligor_kernels.backend import Backend

HELD_OUT_ONE_IN = 3  # one in this many years, or else firms, is held out if the user holds out none
_MEASURES = ["rows", "bad", "mean_pd", "rate", "auroc", "auroc_interval", "brier_skill"]
_MEASURES += ["slope", "slope_interval"]
_VIEWS = {LISTED: "Listed", MARKET: "Market data only", PRIVATE: "Accounts only"}


def card_of(
    model: Model, sample: Sample, fit: Callable[[Sample], Model], backend: Backend
) -> dict[str, Any]:
    """Return the model's card, with the model judged on the held-out rows.

    If no rows were held out, judge a twin that `fit` trains with some rows held out.
    """
    card = {"data": _data_of(sample), "judged": None}
    if sample.held_out.any():
        first = int(sample.years[sample.held_out].min())
        return card | _judged(model, sample, backend, f"The model on the years from {first}", True)
    for held_out, what, is_out_of_time in _splits(sample):
        split = sample.holding_out(held_out)
        try:
            twin = fit(split)
        except InputError:  # too few defaults on one side
            continue
        return card | _judged(twin, split, backend, what, is_out_of_time)
    return card


def _splits(sample: Sample) -> list[tuple[np.ndarray, str, bool]]:
    """Return ways to hold rows out, the better one first."""
    splits, years = [], np.unique(sample.years[~np.isnan(sample.years)])
    if len(years) > 1:
        first = int(years[-max(1, len(years) // HELD_OUT_ONE_IN)])
        what = f"The same recipe, fitted on the years before {first} and judged on the others"
        splits.append((sample.years >= first, what, True))
    folds = assign_folds(np.nan_to_num(sample.labels), sample.firms, HELD_OUT_ONE_IN, 0)
    what = "The same recipe, fitted on two thirds of the firms and judged on the others"
    return [*splits, (folds == 0, what, False)]


def _data_of(sample: Sample) -> dict[str, str]:
    def described(rows: np.ndarray) -> str:
        if not rows.any():
            return ""
        years, defaults = sample.years[rows], sample.defaults[rows]
        text = counted(int(rows.sum()), "row")
        if (firms := sample.firms[rows]).min() >= 0:
            text += f" of {counted(len(np.unique(firms)), 'firm')}"
        if not np.isnan(years).all():
            text += f", {np.nanmin(years):.0f} to {np.nanmax(years):.0f}"
        if not np.isnan(defaults).all():
            bad = counted(int(np.nansum(defaults)), "default")
            text += f", with {bad} ({np.nanmean(defaults):.2%})"
        return text

    unused = sample.rows_read - int((sample.training | sample.held_out).sum())
    return {
        "Read": counted(sample.rows_read, "row"),
        "Left out": counted(unused, "row"),
        "Fitted on": described(sample.training),
        "Held out": described(sample.held_out),
    }


def _judged(
    model: Model, sample: Sample, backend: Backend, what: str, is_out_of_time: bool
) -> dict[str, Any]:
    rows = np.flatnonzero(sample.held_out)
    views = _pds_by_view(model, sample, rows, backend)
    found: dict[str, Any] = {"judged": what, "is_out_of_time": is_out_of_time}
    found |= {"figures": [], "sizes": [], "years": [], "deciles": {}, "ratings": []}
    if sample.rated is not None:
        found["grades"] = agreement_by_grade(views["All"], sample.rated[rows], model.scale)
    for view, pd in views.items():
        if sample.rated is not None:
            agreement = agreement_with_ratings(pd, sample.rated[rows])
            found["ratings"] += [{"firms": view} | row for row in agreement]
        known = ~np.isnan(pd) & ~np.isnan(sample.defaults[rows])
        if not known.any():
            continue
        pd, own = pd[known], rows[known]
        labels, years = sample.defaults[own], sample.years[own]
        levels = Levels(pd, labels, None if np.isnan(years).all() else years, USUAL_CORRELATION)
        measured = measures(ranked := Discrimination(pd, labels), is_pd=True)
        figures = {name: measured[name] for name in _MEASURES}
        found["figures"].append({"firms": view} | figures | levels.whole())
        found["deciles"][view] = hosmer_lemeshow(ranked)["groups"]
        if view != _VIEWS[MARKET]:
            bands = size_bands(sample.sizes[own], sample.money)
            by_size = figures_by_size(bands, pd, labels, levels)
            found["sizes"] += [{"firms": view} | row for row in by_size]
        found["years"] = found["years"] or [
            row | _slope_of(pd[years == row["year"]], labels[years == row["year"]])
            for row in levels.by_year()
            if row["year"] is not None
        ]
    horizons = model.fitted["tables"].get("horizons", ())
    found["horizons"] = [row for row in horizons if row["sample"] == "held out"]
    firms = sample.judged_firms
    found["events"] = firms.answers(event_scorers(model, backend)) if firms else []
    return found


def _slope_of(pd: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
    measured = measures(Discrimination(pd, labels), is_pd=True)
    return {name: measured[name] for name in ("auroc", "slope", "slope_interval")}


def _pds_by_view(
    model: Model, sample: Sample, rows: np.ndarray, backend: Backend
) -> dict[str, np.ndarray]:
    """Return the PDs as scored, and those that a hybrid's other sub-models give the firms."""
    x, codes = backend.asarray(sample.x.take(rows, axis=1)), None
    if sample.segments is not None:
        codes = backend.asarray(model.segment_codes(sample.segments.take(rows)), np.int32)
    views = {"All": backend.to_host(model.predict(backend, x, codes)[1])}
    if hybrid := model.hybrid:
        others = {
            name: hybrid.with_only(code) for code, name in _VIEWS.items() if hybrid.parts[code]
        }
        if size_free := hybrid.size_free:
            others["All, without size"] = size_free
            others[f"{_VIEWS[PRIVATE]}, without size"] = size_free.with_only(PRIVATE)
        for name, other in others.items():
            pd = expit(backend.to_host(other.scores(backend, x)))
            is_new = not any(np.allclose(pd, seen, 1e-9, 0, True) for seen in views.values())
            if is_new and not np.isnan(pd).all():
                views[name] = pd
    return views
