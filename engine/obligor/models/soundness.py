"""Checking a model that came from a file. Kernels trust every shape and index."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from obligor.columns.vocabulary import VOCABULARY
from obligor.market.snapshot import MarketOptions
from obligor.models import scorers
from obligor.models.features import Features
from obligor.models.hybrid import PARTS, Floor, Hybrid, HybridPart
from obligor.models.missing_terms import Moments
from obligor.models.model import Model, Predictor
from obligor.models.peers import PeerMeans, Peers
from obligor.models.ranks import Ranks
from obligor.models.ratios import RATIOS
from obligor.models.scale import MOST_GRADES, Scale
from obligor.models.woe import Axis, Binning, Woe
from obligor_kernels.curves import Curve
from obligor_kernels.formulas.hazards import MOST_YEARS
from obligor_kernels.formulas.merton import Firm
from obligor_kernels.formulas.similarity import GAUSSIAN, LAPLACE, POLYNOMIAL, SIGMOID
from obligor_kernels.formulas.trees import Forest
from obligor_kernels.svm.expansion import Expansion

MOST_KNOTS, HIGHEST_DEGREE = 1 << 12, 100_000
_FIT_RECORD = {"calibration": str, "settings": dict, "tables": dict, "segments": dict}


def check_model(model: Any) -> None:
    """Raise an error if `model` is not a sound model.

    The error is a `ValueError`, or whatever error a field of the wrong type causes.
    """
    _hold(isinstance(model, Model) and isinstance(model.kind, str), "it holds no model")
    _check_features(model.features)
    _check_scale(model.scale)
    _hold(_are_texts(list(model.segments)), "its segments have no names")
    _hold(
        isinstance(model.segment_column, str if model.segments else str | None),
        "it has no segment column",
    )
    for _, predictor in model.predictors():
        _hold(isinstance(predictor, Predictor), "one of its predictors has the wrong type")
        inputs = _transformed(predictor.pipeline.transform, len(model.features.names))
        _check_classifier(predictor.pipeline.classifier, inputs)
        _check_calibration(predictor, model.kind)
    is_plain = not (model.segments or model.pooled.pipeline.transform)
    _hold(is_plain or not model.hybrid, "its hybrid has segments or a transform")
    _hold(model.features.optional is bool(model.hybrid), "its features do not suit its kind")
    _hold(
        all(isinstance(model.fitted[key], kind) for key, kind in _FIT_RECORD.items()),
        "its record of training is incomplete",
    )


def _hold(condition: Any, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)


def _are_texts(names: Any) -> bool:
    return isinstance(names, list) and all(isinstance(name, str) for name in names)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and bool(np.isfinite(float(value)))


def _is_array(values: Any, *shape: int | None, kinds: str = "fiu") -> bool:
    """Return whether `values` is a finite array of this `shape`, in which None means any length."""
    if not (
        isinstance(values, np.ndarray) and values.ndim == len(shape) and values.dtype.kind in kinds
    ):
        return False
    fits = all(wanted in (None, length) for wanted, length in zip(shape, values.shape, strict=True))
    return fits and bool(np.isfinite(values).all())


def _is_rising(values: Any) -> bool:
    return _is_array(values, None) and bool((values[1:] >= values[:-1]).all())


def _are_indices(values: Any, length: int | None, limit: int) -> bool:
    return _is_array(values, length, kinds="iu") and bool(((values >= 0) & (values < limit)).all())


def _are_positions(values: Any, limit: int) -> bool:
    return all(type(value) is int and 0 <= value < limit for value in values)


def _check_features(features: Any) -> None:
    _hold(
        isinstance(features, Features) and _are_texts(features.names) and features.names,
        "it has no features",
    )
    _hold(isinstance(features.market, MarketOptions), "it has no market options")
    _hold(features.given is None or _are_texts(features.given), "its features have no origin")
    for name, levels in features.categories.items():
        _hold(name in features.names and _are_texts(levels), f"{name} has no categories")
    if (inputs := features.merton_inputs) is not None:
        are_known = all(each in VOCABULARY or _is_number(each) for each in inputs)
        _hold(isinstance(inputs, Firm) and are_known, "its distance to default has unknown inputs")
    if (quantiles := features.quantiles) is not None:
        fits = _is_array(np.nan_to_num(quantiles), len(features.names), None, kinds="f")
        _hold(fits and quantiles.size, "its quantiles do not fit its features")
    _hold(
        len(features.debt) <= 2 and set(features.debt) <= VOCABULARY.keys(), "its debt is unknown"
    )
    money = features.money
    _hold(money is None or (_is_number(money) and money > 0), "its money has no size")
    for currency, rate in (features.rates or {}).items():
        _hold(_is_number(rate) and rate > 0, f"{currency} has no exchange rate")
    if features.peers is not None:
        _check_peers(features.peers)


def _check_peers(peers: Any) -> None:
    _hold(
        isinstance(peers, Peers) and set(peers.ratios) <= RATIOS.keys(), "its peers have no ratios"
    )
    _hold(isinstance(peers.ranks, Ranks) and peers.ratios, "its peers have no ranks")
    width = _transformed(peers.ranks, len(peers.ratios))
    for layer in peers.layers:
        _hold(_is_array(layer, width + 1, None), "the layers of its encoder do not fit")
        width = layer.shape[1]
    _hold(
        _is_array(peers.centres, None, width) and _is_rising(peers.years), "its clusters do not fit"
    )
    shape = len(peers.centres), len(peers.years)
    are_tables = all(_is_array(table, *shape) for table in (*peers.means, peers.counts))
    _hold(
        isinstance(peers.means, PeerMeans) and are_tables and all(shape),
        "its peers' means do not fit",
    )


def _check_scale(scale: Any) -> None:
    _hold(isinstance(scale, Scale) and _are_texts(scale.grades), "it has no scale")
    count = len(scale.grades)
    _hold(
        0 < count <= MOST_GRADES and _is_array(scale.ceilings, count), "its grades have no ceilings"
    )
    _hold(_is_rising(scale.ceilings) and scale.ceilings[-1] == 1, "its scale does not rise to 1")
    _hold(
        scale.premia is None or _is_array(scale.premia, count), "its premia do not fit its grades"
    )


def _check_curves(curves: Sequence[Any], count: int) -> None:
    _hold(len(curves) == count, f"it has {len(curves)} curves for {count} inputs")
    for curve in curves:
        _hold(isinstance(curve, Curve) and _is_rising(curve.knots), "a curve's knots do not rise")
        fits = 0 < len(curve.knots) <= MOST_KNOTS and _is_array(curve.values, len(curve.knots))
        _hold(fits and isinstance(curve.missing, Real), "a curve's values do not fit its knots")


def _transformed(transform: Any, features: int) -> int:
    """Check a transform of this many `features`, and return the number of its outputs."""
    if transform is None:
        return features
    if isinstance(transform, Ranks):
        _check_curves(transform.curves, features)
        _hold(all(_is_number(curve.missing) for curve in transform.curves), "a rank is no number")
        _hold(_are_positions(transform.flagged, features), "a flag has no feature")
        _hold(len(transform.flagged) <= features, "it has more flags than features")
        return features + len(transform.flagged)
    _hold(isinstance(transform, Woe) and transform.binnings, "its transform is unknown")
    for binning in transform.binnings:
        _hold(isinstance(binning, Binning) and 1 <= len(binning.axes) <= 2, "a binning has no axis")
        slots, bins = 1, len(binning.labels)
        for axis in binning.axes:
            _hold(
                isinstance(axis, Axis) and _are_positions([axis.feature], features),
                "a bin has no feature",
            )
            _hold(_is_rising(axis.splits) and axis.special.ndim == 1, "a bin's splits do not rise")
            slots *= axis.size
        _hold(_are_indices(binning.bin_of, slots, bins), "a slot has no bin")
        for counts in (binning.good, binning.bad):
            has_counts = _is_array(counts, bins) and counts.min() >= 0 and counts.sum() > 0
            _hold(has_counts, "a bin has no counts")
    return len(transform.binnings)


def _check_classifier(classifier: Any, inputs: int) -> None:
    match classifier:
        case scorers.Linear(weights, intercept):
            _hold(_is_array(weights, inputs), f"its weights do not fit its {inputs} inputs")
        case scorers.Additive(curves, intercept):
            _check_curves(curves, inputs)
            _hold(
                all(_is_number(curve.missing) for curve in curves), "a curve has no value for NaN"
            )
        case scorers.Trees(Forest() as forest, intercept):
            _check_forest(forest, inputs)
        case scorers.Kernel(Expansion(intercept=intercept) as expansion):
            _check_expansion(expansion, inputs)
        case Hybrid():
            _check_hybrid(classifier, inputs)
            return
        case _:
            raise ValueError("its classifier is unknown")
    _hold(_is_number(intercept), "its intercept is no number")


def _check_hybrid(hybrid: Hybrid, inputs: int) -> None:
    parts = [part for part in hybrid.parts if part is not None]
    _hold(len(hybrid.parts) == len(PARTS) and parts, "its sub-models are missing")
    _hold(
        _are_positions([*hybrid.priced, *hybrid.accounts], inputs),
        "a sub-model reads a feature that the model lacks",
    )
    _hold(1 <= hybrid.years <= MOST_YEARS, "its horizon is out of range")
    for part in parts:
        _hold(
            isinstance(part, HybridPart) and isinstance(part.moments, Moments),
            "one of its sub-models has the wrong type",
        )
        terms, hazards, (mean, covariance) = len(part.features), 2 * hybrid.years, part.moments
        is_distinct = terms > 0 and len(set(part.features)) == terms
        _hold(is_distinct and _are_positions(part.features, inputs), "a curve has no feature")
        _check_curves(part.curves, terms)
        _hold(not any(np.isinf(curve.missing) for curve in part.curves), "a curve is infinite")
        fits = _is_array(part.weights, terms, hazards) and _is_array(part.intercepts, hazards)
        _hold(fits, "its weights do not fit its curves")
        fits = _is_array(mean, terms) and _is_array(covariance, terms, terms)
        is_symmetric = fits and np.allclose(covariance, covariance.T)
        _hold(is_symmetric and np.linalg.eigvalsh(covariance)[0] > -1e-9, "its moments are unsound")
        if part.slope is not None:
            _check_curves([part.slope], 1)
            _hold(hybrid.size is not None and _is_number(part.slope.missing), "a slope has no size")
    _hold(
        hybrid.size is None or _are_positions([hybrid.size], inputs),
        "its measure of size is not one of its features",
    )
    if hybrid.floor is not None:
        _check_floor(hybrid, inputs)


def _check_floor(hybrid: Hybrid, inputs: int) -> None:
    floor, size_free = hybrid.floor, hybrid.size_free
    _hold(isinstance(floor, Floor) and hybrid.size is not None, "its floor has no size")
    assert floor
    assert size_free
    _check_hybrid(size_free, inputs)
    _check_curves([floor.share], 1)
    has_same_parts = list(map(bool, floor.parts)) == list(map(bool, hybrid.parts))
    _hold(
        has_same_parts and size_free.years == hybrid.years, "its floor does not fit its sub-models"
    )


def _check_forest(forest: Forest, inputs: int) -> None:
    nodes = len(forest.feature)
    _hold(_are_indices(forest.feature, nodes, inputs), "a tree asks for a feature that it lacks")
    in_range = _are_indices(forest.roots, None, nodes) and _are_indices(
        forest.children, 3 * nodes, nodes
    )
    _hold(in_range and len(forest.roots), "a tree refers to a node that it lacks")
    steps = forest.children.reshape(nodes, 3) - np.arange(nodes)[:, None]
    is_leaf = (steps == 0).all(axis=1)
    _hold((is_leaf | (steps > 0).all(axis=1)).all(), "a tree leads backward")
    # A threshold may be infinite, to separate missing values from all others.
    _hold(
        forest.threshold.shape == (nodes,) and _is_array(forest.threshold[is_leaf], None),
        "a leaf has no value",
    )


def _check_expansion(expansion: Expansion, inputs: int) -> None:
    space, centres = expansion.space, expansion.centres
    fits = _is_array(centres, None, inputs) and _is_array(expansion.weights, len(centres))
    _hold(fits, "its support vectors do not fit its inputs")
    scale = np.asarray(space.scale)
    fits = _is_array(space.origin, inputs) and (_is_array(scale) or _is_array(scale, inputs, None))
    _hold(fits and _is_number(space.constant), "its kernel does not fit its inputs")
    is_known = type(space.shape) is int and space.shape in (GAUSSIAN, LAPLACE, POLYNOMIAL, SIGMOID)
    _hold(is_known and _are_positions([space.degree - 1], HIGHEST_DEGREE), "its kernel is unknown")


def _check_calibration(predictor: Predictor, kind: str) -> None:
    curve = predictor.calibration.log_odds
    if curve is None:  # then the score must be a PD
        plain = predictor.pipeline.classifier
        is_plain = isinstance(plain, scorers.Linear) and [*plain.weights, plain.intercept] == [1, 0]
        _hold(kind == "peers" and is_plain, "it has no calibration")
    else:
        _check_curves([curve], 1)
        _hold(_is_rising(np.round(curve.values, 9)), "its PD falls as its score rises")
