"""Fitting a hybrid's later years, in which a firm may default or leave."""

from dataclasses import replace

import numpy as np

from obligor.errors import InputError
from obligor.models.hybrid import Hybrid, HybridPart
from obligor.training.bounded_logit import Prior, fit_bounded_logit, joined, ridge, thinned
from obligor.training.event_history import EventHistory
from obligor.training.hybrid import (
    FEWEST_DEFAULTS,
    LEAST_WEIGHT,
    LISTING_SPREAD,
    Firms,
    firms_of_parts,
    terms_of,
)
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.svm.designs import PlainDesign

YEARLY_SPREAD = 0.15  # of the prior on log-odds, for a curve's change in a year
SPREAD_ROWS = 200_000  # at most, to measure how much each curve varies


def with_later_years(
    hybrid: Hybrid, x: np.ndarray, rows: np.ndarray, events: EventHistory, years: int, seed: int
) -> Hybrid:
    """Return the hybrid with hazards of default and of leaving for each year up to `years`.

    The curves keep their shapes. Each hazard gets its own weights for the curves.
    """
    for year in range(2, years + 1):
        if (defaults := int(np.nansum(events.default_in(year)[rows]))) < FEWEST_DEFAULTS:
            raise InputError(
                f"{defaults} training rows are followed by a default in year {year}, but at least "
                f"{FEWEST_DEFAULTS} are needed to fit that year. Ask for --horizons up to "
                f"{year - 1}, or give a longer history."
            )
    firms = firms_of_parts(x, rows, hybrid.priced, hybrid.accounts)
    return hybrid.with_parts(
        lambda code, part: _with_later_years(part, hybrid.size, x, firms[code], events, years, seed)
    )


def _with_later_years(
    part: HybridPart,
    size: int | None,
    x: np.ndarray,
    firms: Firms,
    events: EventHistory,
    years: int,
    seed: int,
) -> HybridPart:
    events = events.of(firms.rows)
    some = firms.rows[:: 1 + len(firms.rows) // SPREAD_ROWS]
    variances = terms_of(part, size, x, some).var(axis=1)
    precision = np.diag(np.maximum(variances, 1e-6) / YEARLY_SPREAD**2)
    weights, intercepts = np.tile(part.weights, years), np.tile(part.intercepts, years)
    for hazard in range(1, 2 * years - 1):  # nothing depends on who leaves in the last year
        year, is_leaving = 1 + hazard // 2, hazard % 2 == 1
        y = events.leaves_in(year) if is_leaving else events.default_in(year)
        if not len(rows := np.flatnonzero(~np.isnan(y))):
            raise InputError(
                f"No listed firm, or no firm with accounts, is followed through year {year}. Ask "
                "for shorter --horizons, or give a longer history."
            )
        kept, counts = thinned(y[rows], seed)
        rows = rows[kept]
        values = terms_of(part, size, x, firms.rows[rows])
        design = PlainDesign(HOST, np.ascontiguousarray(np.hstack([values.T, firms.listing[rows]])))
        least = np.full(len(values), -np.inf if is_leaving else LEAST_WEIGHT)
        # The first year's hazard of leaving has no predecessor, so it stays near its own start.
        last_year = hazard - 2 if hazard >= 2 else hazard
        near_last_year = Prior(weights[:, last_year], precision, least)
        prior = joined([near_last_year, ridge(firms.listing.shape[1], LISTING_SPREAD)])
        found, intercepts[hazard] = fit_bounded_logit(design, y[rows], counts, prior)
        weights[:, hazard] = found[: len(values)]
    return replace(part, weights=weights, intercepts=intercepts)
