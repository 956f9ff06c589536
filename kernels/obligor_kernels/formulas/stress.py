"""One firm under one scenario: the shock, the PD after it, and what that costs."""

import math
from typing import Any, NamedTuple

from obligor_kernels.formulas import loans, merton, rescoring
from obligor_kernels.formulas.capital import asset_correlation, capital_rate
from obligor_kernels.formulas.hazards import FLOOR_GAP, FLOOR_SHARE, NO_PART, SLOPE, floored
from obligor_kernels.formulas.merton import Firm, MertonSettings, value_assets
from obligor_kernels.formulas.primitives import (
    Real,
    any_lane,
    at_least,
    at_most,
    exp,
    floor,
    formula,
    log,
    normal_cdf,
    normal_pdf,
    sqrt,
    take,
    unless_empty,
    where,
)
from obligor_kernels.formulas.shocks import (
    ASSET_VOL,
    DEBT,
    EQUITY,
    FACTOR,
    LGD,
    LOG_ASSETS,
    LOG_MARKET,
    PRIVATE_FACTOR,
    PROBIT,
    RATE,
    VOL,
    equity_factor,
    shocked_firm,
    shocked_input,
    through_assets,
)

BLOCK = 512  # firms of one sector and grade that are handled together

# The columns of a book. The first eight are the fields of `Firm`.
BETA, SPREAD, DISTANCE, PD, TODAY_PD = range(8, 13)
EAD, LOSS_ON_DEFAULT, MATURITY, RELIEF, LEAST_CAPITAL = range(13, 18)
FIRST_LOAN, LOANS_END, BARRIER, COLUMNS = range(18, 22)
# What is summed. In a table by grade, the counts of firms above each ceiling follow.
SUM_PD, SUM_WEIGHTED_PD, SUM_LOSS, SUM_CAPITAL, SUM_UNSOLVED = range(5)
SUM_PERIOD_LOSS, SUM_LIFETIME_LOSS, SUMS = range(5, 8)  # the kernel of `loans` gives these two


class StressSettings(NamedTuple):
    merton: MertonSettings
    drift_is_rate: bool  # if so, the drift shifts with the rate
    floor_pd: float
    floor_distance: float
    downturn_lgd: bool


class Work(NamedTuple):
    """A book in blocks, and the scenarios to put it through."""

    # In `book`, SPREAD is σ√T for a firm with Merton's PD, 0 if a model has already applied the
    # market's shocks, and otherwise NaN. BARRIER is the log of the factor by which an override has
    # lowered Merton's default point.
    book: Any  # a row for each of the book's COLUMNS
    blocks: Any  # a row for each block: its start, stop, sector and grade
    shocks: Any  # by scenario, sector and shock; from `shock_table`
    ceilings: Any  # the highest PD of each grade but the last
    loans: Any  # as in `formulas.loans`; read only where the LGD moves
    model: Any = ()  # the `Rescoring` of a hybrid; without one, its code is not even compiled


class Sums(NamedTuple):
    by_sector: Any  # by part, scenario, sector and sum
    by_grade: Any  # by part, scenario, grade and sum
    hardest: Any  # by scenario and block: the largest rise in a firm's expected loss


@formula
def _shocked_firm(
    read: Any, book: Any, row: int, shock: Any, settings: StressSettings
) -> tuple[Firm, Real]:
    """Return Merton's inputs after the shock, and the factor on equity.

    `read(book, column, row)` gives a number, or a vector of them.
    """
    firm = Firm(
        read(book, merton.EQUITY, row),
        read(book, merton.EQUITY_VOL, row),
        read(book, merton.SHORT_DEBT, row),
        read(book, merton.LONG_DEBT, row),
        read(book, merton.RATE, row),
        read(book, merton.HORIZON, row),
        read(book, merton.DIVIDEND_YIELD, row),
        read(book, merton.DRIFT, row),
    )
    on_equity = equity_factor(read(book, BETA, row), shock, shock[LOG_MARKET] != 0)
    return shocked_firm(firm, on_equity, shock, settings.drift_is_rate), on_equity


@formula
def todays_input(firm: Any, column: int) -> Real:
    read, model, row = firm
    return read(model.firms, rescoring.INPUTS + column, row)


@formula
def _shocked_input(firm: Any, column: int) -> Real:
    read, model, row, on_equity, on_vol, shock = firm
    values = todays_input((read, model, row), column)
    return shocked_input(values, model.moves[column], on_equity, on_vol, shock)


def _as_it_is(
    model: Any, read: Any, book: Any, row: int, shock: Any, settings: StressSettings
) -> tuple[Real, Real]:
    return read(book, PD, row), read(book, DISTANCE, row)


@unless_empty(_as_it_is)
def _rescored(
    model: Any, read: Any, book: Any, row: int, shock: Any, settings: StressSettings
) -> tuple[Real, Real]:
    """Return the hybrid model's PD at the shocked inputs, and its distance.

    Both are NaN if a feature has become missing or present, as the firm's weights then change.
    """
    pd, distance = read(book, PD, row), read(book, DISTANCE, row)
    if not model.reached_count:
        return pd, distance
    firms, weight = model.firms, settings.merton.long_debt_weight
    firm, on_equity = _shocked_firm(read, book, row, shock, settings)
    on_vol = 1.0 + shock[VOL] + 0.0 * pd
    if model.knows_assets:
        assets, vol = read(firms, rescoring.ASSETS, row), read(firms, rescoring.ASSET_VOL, row)
        if shock[LOG_ASSETS] != 0 or shock[ASSET_VOL] != 0:
            further, wilder = through_assets(normal_cdf, firm, assets, vol, shock, weight)
            on_equity, on_vol = on_equity * further, on_vol * wilder
    part, pattern = read(firms, rescoring.PART, row), read(firms, rescoring.PATTERN, row)
    inputs = read, model, row, on_equity, on_vol, shock
    share = read(firms, FLOOR_SHARE, row)
    with_floor = any_lane(share != 0.0)
    terms, floor_terms, gaps = rescoring.reached_terms(
        _shocked_input, inputs, part, pattern, model, with_floor
    )
    change = read(firms, SLOPE, row) * (terms - read(firms, rescoring.TERMS, row))
    if with_floor:  # all log-odds here are relative to today's in the first layer
        gap = read(firms, FLOOR_GAP, row)
        new_gap = gap + (floor_terms - read(firms, rescoring.FLOOR_TERMS, row))
        moved = floored(change, new_gap, share, False) - floored(0.0 * gap, gap, share, False)
        change = where((change == 0.0) & (new_gap == gap), 0.0, moved)
    has_new_gaps = (gaps != read(firms, rescoring.GAPS, row)) & (part != NO_PART)
    change = where(has_new_gaps, math.nan, change)
    if any_lane(change != 0.0):
        pd = where(change != 0.0, rescoring.with_odds_factor(pd, exp(change)), pd)
        distance = where(change != 0.0, distance_of(pd), distance)
    return pd, distance


@formula
def shocked_distance(
    read: Any, book: Any, row: int, distance: Real, shock: Any, settings: StressSettings
) -> Real:
    """Return -Φ⁻¹ of the PD after the shock, or NaN if Merton's model has no solution there."""
    spread = read(book, SPREAD, row)
    listed, is_private = spread > 0.0, spread != spread
    moves_inputs = shock[EQUITY] != 0 or shock[LOG_MARKET] != 0 or shock[VOL] != 0
    if (moves_inputs or shock[DEBT] != 0 or shock[RATE] != 0) and any_lane(listed):
        firm, _ = _shocked_firm(read, book, row, shock, settings)
        indebted = listed & (distance < math.inf)
        _, vol, solved, found = value_assets(firm, settings.merton, indebted)
        barrier = read(book, BARRIER, row)
        if any_lane(barrier != 0.0):
            solved = where(barrier != 0.0, solved + barrier / (vol * sqrt(firm.horizon)), solved)
        distance = where(indebted, where(found, solved, math.nan), distance)
        if shock[LOG_ASSETS] != 0 or shock[ASSET_VOL] != 0:
            spread = where(indebted, vol * sqrt(firm.horizon), spread)
    if shock[LOG_ASSETS] != 0 or shock[ASSET_VOL] != 0:
        # The distance is (ln(A / L) + growth) / s - s / 2, and both A and s are scaled.
        scale = 1.0 + shock[ASSET_VOL]
        moved = (distance + 0.5 * spread + shock[LOG_ASSETS] / spread) * (1.0 / scale)
        distance = where(listed, moved - 0.5 * scale * spread, distance)
    if shock[FACTOR] != 0 or shock[PRIVATE_FACTOR] != 0:
        loading = sqrt(asset_correlation(read(book, TODAY_PD, row), read(book, RELIEF, row)))
        shift = where(is_private, shock[FACTOR] + shock[PRIVATE_FACTOR], shock[FACTOR])
        distance = distance + loading * shift
    return distance - shock[PROBIT]


@formula
def stressed(
    read: Any, work: Work, row: int, shock: Any, settings: StressSettings
) -> tuple[Real, Real, Real]:
    """Return the stressed PD, its distance, and a flag for firms without a solution.

    The flag is 1 where the shock left no solution, and there the PD of `_rescored` stands.
    That is today's PD, unless a hybrid model has moved it.
    """
    pd, before = _rescored(work.model, read, work.book, row, shock, settings)
    distance = shocked_distance(read, work.book, row, before, shock, settings)
    unsolved = distance != distance
    distance = where(unsolved, before, distance)
    if any_lane(distance != before):
        pd = where(distance == before, pd, normal_cdf(-distance))
    return pd, distance, where(unsolved, 1.0, 0.0)


@formula
def loss_and_capital(
    read: Any, work: Work, row: int, pd: Real, distance: Real, shock: Any, settings: StressSettings
) -> tuple[Real, Real]:
    """Return what the borrower's loans lose if it defaults, and their capital.

    Capital is linear in the maturity, so the loans' sums serve unless their LGDs move.
    """
    book, above = work.book, pd > settings.floor_pd
    loss, least = read(book, LOSS_ON_DEFAULT, row), read(book, LEAST_CAPITAL, row)
    at_stake, maturity = loss, read(book, MATURITY, row)
    if shock[LGD] != 0 or settings.downturn_lgd:
        loss, at_stake, maturity = _over_loans(read, work, row, pd, distance, shock, settings)
        pd, distance = at_least(pd, settings.floor_pd), at_most(distance, settings.floor_distance)
        above = pd > 0.0
    if not any_lane(above):
        return loss, least
    rate = capital_rate(pd, distance, read(book, RELIEF, row), maturity)
    return loss, where(above, at_stake * rate, least)


@formula
def _over_loans(
    read: Any, work: Work, row: int, pd: Real, distance: Real, shock: Any, settings: StressSettings
) -> tuple[Real, Real, Real]:
    """Return the loss on default, the LGD × EAD for capital, and the maturity, loan by loan.

    The maturity is the loans' mean, weighted by LGD × EAD. Basel's LGD is already that of a
    downturn, so for capital the LGD takes only the shift.
    """
    place, end = read(work.book, FIRST_LOAN, row), read(work.book, LOANS_END, row)
    loss, at_stake, weighted_term = read(work.book, LOSS_ON_DEFAULT, row), 0.0 * end, 0.0 * end
    while any_lane(place < end):
        loan = floor(where(place < end, place, 0.0))
        ead = where(place < end, take(work.loans[loans.EAD], loan), 0.0)
        lgd, risk = take(work.loans[loans.LGD], loan), take(work.loans[loans.RISK], loan)
        lost = loans.stressed_lgd(lgd, risk, pd, distance, shock[LGD], settings.downturn_lgd)
        staked = ead * loans.stressed_lgd(lgd, risk, pd, distance, shock[LGD], False)
        weighted_term = weighted_term + staked * take(work.loans[loans.TERM], loan)
        loss, at_stake, place = loss + ead * (lost - lgd), at_stake + staked, place + 1.0
    return at_least(loss, 0.0), at_stake, where(at_stake > 0.0, weighted_term / at_stake, 1.0)


@formula
def rise_in_loss(read: Any, book: Any, row: int, pd: Real, loss_on_default: Real) -> Real:
    """Return the rise in expected loss since today, which is exactly zero if nothing has moved."""
    today = read(book, LOSS_ON_DEFAULT, row)
    return (pd - read(book, TODAY_PD, row)) * today + pd * (loss_on_default - today)


@formula
def pd_and_rise(
    read: Any, work: Work, row: int, shock: Any, settings: StressSettings
) -> tuple[Real, Real, Real]:
    """Return the PD, the rise in expected loss, and the PD's distance."""
    pd, distance, _ = stressed(read, work, row, shock, settings)
    loss = read(work.book, LOSS_ON_DEFAULT, row)
    if shock[LGD] != 0 or settings.downturn_lgd:
        loss = _over_loans(read, work, row, pd, distance, shock, settings)[0]
    return pd, rise_in_loss(read, work.book, row, pd, loss), distance


@formula
def distance_of(pd: Real) -> Real:
    """Return -Φ⁻¹(pd), by Halley's method on ln Φ from a rough start."""
    tail = at_most(pd, 1.0 - pd)
    log_tail = log(where(tail < 1e-300, 1e-300, tail))
    distance = sqrt(-2.0 * log_tail)
    distance = distance - (0.9 + log(distance + 0.5)) / distance
    for _ in range(3):
        probability = normal_cdf(-distance)
        hazard = normal_pdf(distance) / probability
        step = (log(probability) - log_tail) / hazard
        distance = distance + step / (1.0 + 0.5 * step * (hazard - distance))
    distance = where(tail == 0.0, math.inf, distance)
    return where(pd > 0.5, -distance, distance)
