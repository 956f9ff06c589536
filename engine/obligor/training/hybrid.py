"""Fitting the curves of a hybrid model to the first year's defaults."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from obligor.errors import InputError
from obligor.models.hybrid import LISTED, MARKET, PARTS, PRIVATE, Floor, Hybrid, HybridPart, all_of
from obligor.models.market_features import is_of_market, is_priced, needs_accounts
from obligor.models.missing_terms import Moments
from obligor.training import size_slope, splines
from obligor.training.bounded_logit import Prior, Rises, fit_bounded_logit, joined, ridge, thinned
from obligor.training.coherence import teachable
from obligor.training.hybrid_features import SIZE, SIZES, sign_of
from obligor.training.tasks import EventPairs, Task, TrainedClassifier
from obligor_kernels.backend import Backend
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.curves import Curve, curve_table, each_curve
from obligor_kernels.svm.designs import CurveDesign, PlainDesign, positions_on
from obligor_kernels.svm.primal import Design

FEWEST_DEFAULTS = 10  # needed to fit a sub-model beside a fuller one, or a later year
FEWEST_GAPS = 20  # missing values that a feature needs to get a coefficient for being missing
LEAST_RISE = 0.005  # of each ramp of a monotone curve, so that worse news always raises the PD
LEAST_WEIGHT = 0.05  # of a curve in a later year's default
# Standard deviations of the priors, in log-odds: for a missing value, for being listed, and for
# each of the three weights of size.
GAP_SPREAD, LISTING_SPREAD, SIZE_SPREAD = 1.0, 0.3, 1.0
EVENT_WEIGHT = 150.0  # the penalty on the events' mean squared shortfall, per default
FLOOR_FADES = 3.0  # the floor vanishes at this multiple of the size up to which it holds in full


class Firms(NamedTuple):
    """The rows that a sub-model learns from."""

    rows: np.ndarray
    # A column that flags listed firms, or no column unless both kinds are present. The flag lets
    # the private sub-model take its level from the private firms.
    listing: np.ndarray


class _Curves(NamedTuple):
    """The curves of a sub-model, before the sub-model has its weights for each year."""

    features: Sequence[int]
    curves: Sequence[Curve]
    slope: Curve | None


def fit_hybrid(task: Task, rows: np.ndarray | None = None) -> TrainedClassifier:
    """Fit a hybrid's first year to these `rows` of the task, or to all rows if None."""
    names, x = task.names, task.x.T
    rows = np.arange(len(task.y)) if rows is None else rows
    known = [k for k in range(len(names)) if not np.isnan(x[k])[rows].all()]
    priced = [k for k in known if is_priced(names[k])]
    market = [k for k in known if is_of_market(names[k])] if priced else []
    accounts = [k for k in known if k not in market]
    features = {
        LISTED: [*market, *accounts] if market and accounts else [],
        MARKET: [k for k in market if not (accounts and needs_accounts(names[k]))],
        PRIVATE: accounts,
    }
    firms = firms_of_parts(x, rows, priced, accounts)
    events = {code: task.y[firms[code].rows].sum() for code in features if features[code]}
    if not events:
        raise InputError("No feature has a value in the training rows.")
    enough = min(FEWEST_DEFAULTS, max(events.values()) / 2)
    codes = [code for code, count in events.items() if count > enough]
    if not codes:
        raise InputError("No training row with a feature has defaulted. Check the labels.")
    size = names.index(SIZE) if SIZE in (names[k] for k in accounts) else None
    pairs = {}
    if task.pairs and task.settings["events"]:
        theirs = firms_of_parts(task.pairs.safer, np.arange(len(task.pairs.rows)), priced, accounts)
        pairs = {code: task.pairs.where(theirs[code].rows) for code in (LISTED, PRIVATE)}

    def parts_without(left_out: Sequence[str]) -> list[HybridPart | None]:
        kept = {code: [k for k in features[code] if names[k] not in left_out] for code in codes}
        return [
            _fit_part(task, kept[code], firms[code], size, pairs.get(code))
            if kept.get(code)
            else None
            for code in range(len(PARTS))
        ]

    parts = parts_without(())
    hybrid = Hybrid(parts, priced if parts[LISTED] or parts[MARKET] else [], accounts, size)
    if smallest := task.settings["floor"]:
        size_free = parts_without(SIZES)
        if size is None or list(map(bool, size_free)) != list(map(bool, parts)):
            raise InputError(f"The setting floor needs {SIZE} and other features. Leave it out.")
        share = Curve(np.log([smallest, FLOOR_FADES * smallest]), np.array([1.0, 0.0]))
        hybrid = replace(hybrid, floor=Floor(size_free, share))
    return TrainedClassifier(hybrid, {"importance": _importance(hybrid, names, x, rows)})


def firms_of_parts(
    x: np.ndarray, rows: np.ndarray, priced: Sequence[int], accounts: Sequence[int]
) -> dict[int, Firms]:
    """Return the firms that each sub-model learns from, by the sub-model's code.

    A sub-model learns from every firm that has its features, even if a fuller one scores the firm.
    """
    missing = np.isnan(x)
    is_listed, has_accounts = (~all_of(list(missing), which)[rows] for which in (priced, accounts))
    firms = {}
    for code, inside in enumerate((is_listed & has_accounts, is_listed, has_accounts)):
        flags = is_listed[inside, None]
        is_mixed = flags.any() and not flags.all()
        listing = flags if is_mixed else flags[:, :0]
        firms[code] = Firms(rows[inside], listing)
    return firms


def _fit_part(
    task: Task, features: list[int], firms: Firms, size: int | None, pairs: EventPairs | None
) -> HybridPart:
    kept, counts = thinned(task.y[firms.rows], task.seed)
    rows, listing, x = firms.rows[kept], firms.listing[kept], task.x.T
    if task.weights is not None:
        counts = counts * task.weights[rows]
    features = [k for k in features if not np.isnan(x[k][rows]).all()]
    has_slope = bool(task.settings["size_slope"]) and size in features and len(features) > 1
    if has_slope:
        features.sort(key=lambda k: k == size)  # size comes last
    terms = [_CurveBasis.of(task, k, x[k][rows], has_slope and k == size) for k in features]
    priors = [term.prior for term in terms] + [ridge(listing.shape[1], LISTING_SPREAD)]
    priors.append(ridge(1 if has_slope else 0, SIZE_SPREAD))

    def design_of(columns: np.ndarray, flags: np.ndarray) -> Design:
        return _design(task.backend, terms, columns, flags, has_slope)

    design, y, rises = design_of(_picked(x, features, rows), listing.T), task.y[rows], None
    signs = {k: sign_of(task.names[k]) for k in features if task.names[k] not in task.categories}
    knots = {k: term.basis.knots for k, term in zip(features, terms, strict=True)}
    if pairs and len((pairs := teachable(pairs, signs, knots)).rows):
        no_flags = np.zeros((listing.shape[1], len(pairs.rows)))
        sides = (design_of(side[features], no_flags) for side in (pairs.safer, pairs.riskier))
        weight = task.settings["events"] * EVENT_WEIGHT * float(counts @ y) / len(pairs.rows)
        rises = Rises(next(sides), next(sides), pairs.least, weight)
    weights, intercept = fit_bounded_logit(design, y, counts, joined(priors), rises)
    sums = task.backend.to_host(design.scores(weights))
    del design  # it takes as much memory as the terms' values, which come next

    shares = np.split(weights, np.cumsum([len(prior.centre) for prior in priors[:-1]]))
    curves = list(map(_CurveBasis.curve, terms, shares))
    slope = size_slope.slope_curve(curves[-1].knots, weights[-1]) if has_slope else None
    part = _Curves(features, curves, slope)
    return _one_year_part(part, terms_of(part, size, x, rows), intercept, sums, counts)


def _design(
    backend: Backend,
    terms: Sequence["_CurveBasis"],
    columns: np.ndarray,
    flags: np.ndarray,
    has_slope: bool,
) -> Design:
    """Return the design of these terms. If there is a slope, the last term is that of size."""
    knots = [term.basis.knots for term in terms] + [np.arange(2.0)] * len(flags)
    tables = [term.table for term in terms] + [np.array([[0.0], [1.0]])] * len(flags)
    positions = positions_on(backend, knots, np.vstack([columns, flags]) if len(flags) else columns)
    if not has_slope:
        return CurveDesign(backend, positions, tables)
    size = len(terms) - 1
    return size_slope.SizedDesign(
        backend,
        CurveDesign(backend, positions[:size], tables[:size]),
        CurveDesign(backend, positions[size:], tables[size:]),
        backend.asarray(size_slope.decades_of(columns[size], knots[size])),
    )


def _one_year_part(
    part: _Curves,
    values: np.ndarray,
    intercept: float,
    sums: np.ndarray,
    counts: np.ndarray,
) -> HybridPart:
    """Return a sub-model for one year, with the moments of its terms among the training rows.

    `values` has a row for each curve, and is overwritten.
    """
    pd = special.expit(sums + intercept)
    importance = counts * pd * (1 - pd)
    shares = importance / importance.sum()
    values -= (means := values @ shares)[:, None]
    values *= np.sqrt(shares)
    return HybridPart(
        list(part.features),
        part.curves,
        np.tile([1.0, 0.0], (len(part.curves), 1)),
        np.array([intercept, 0.0]),
        Moments(means, values @ values.T),
        part.slope,
    )


def on_the_scale_of(
    hybrid: Hybrid,
    x: np.ndarray,
    rows: np.ndarray,
    pds: np.ndarray,
    seed: int,
    weights: np.ndarray | None = None,
) -> Hybrid:
    """Return the hybrid with each sub-model rescaled to the level and spread of `pds` in `rows`.

    Each sub-model keeps its ranking of the firms.
    """

    firms = firms_of_parts(x, rows, hybrid.priced, hybrid.accounts)

    def rescaled(code: int, part: HybridPart) -> HybridPart:
        rows = firms[code].rows[~np.isnan(pds[firms[code].rows])]
        kept, counts = thinned(pds[rows], seed)
        counts = counts if weights is None else counts * weights[rows[kept]]
        values = terms_of(part, hybrid.size, x, rows[kept])
        sums = values.sum(axis=0)
        prior = Prior(np.zeros(1), np.zeros((1, 1)), np.array([LEAST_WEIGHT]))
        (slope,), intercept = fit_bounded_logit(
            PlainDesign(HOST, sums[:, None]), pds[rows[kept]], counts, prior
        )
        curves = [Curve(c.knots, slope * c.values, slope * c.missing) for c in part.curves]
        values *= slope
        steeper = _Curves(part.features, curves, part.slope)
        return _one_year_part(steeper, values, intercept, slope * sums, counts)

    return hybrid.with_parts(rescaled)


class _CurveBasis(NamedTuple):
    """One feature's columns in the design matrix, with the prior on their weights."""

    basis: splines.Basis
    has_gaps: bool
    prior: Prior

    @classmethod
    def of(cls, task: Task, feature: int, values: np.ndarray, is_level: bool) -> "_CurveBasis":
        name, has_gaps = task.names[feature], np.isnan(values).sum() >= FEWEST_GAPS
        if is_level:
            basis, prior = size_slope.level_basis(values), ridge(2, SIZE_SPREAD)
        elif name in task.categories:
            basis = splines.levels(values, count := len(task.categories[name]))
            prior = ridge(count, LISTING_SPREAD)
        else:
            basis, sign = splines.ramps(values), sign_of(name)
            basis = basis._replace(shapes=basis.shapes * (-sign or 1))
            same = np.eye(splines.RAMPS)
            bends = np.diff(same, axis=0)
            precision = task.settings["ridge"] * same + task.settings["smoothing"] * bends.T @ bends
            least = np.full(len(same), LEAST_RISE if sign else -np.inf)
            prior = Prior(np.zeros(len(same)), precision, least)
        gap_prior = ridge(1 if has_gaps else 0, GAP_SPREAD)
        return cls(basis, bool(has_gaps), joined([prior, gap_prior]))

    @property
    def table(self) -> np.ndarray:
        """Return the term's design columns, with a row for each knot and a last row for missing."""
        gap_columns = 1 if self.has_gaps else 0
        return linalg.block_diag(self.basis.shapes, np.ones((1, gap_columns)))

    def curve(self, weights: np.ndarray) -> Curve:
        knots, shapes = self.basis
        missing = float(weights[-1]) if self.has_gaps else np.nan
        return Curve(knots, shapes @ weights[: shapes.shape[1]], missing)


def terms_of(
    part: HybridPart | _Curves, size: int | None, x: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """Return what each curve adds to the log-odds of these rows, the slope included."""
    values = _values_of(part.curves, _picked(x, part.features, rows))
    if part.slope:
        [slopes] = _values_of([part.slope], x[size][rows][None])
        for feature, own in zip(part.features, values, strict=True):
            if feature != size:
                own *= slopes
    return values


def _values_of(curves: Sequence[Curve], x: np.ndarray) -> np.ndarray:
    return np.nan_to_num(each_curve(HOST, curve_table(HOST, curves), x), copy=False)


def _picked(x: np.ndarray, features: Sequence[int], rows: np.ndarray) -> np.ndarray:
    """Return some features of some rows, without a copy of all features or of all rows."""
    picked = np.empty((len(features), len(rows)))
    for k, place in zip(features, picked, strict=True):
        place[:] = x[k][rows]
    return picked


def _importance(
    hybrid: Hybrid, names: Sequence[str], x: np.ndarray, rows: np.ndarray
) -> list[dict[str, object]]:
    """Return a table of each feature's importance in each sub-model.

    The importance is the standard deviation of the feature's curve among the sub-model's firms, as
    a share of the sum over all the sub-model's curves.
    """
    shares: dict[int, dict[str, float]] = {}
    some = rows[:: 1 + len(rows) // 50_000]
    for code, firms in firms_of_parts(x, some, hybrid.priced, hybrid.accounts).items():
        if (part := hybrid.parts[code]) and len(firms.rows):
            spreads = terms_of(part, hybrid.size, x, firms.rows).std(axis=1)
            for k, spread in zip(part.features, spreads / (spreads.sum() or 1), strict=True):
                shares.setdefault(k, {})[f"{PARTS[code]}_importance"] = float(spread)
    columns = list(dict.fromkeys(column for row in shares.values() for column in row))
    directions = {1: "safer", -1: "riskier", 0: "either"}
    return [
        {"feature": names[k], "higher_is": directions[sign_of(names[k])]}
        | {column: shares[k].get(column) for column in columns}
        for k in sorted(shares, key=lambda k: -next(iter(shares[k].values())))
    ]
