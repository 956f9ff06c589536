"""Fitting the curves of a hybrid model, and then its later years."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from obligor.errors import InputError
from obligor.models.hybrid import LISTED, MARKET, PARTS, PRIVATE, Hybrid, HybridPart, all_of
from obligor.models.market_features import is_of_market, is_priced, needs_accounts
from obligor.models.missing_terms import Moments
from obligor.training import splines
from obligor.training.bounded_logit import Prior, fit_bounded_logit, thinned
from obligor.training.event_history import EventHistory
from obligor.training.hybrid_features import sign_of
from obligor.training.tasks import Task, TrainedClassifier
from obligor_kernels.backend import Backend
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.curves import Curve, curve_table, each_curve
from obligor_kernels.svm.designs import CurveDesign, PlainDesign, positions_on
from obligor_kernels.svm.primal import Design

FEWEST_DEFAULTS = 10  # for a part beside a fuller one, or for a later year
FEWEST_GAPS = 20  # to learn what it means that a feature is missing
LEAST_RISE = 0.005  # of each ramp of a monotone curve, so that worse news always raises the PD
LEAST_WEIGHT = 0.05  # of a curve in a later year's default
# Of the prior on log-odds: for a gap, for being listed, and for a curve's change in a year.
GAP_SPREAD, LISTING_SPREAD, YEARLY_SPREAD = 1.0, 0.3, 0.15


class _Firms(NamedTuple):
    """The rows that a part learns from."""

    rows: np.ndarray
    listing: np.ndarray  # a column of flags, or none: the private part takes private firms' level


def fit_hybrid(task: Task, rows: np.ndarray | None = None) -> TrainedClassifier:
    """Fit to some `rows` of the task, or to all."""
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
    firms = _firms_of_parts(x, rows, priced, accounts)
    events = {code: task.y[firms[code].rows].sum() for code in features if features[code]}
    if not events:
        raise InputError("No feature has a value in the training rows.")
    enough = min(FEWEST_DEFAULTS, max(events.values()) / 2)
    parts = [
        _fit_part(task, features[code], firms[code]) if events.get(code, -1) > enough else None
        for code in range(len(PARTS))
    ]
    if not any(parts):
        raise InputError("No training row with a feature has defaulted. Check the labels.")
    hybrid = Hybrid(parts, priced if parts[LISTED] or parts[MARKET] else [], accounts)
    return TrainedClassifier(hybrid, {"importance": _importance(hybrid, names, x, rows)})


def _firms_of_parts(
    x: np.ndarray, rows: np.ndarray, priced: Sequence[int], accounts: Sequence[int]
) -> dict[int, _Firms]:
    """Each part learns from all the firms that allow it, also those that a fuller one serves."""
    missing = np.isnan(x)
    is_listed, has_accounts = (~all_of(list(missing), which)[rows] for which in (priced, accounts))
    firms = {}
    for code, inside in enumerate((is_listed & has_accounts, is_listed, has_accounts)):
        flags = is_listed[inside, None]
        is_mixed = flags.any() and not flags.all()
        firms[code] = _Firms(rows[inside], flags[:, : int(is_mixed)])
    return firms


def _fit_part(task: Task, features: list[int], firms: _Firms) -> HybridPart:
    kept, counts = thinned(task.y[firms.rows], task.seed)
    rows, listing = firms.rows[kept], firms.listing[kept]
    columns = np.empty((len(features) + listing.shape[1], len(rows)))
    present: list[int] = []
    for k in features:
        columns[len(present)] = task.x[:, k][rows]
        if not np.isnan(columns[len(present)]).all():
            present.append(k)
    columns = columns[: len(present) + listing.shape[1]]
    columns[len(present) :] = listing.T
    terms = [_Term.of(task, k, values) for k, values in zip(present, columns, strict=False)]
    priors = [term.prior for term in terms] + [_ridge(listing.shape[1], LISTING_SPREAD)]
    design = _design(task.backend, terms, columns)
    weights, intercept = fit_bounded_logit(design, task.y[rows], counts, _joined(priors))

    shares = np.split(weights, np.cumsum([len(prior.centre) for prior in priors[:-1]]))
    curves = list(map(_Term.curve, terms, shares))
    sums = task.backend.to_host(design.scores(weights))
    del design  # which is as large as `columns`, and as `values`
    values = _values_of(curves, columns[: len(present)])
    del columns
    return _one_year_part(present, curves, values, intercept, sums, counts)


def _design(backend: Backend, terms: Sequence["_Term"], columns: np.ndarray) -> Design:
    """Columns beyond the terms' are flags."""
    flags = len(columns) - len(terms)
    knots = [term.basis.knots for term in terms] + [np.arange(2.0)] * flags
    tables = [term.table for term in terms] + [np.array([[0.0], [1.0]])] * flags
    return CurveDesign(backend, positions_on(backend, knots, columns), tables)


def _one_year_part(
    features: Sequence[int],
    curves: Sequence[Curve],
    values: np.ndarray,
    intercept: float,
    sums: np.ndarray,
    counts: np.ndarray,
) -> HybridPart:
    """`values` has a row for each curve, and is overwritten."""
    pd = special.expit(sums + intercept)
    importance = counts * pd * (1 - pd)
    shares = importance / importance.sum()
    values -= (means := values @ shares)[:, None]
    values *= np.sqrt(shares)
    return HybridPart(
        list(features),
        curves,
        np.tile([1.0, 0.0], (len(curves), 1)),
        np.array([intercept, 0.0]),
        Moments(means, values @ values.T),
    )


def on_the_scale_of(
    hybrid: Hybrid, x: np.ndarray, rows: np.ndarray, pds: np.ndarray, seed: int
) -> Hybrid:
    """Each part keeps its ranking, and takes the level and the spread of the PDs of `rows`."""

    def rescaled(part: HybridPart, rows: np.ndarray) -> HybridPart:
        rows = rows[~np.isnan(pds[rows])]
        kept, counts = thinned(pds[rows], seed)
        values = _values_of(part.curves, _picked(x, part.features, rows[kept]))
        sums = values.sum(axis=0)
        prior = Prior(np.zeros(1), np.zeros((1, 1)), np.array([LEAST_WEIGHT]))
        (slope,), intercept = fit_bounded_logit(
            PlainDesign(HOST, sums[:, None]), pds[rows[kept]], counts, prior
        )
        curves = [Curve(c.knots, slope * c.values, slope * c.missing) for c in part.curves]
        values *= slope
        return _one_year_part(part.features, curves, values, intercept, slope * sums, counts)

    firms = _firms_of_parts(x, rows, hybrid.priced, hybrid.accounts)
    parts = [part and rescaled(part, firms[code].rows) for code, part in enumerate(hybrid.parts)]
    return replace(hybrid, parts=parts)


class _Term(NamedTuple):
    """One feature's share of the design, and of the prior."""

    basis: splines.Basis
    has_gaps: bool
    prior: Prior

    @classmethod
    def of(cls, task: Task, feature: int, values: np.ndarray) -> "_Term":
        name, has_gaps = task.names[feature], np.isnan(values).sum() >= FEWEST_GAPS
        if name in task.categories:
            basis = splines.levels(values, count := len(task.categories[name]))
            prior = _ridge(count, LISTING_SPREAD)
        else:
            basis, sign = splines.ramps(values), sign_of(name)
            basis = basis._replace(shapes=basis.shapes * (-sign or 1))
            same = np.eye(splines.RAMPS)
            bends = np.diff(same, axis=0)
            precision = task.settings["ridge"] * same + task.settings["smoothing"] * bends.T @ bends
            least = np.full(len(same), LEAST_RISE if sign else -np.inf)
            prior = Prior(np.zeros(len(same)), precision, least)
        return cls(basis, bool(has_gaps), _joined([prior, _ridge(int(has_gaps), GAP_SPREAD)]))

    @property
    def table(self) -> np.ndarray:
        """Its features at each knot, and then for a missing value."""
        return linalg.block_diag(self.basis.shapes, np.ones((1, int(self.has_gaps))))

    def curve(self, weights: np.ndarray) -> Curve:
        knots, shapes = self.basis
        missing = float(weights[-1]) if self.has_gaps else np.nan
        return Curve(knots, shapes @ weights[: shapes.shape[1]], missing)


def _ridge(count: int, spread: float) -> Prior:
    return Prior(np.zeros(count), np.eye(count) / spread**2, np.full(count, -np.inf))


def _joined(priors: Sequence[Prior]) -> Prior:
    centres, precisions, least = zip(*priors, strict=True)
    return Prior(np.concatenate(centres), linalg.block_diag(*precisions), np.concatenate(least))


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
    """Each curve's spread among the part's firms, as a share of all."""
    shares: dict[int, dict[str, float]] = {}
    some = rows[:: 1 + len(rows) // 50_000]
    for code, firms in _firms_of_parts(x, some, hybrid.priced, hybrid.accounts).items():
        if (part := hybrid.parts[code]) and len(firms.rows):
            spreads = _values_of(part.curves, _picked(x, part.features, firms.rows)).std(axis=1)
            for k, spread in zip(part.features, spreads / (spreads.sum() or 1), strict=True):
                shares.setdefault(k, {})[f"{PARTS[code]}_importance"] = float(spread)
    columns = list(dict.fromkeys(column for row in shares.values() for column in row))
    directions = {1: "safer", -1: "riskier", 0: "either"}
    return [
        {"feature": names[k], "higher_is": directions[sign_of(names[k])]}
        | {column: shares[k].get(column) for column in columns}
        for k in sorted(shares, key=lambda k: -next(iter(shares[k].values())))
    ]


def with_later_years(
    hybrid: Hybrid, x: np.ndarray, rows: np.ndarray, events: EventHistory, years: int, seed: int
) -> Hybrid:
    """The curves keep their shapes. Each year's default and leaving weigh them anew."""
    for year in range(2, years + 1):
        if (defaults := int(np.nansum(events.default_in(year)[rows]))) < FEWEST_DEFAULTS:
            raise InputError(
                f"{defaults} training rows are followed by a default in year {year}, and it takes "
                f"{FEWEST_DEFAULTS}. Ask for --horizons up to {year - 1}, or give a longer history."
            )
    firms = _firms_of_parts(x, rows, hybrid.priced, hybrid.accounts)
    parts = [
        part and _with_later_years(part, x, firms[code], events, years, seed)
        for code, part in enumerate(hybrid.parts)
    ]
    return replace(hybrid, parts=parts)


def _with_later_years(
    part: HybridPart, x: np.ndarray, firms: _Firms, events: EventHistory, years: int, seed: int
) -> HybridPart:
    events = events.of(firms.rows)
    variances = [
        _values_of([curve], _picked(x, [k], firms.rows)).var()
        for k, curve in zip(part.features, part.curves, strict=True)
    ]
    precision = np.diag(np.maximum(variances, 1e-6) / YEARLY_SPREAD**2)
    weights, intercepts = np.tile(part.weights, years), np.tile(part.intercepts, years)
    for hazard in range(1, 2 * years - 1):  # nothing depends on who leaves in the last year
        year, is_leaving = 1 + hazard // 2, hazard % 2
        y = events.leaves_in(year) if is_leaving else events.default_in(year)
        if not len(rows := np.flatnonzero(~np.isnan(y))):
            raise InputError(
                f"No listed firm, or no firm with accounts, is followed through year {year}. Ask "
                "for shorter --horizons, or give a longer history."
            )
        kept, counts = thinned(y[rows], seed)
        rows = rows[kept]
        values = _values_of(part.curves, _picked(x, part.features, firms.rows[rows]))
        design = PlainDesign(HOST, np.ascontiguousarray(np.hstack([values.T, firms.listing[rows]])))
        least = np.full(len(values), -np.inf if is_leaving else LEAST_WEIGHT)
        near_last_year = Prior(weights[:, max(hazard - 2, is_leaving)], precision, least)
        prior = _joined([near_last_year, _ridge(firms.listing.shape[1], LISTING_SPREAD)])
        found, intercepts[hazard] = fit_bounded_logit(design, y[rows], counts, prior)
        weights[:, hazard] = found[: len(values)]
    return replace(part, weights=weights, intercepts=intercepts)
