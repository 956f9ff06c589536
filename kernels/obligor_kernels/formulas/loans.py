"""One loan: its loss given default under a scenario, and its expected loss until it matures."""

import math
from typing import Any, NamedTuple

from obligor_kernels.formulas.primitives import (
    Real,
    any_lane,
    at_least,
    at_most,
    exp,
    expm1,
    formula,
    log,
    normal_cdf,
    sqrt,
    take,
    where,
)

# The rows of a table of loans. RISK is Frye and Jacobs' k. The stress kernel reads only these.
EAD, LGD, TERM, RISK = range(4)
# A loan's life. DISCOUNT and PREPAYMENT are continuous rates for a year, and STANDBY is the part of
# EAD that is not yet drawn. ANNUITY_RATE is the interest for one period that level payments cover:
# 0 for a loan that is repaid in equal parts, and NaN for one that is repaid at its end.
YEARS, DISCOUNT, STANDBY, PER_YEAR, PERIODS, ANNUITY_RATE, PREPAYMENT, FIGURES = range(4, 12)
# The rows of the results, each of which has discounted losses. Undiscounted slots may follow.
TWELVE_MONTHS, LIFETIME, SLOTS = range(3)
# The columns of a table of spans. STEP and SLOT are `NONE` where a span has none.
YEAR, STEP, SLOT = range(3)
NONE = -1

INSTANT = 1e-9  # as a share of a period; times that are closer count as equal
SURE_HAZARD = 1e12  # stands for the infinite hazard of a PD of 1


class Outlook(NamedTuple):
    """The borrowers' future PDs and the shifts of LGDs.

    PDs are held as distances, that is -Φ⁻¹ of a one-year PD, with a column for each borrower.
    """

    borrower: Any  # each loan's borrower
    forward: Any  # a row for each year, given survival until that year; the first row is today's
    stressed: Any  # a row for each step of the scenario, with today's PD after that step's shocks
    sector: Any  # each loan's sector
    lgd_shifts: Any  # a row for each step, and a column for each sector
    downturn_lgd: bool


class Timeline(NamedTuple):
    """Spans of time from today, each of which lies within one year and one step of a scenario."""

    ends: Any  # in years
    spans: Any


class Life(NamedTuple):
    """Where a loan stands, at some time within one of its periods."""

    survival: Real
    period: Real  # counted from 1
    balance: Real  # at the period's start, before any prepayment
    unpaid: Real  # the share of that balance that has not been prepaid
    discount: Real  # from the period's end


class Schedule(NamedTuple):
    """What stays the same from one period of a loan to the next."""

    years: Real
    per_year: Real
    periods: Real  # their number; the last period may be shorter
    standby: Real
    growth: Real  # this, `staying` and `discounting` are the factors for one period
    payment: Real
    staying: Real
    discounting: Real
    last_discount: Real


@formula
def lgd_risk(distance: Real, distance_of_loss: Real, correlation: Real) -> Real:
    """Return the LGD risk k of Frye and Jacobs (2012), from the distances of PD and PD × LGD."""
    return (distance_of_loss - distance) / sqrt(1.0 - correlation)


@formula
def frye_jacobs(pd: Real, distance: Real, risk: Real) -> Real:
    """Return the LGD of Frye and Jacobs in a year whose default rate is `pd`."""
    return normal_cdf(-distance - risk) / pd


@formula
def stressed_lgd(
    lgd: Real, risk: Real, pd: Real, distance: Real, shift: Real, in_downturn: bool
) -> Real:
    """Return the LGD after any downturn and the `shift`, held between 0 and 1.

    Frye and Jacobs give less than the mean LGD in a usual year, so `lgd` is a floor under their
    figure.
    """
    if in_downturn:
        conditional = frye_jacobs(pd, distance, risk)
        lgd = where(conditional > lgd, conditional, lgd)
    return at_most(at_least(lgd + shift, 0.0), 1.0)


@formula
def hazard_of(pd: Real) -> Real:
    """Return the constant hazard that gives a one-year PD.

    For a small PD, a series avoids the loss of digits in 1 - pd.
    """
    hazard = where(pd < 1e-4, pd * (1.0 + pd * (0.5 + pd / 3.0)), -log(1.0 - pd))
    return at_most(hazard, SURE_HAZARD)


@formula
def schedule_of(read: Any, loans: Any, row: int) -> tuple[Schedule, Life]:
    """Return a loan's schedule and its state today.

    `read(column, row)` gives a number, or a vector of them.
    """
    years, per_year = read(loans[YEARS], row), read(loans[PER_YEAR], row)
    standby, rate = read(loans[STANDBY], row), read(loans[ANNUITY_RATE], row)
    drawn, discount = read(loans[EAD], row) - standby, read(loans[DISCOUNT], row)
    periods = read(loans[PERIODS], row)
    is_bullet = rate != rate
    rate = where(is_bullet, 0.0, rate)
    level = where(abs(rate) < 1e-12, 1.0 / periods, -rate / expm1(-periods * log(1.0 + rate)))
    discounting, one = exp(-discount / per_year), 1.0 + 0.0 * years
    schedule = Schedule(
        years,
        per_year,
        periods,
        standby,
        1.0 + rate,
        where(is_bullet, 0.0, drawn * level),
        exp(-read(loans[PREPAYMENT], row) / per_year),
        discounting,
        exp(-discount * years),
    )
    first_discount = where(periods == 1.0, schedule.last_discount, discounting)
    return schedule, Life(one, one, drawn, one, first_discount)


@formula
def under_scenario(
    read: Any, loans: Any, row: int, outlook: Outlook, year: int, step: int
) -> tuple[Real, Real]:
    """Return a loan's hazard and its LGD in a year, and in a step of the scenario or `NONE`.

    A step moves Φ⁻¹ of that year's PD as far as it moves that of today's.
    """
    borrower, lgd = read(outlook.borrower, row), read(loans[LGD], row)
    distance = take(outlook.forward[year], borrower)
    if step != NONE:
        today, stressed = take(outlook.forward[0], borrower), take(outlook.stressed[step], borrower)
        moved = where(abs(today) < math.inf, distance + (stressed - today), stressed)
        distance = where(stressed == today, distance, moved)
        shift = take(outlook.lgd_shifts[step], read(outlook.sector, row))
        pd = normal_cdf(-stressed) if outlook.downturn_lgd else stressed
        lgd = stressed_lgd(lgd, read(loans[RISK], row), pd, stressed, shift, outlook.downturn_lgd)
    return hazard_of(normal_cdf(-distance)), lgd


@formula
def live_through(
    loan: Schedule, life: Life, hazard: Real, start: float, stop: float
) -> tuple[Life, Real, Real]:
    """Return a loan's life after a span, and the exposure that defaults in it, also discounted.

    The exposure is that at the start of the period of default, and is discounted from its end.
    """
    survival, period, balance, unpaid, discount = life
    last = at_most(loan.years, stop)
    # The chance of default in this span that no period has yet been given.
    left = -survival * expm1(-hazard * at_least(last - start, 0.0))
    after = survival - left
    chance = -expm1(-hazard * at_least(period / loan.per_year - start, 0.0))
    in_a_period, reach = -expm1(-hazard / loan.per_year), last * loan.per_year
    exposed = discounted = 0.0 * left
    is_living = loan.years > start
    while any_lane(is_living):
        has_more = (period < reach - INSTANT) & (period < loan.periods)
        defaulting = where(is_living, where(has_more, survival * chance, left), 0.0)
        amount = defaulting * (at_least(balance, 0.0) * unpaid + loan.standby)
        exposed, discounted = exposed + amount, discounted + amount * discount
        survival, left, chance = survival - defaulting, left - defaulting, in_a_period
        goes_on = is_living & (period <= reach + INSTANT) & (period < loan.periods)
        period = where(goes_on, period + 1.0, period)
        balance = where(goes_on, balance * loan.growth - loan.payment, balance)
        unpaid = where(goes_on, unpaid * loan.staying, unpaid)
        later = where(period >= loan.periods, loan.last_discount, discount * loan.discounting)
        discount = where(goes_on, later, discount)
        is_living = is_living & has_more
    return Life(after, period, balance, unpaid, discount), exposed, discounted


@formula
def add_losses(
    read: Any, write: Any, loans: Any, row: int, outlook: Outlook, timeline: Timeline, losses: Any
) -> None:
    """Fill a loan's column of `losses`, which starts at zero. `write` is the reverse of `read`."""
    loan, life = schedule_of(read, loans, row)
    start, in_a_year, in_all = 0.0, 0.0 * loan.years, 0.0 * loan.years
    for span in range(len(timeline.ends)):
        if not any_lane(loan.years > start):
            break
        stop, slot = timeline.ends[span], timeline.spans[span, SLOT]
        year, step = timeline.spans[span, YEAR], timeline.spans[span, STEP]
        hazard, lgd = under_scenario(read, loans, row, outlook, year, step)
        life, exposed, discounted = live_through(loan, life, hazard, start, stop)
        in_all = in_all + lgd * discounted
        if stop <= 1.0:
            in_a_year = in_all
        if slot != NONE:
            write(losses[SLOTS + slot], row, read(losses[SLOTS + slot], row) + lgd * exposed)
        start = stop
    write(losses[TWELVE_MONTHS], row, in_a_year)
    write(losses[LIFETIME], row, in_all)
