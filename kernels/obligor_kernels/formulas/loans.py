"""One loan: its loss given default under a scenario, and its expected loss until it matures."""

import math
from typing import Any, NamedTuple

from obligor_kernels.formulas.primitives import (
    Real,
    any_lane,
    at_least,
    at_most,
    exp,
    formula,
    log,
    normal_cdf,
    sqrt,
    take,
    where,
)

# The rows of a table of loans. RISK is Frye and Jacobs' k, and INTEREST is ln(1 + discount rate).
EAD, LGD, TERM, RISK, YEARS, INTEREST, FIGURES = range(7)


class Outlook(NamedTuple):
    """Distances, that is -Φ⁻¹ of a one-year PD, with a column for each borrower."""

    today: Any
    stressed: Any
    forward: Any  # a row for each year, of those that reach it; the last goes on for ever


class Stretch(NamedTuple):
    """Of time, in years from today, during which one step of a scenario holds."""

    start: float
    stop: float
    downturn_lgd: bool


class Lives(NamedTuple):
    """For each loan."""

    borrower: Any
    lgd_shift: Any  # or one for all
    survival: Any  # so far, as is the next
    loss: Any


@formula
def lgd_risk(distance: Real, distance_of_loss: Real, correlation: Real) -> Real:
    """Frye and Jacobs (2012), from the distances of the PD and of PD × LGD."""
    return (distance_of_loss - distance) / sqrt(1.0 - correlation)


@formula
def frye_jacobs(pd: Real, distance: Real, risk: Real) -> Real:
    """The LGD in a year whose default rate is `pd`."""
    return normal_cdf(-distance - risk) / pd


@formula
def stressed_lgd(
    lgd: Real, risk: Real, pd: Real, distance: Real, shift: Real, in_downturn: bool
) -> Real:
    """Frye and Jacobs give less than the mean LGD in a usual year, so that stands as a floor."""
    if in_downturn:
        conditional = frye_jacobs(pd, distance, risk)
        lgd = where(conditional > lgd, conditional, lgd)
    return at_most(at_least(lgd + shift, 0.0), 1.0)


@formula
def period_survival(pd: Real, period: Real) -> Real:
    """The chance of lasting `period` years at the hazard that a one-year PD implies."""
    return exp(period * log(1.0 - pd))


@formula
def live_through(
    read: Any, loans: Any, row: int, lives: Lives, outlook: Outlook, stretch: Stretch
) -> tuple[Real, Real]:
    """The loan's survival and its discounted loss, after the stretch.

    A loss is discounted from the end of its year, or from maturity if that comes first.
    `read(column, row)` gives a number, or a vector of them.
    """
    borrower, survival = read(lives.borrower, row), read(lives.survival, row)
    today, stressed = take(outlook.today, borrower), take(outlook.stressed, borrower)
    years, interest = read(loans[YEARS], row), read(loans[INTEREST], row)
    time, defaults = stretch.start, 0.0 * survival
    while time < stretch.stop and any_lane(years > time):
        year = int(time + 1e-9)
        end = min(year + 1.0, stretch.stop)
        usual = take(outlook.forward[min(year, len(outlook.forward) - 1)], borrower)
        moved = where(abs(today) < math.inf, usual + (stressed - today), stressed)
        pd, length = normal_cdf(-where(stressed == today, usual, moved)), at_most(years, end) - time
        still = where(length > 0.0, survival * period_survival(pd, length), survival)
        defaults = defaults + (survival - still) * exp(-interest * at_most(years, year + 1.0))
        time, survival = end, still
    lgd = stressed_lgd(
        read(loans[LGD], row),
        read(loans[RISK], row),
        normal_cdf(-stressed),
        stressed,
        read(lives.lgd_shift, row),
        stretch.downturn_lgd,
    )
    return survival, read(lives.loss, row) + defaults * lgd * read(loans[EAD], row)
