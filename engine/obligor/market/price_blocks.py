"""Firms' usable days in order, each with its market value, return, debt and rate."""

import itertools
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from obligor.columns.rules import EQUITY_TO_DEBT, outside
from obligor.market import oddities, splits
from obligor.market.calendars import Calendar, calendar_of
from obligor.market.doubts import Doubt
from obligor.market.findings import (
    DISPUTED,
    FILLER,
    NO_PRICE,
    NOT_KNOWN,
    REPEATED,
    Findings,
    check_sizes,
    notes_on,
)
from obligor.market.oddities import Flag
from obligor.market.prices import Basis
from obligor.market.quote_table import Days, QuoteTable
from obligor.market.size_jumps import is_off_level
from obligor.system.threads import in_order
from obligor_kernels.backend import Backend

LACKS = (
    "no price has a date and is above zero",
    "no balance sheet is known on any day with a price",
    "the number of shares is not known on any day with a price",
    "no rate is known on any day with a price",
)


@dataclass(frozen=True)
class PriceOptions:
    lag: int
    keep_jumps: bool
    money_is_given: bool


@dataclass(frozen=True)
class PriceBlock:
    """The usable days of a group of firms, which are numbered from 0."""

    firms: pa.Array
    # One entry for each usable day, by firm and then by date:
    firm: np.ndarray
    date: np.ndarray
    clock: np.ndarray  # see `Calendar`
    equity: np.ndarray
    debt: np.ndarray
    rate: np.ndarray
    returns: np.ndarray  # log returns of one share; 0 where `elapsed` is 0
    elapsed: np.ndarray  # years since the day before; 0 where the day's return does not count
    flags: np.ndarray
    doubt: np.ndarray
    # One entry for each firm:
    days_a_year: np.ndarray
    usual_step: np.ndarray
    lacks: np.ndarray  # what a firm with no usable day lacks: a position in `LACKS`


def build_blocks(
    table: QuoteTable, options: PriceOptions, backend: Backend
) -> tuple[list[PriceBlock], list[str]]:
    """Return all firms in order, split into blocks, and the notes on their prices.

    A block has about `backend.block_rows` days.
    """
    starts = np.unique(table.days.firm[backend.block_rows :: backend.block_rows])
    bounds = itertools.pairwise([0, *starts[starts > 0].tolist(), len(table.firms)])
    builders = [_Builder(table, options, range(*ends)) for ends in bounds]
    blocks = list(in_order(_Builder.build, builders, backend.table_threads))
    findings = [builder.findings for builder in builders]
    check_sizes(findings, options.money_is_given)
    return blocks, table.notes + notes_on(findings, options.keep_jumps)


class _Builder:
    def __init__(self, table: QuoteTable, options: PriceOptions, firms: range) -> None:
        self.table, self.options, self.numbers = table, options, firms
        self.names, self.findings = table.firms[firms.start : firms.stop], Findings()
        self.lacks = np.zeros(len(firms), np.int64)

    def build(self) -> PriceBlock:
        days, calendar, clock = self._trading_days()
        close, shares, left_out = self._across_splits(days)
        # An adjusted close includes dividends, but is used only if the firm has one on every day.
        index, is_adjusted = close, (days.adjusted > 0) & (days.adjusted < np.inf)
        if is_adjusted.any():
            gaps = np.bincount(days.firm, ~is_adjusted, len(self.lacks))
            index = np.where(gaps[days.firm] == 0, days.adjusted, close)

        usable = self._usable(days)
        days, kept = days.where(usable), _picker(usable)
        clock, equity, index = clock[kept], (close * shares)[kept], np.log(index[kept])
        counts = follows = oddities.same_as_before(days.firm)
        if left_out.any():
            counts = follows & (np.diff(np.cumsum(left_out)[kept], prepend=0) == 0)
        steps = np.diff(clock, prepend=0)
        long = np.flatnonzero(follows & (steps > 1))
        days.flags[long[steps[long] > 1.5 * calendar.usual_step[days.firm[long]]]] |= Flag.gap.value
        halted = oddities.halted(follows & oddities.same_as_before(days.value))
        days.flags[halted] |= Flag.halt.value
        if self.table.checks_jumps:
            for sizes in (equity,) if self.table.sheets else (equity, days.debt):
                days.flags[is_off_level(days.firm, sizes)] |= Flag.size_jump.value
        return PriceBlock(
            firms=self.names,
            firm=days.firm,
            date=days.date,
            clock=clock,
            equity=equity,
            debt=days.debt,
            rate=days.rate,
            returns=np.where(counts, np.diff(index, prepend=0), 0),
            elapsed=np.where(counts, steps / calendar.days_a_year[days.firm], 0),
            flags=days.flags,
            doubt=np.maximum(days.doubt, self._size_doubts(days, equity)[days.firm]),
            days_a_year=calendar.days_a_year,
            usual_step=calendar.usual_step,
            lacks=self.lacks,
        )

    def _trading_days(self) -> tuple[Days, Calendar, np.ndarray]:
        """Return the trading days that have one undisputed price, the calendar, and their clock."""
        days = self.table.days.of_firms(self.numbers)
        priced = (days.value > 0) & (days.value < np.inf)
        self.findings.count(NO_PRICE, ~priced)
        days = days.where(priced)
        figures = days.value, days.shares, days.debt
        firsts, repeated, disputed = oddities.repeated_dates(days.firm, days.date, figures)
        if repeated.any():
            self.findings.count(REPEATED, repeated)
            self.findings.count(DISPUTED, disputed)
            days = days.where(np.isin(np.arange(len(days.firm)), firsts))
            # A disputed day is dropped, so the firm's next day carries its flag.
            repeated[1:] |= disputed[:-1] & (np.diff(days.firm) == 0)
            days.flags[repeated] |= Flag.repeated_date.value
        calendar = calendar_of(days.firm, days.date, days.value, len(self.lacks))
        self.findings.count(FILLER, calendar.is_filler)
        kept = ~disputed & ~calendar.is_filler
        return days.where(kept), calendar, calendar.clock[_picker(kept)]

    def _across_splits(self, days: Days) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the closes and share counts restated across splits, and a mask of days.

        The mask marks the days whose return is left out.
        """
        close, shares = days.value.copy(), days.shares.copy()
        left_out, found = np.zeros(len(close), bool), self.findings.splits
        sheets, sheet_counts = self._sheet_counts()
        for firm in _firms_with_jumps(days, sheets, sheet_counts.shares).tolist():
            own = slice(*np.searchsorted(days.firm, [firm, firm + 1]))
            if own.start == own.stop:
                continue
            date, counted_on = days.date[own], days.counted_on[own]
            filed = slice(*np.searchsorted(sheets, [firm, firm + 1]))
            counts = splits.Counts(sheet_counts.date[filed], sheet_counts.shares[filed])
            if (basis := Basis(days.basis[own].max())) is Basis.MARKET_VALUE:
                counts = splits.Counts(date[:0], close[:0])
            elif np.isnat(counted_on).all():
                counts, counted_on = _daily_counts(date, days.shares[own])
            adjusted = np.where(days.adjusted[own] > 0, days.adjusted[own], np.nan)
            prices = splits.Prices(
                date, close[own], adjusted, days.split_ratio[own], counted_on, basis
            )
            restated = splits.restated(
                prices, counts, self.options.keep_jumps, self.table.checks_jumps
            )
            close[own], left_out[own] = restated.close, restated.left_out
            shares[own] *= restated.count_factor
            days.flags[own] |= restated.flags
            days.doubt[own] = np.maximum(days.doubt[own], restated.doubt)
            name = self.names[firm]
            found += [
                f"{name} {split.ratio:.4g} for 1 by {split.date}" for split in restated.splits
            ]
        jumps = np.flatnonzero(days.flags & Flag.possible_split.value)[:6]
        self.findings.jumps = [f"{self.names[days.firm[day]]} on {days.date[day]}" for day in jumps]
        return close, shares, left_out

    def _sheet_counts(self) -> tuple[np.ndarray, splits.Counts]:
        """Return the firm of each dated share count on the balance sheets, and those counts."""
        sheets = self.table.sheets
        if not (sheets and sheets.dated and len(sheets.figures) > 1):
            return np.zeros(0, np.int64), splits.Counts(np.zeros(0, "M8[D]"), np.zeros(0))
        shares = sheets.figures[1]
        own = np.arange(*np.searchsorted(sheets.firms, [self.numbers.start, self.numbers.stop]))
        sound = own[(shares[own] > 0) & (shares[own] < np.inf)]
        return sheets.firms[sound] - self.numbers.start, splits.Counts(
            sheets.dates[sound] - np.timedelta64(self.options.lag, "D"), shares[sound]
        )

    def _usable(self, days: Days) -> np.ndarray:
        """Return the mask of days that have a debt, a share count and a rate.

        Also record what the other days lack, in `findings` and `lacks`.
        """
        needs = days.debt >= 0, (days.shares > 0) & (days.shares < np.inf), np.isfinite(days.rate)
        usable, firms = np.ones(len(days.firm), bool), len(self.lacks)
        for position, (what, present) in enumerate(zip(NOT_KNOWN, needs, strict=True), 1):
            self.lacks[oddities.days_by_firm(days.firm[_picker(usable)], firms) > 0] = position
            self.findings.count(what, usable & ~present)
            usable &= present
        return usable

    def _size_doubts(self, days: Days, equity: np.ndarray) -> np.ndarray:
        """Return each firm's doubt about its size, from its geometric mean of equity over debt."""
        indebted = _picker(days.debt > 0)
        logs = np.log(equity[indebted] / days.debt[indebted])
        starts = days.firm[indebted].searchsorted(np.arange(len(self.lacks) + 1))
        rows, sums = np.diff(starts), np.add.reduceat(np.append(logs, 0), starts)[:-1]
        ratios = np.where(rows > 0, np.exp(sums / np.maximum(rows, 1)), np.nan)
        self.findings.equity_to_debt = ratios[~np.isnan(ratios)]
        self.findings.has_raw_prices = bool((days.basis == Basis.RAW_PRICE.value).any())
        typical, usual, utmost, *_ = EQUITY_TO_DEBT
        is_odd = outside(ratios, utmost if self.options.money_is_given else (usual[0], typical[1]))
        return np.where(is_odd, Doubt.odd_size, Doubt.none).astype(np.uint8)


def _picker(kept: np.ndarray) -> np.ndarray | slice:
    """Return an index for the `kept` days: a slice if all are kept, which avoids a copy."""
    return slice(None) if kept.all() else kept


def _firms_with_jumps(days: Days, sheets: np.ndarray, sheet_shares: np.ndarray) -> np.ndarray:
    """Return the firms that may have had a split, so that only those are examined one by one."""

    def jumping(firm: np.ndarray, values: np.ndarray, least: float) -> np.ndarray:
        known = _picker((values > 0) & (values < np.inf))
        firm, values = firm[known], values[known]
        if not len(values) or values.min() == values.max():
            return firm[:0]
        jumps = np.flatnonzero(abs(np.diff(np.log(values))) > least)
        return firm[jumps][firm[jumps] == firm[jumps + 1]]

    suspects = (
        jumping(days.firm, days.value, splits.LEAST_JUMP),
        jumping(days.firm, days.adjusted / days.value, splits.LEAST_REVERSE),
        jumping(days.firm, days.shares, splits.LEAST_COUNT_JUMP),
        jumping(sheets, sheet_shares, splits.LEAST_COUNT_JUMP),
        days.firm[(days.split_ratio > 0) & (days.split_ratio != 1)],
    )
    return np.unique(np.concatenate(suspects))


def _daily_counts(date: np.ndarray, shares: np.ndarray) -> tuple[splits.Counts, np.ndarray]:
    """Convert daily share counts to dated counts, and return those and each day's count date.

    A count is kept for each day on which the number changes, and for the last day that has one.
    """
    known = np.flatnonzero((shares > 0) & (shares < np.inf))
    if not len(known):
        return splits.Counts(date[:0], shares[:0]), date
    changes = known[np.diff(shares[known], prepend=0) != 0]
    counted_on = date[changes][(np.searchsorted(date[changes], date, "right") - 1).clip(0)]
    days = np.union1d(changes, known[-1:])
    return splits.Counts(date[days], shares[days]), counted_on
