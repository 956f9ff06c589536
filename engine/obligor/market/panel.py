"""All firms' usable days in order, each with its market value, return, debt and rate."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from obligor.errors import InputError
from obligor.market import oddities, splits
from obligor.market.calendars import Calendar, calendar_of
from obligor.market.doubts import DOUBTS, Doubt
from obligor.market.oddities import Flag
from obligor.market.prices import Basis
from obligor.market.quote_table import Days, QuoteTable
from obligor.tables.plausibility import A_BOOK, EQUITY_TO_DEBT, outside
from obligor.words import counted, some_of

LACKS = (
    "no price has a date and is above zero",
    "no balance sheet is known on any day with a price",
    "the number of shares is not known on any day with a price",
    "no rate is known on any day with a price",
)


@dataclass(frozen=True)
class PanelOptions:
    lag: int
    keep_jumps: bool
    money_is_given: bool


@dataclass(frozen=True)
class Panel:
    firms: pa.Array
    # One entry for each usable day, by firm and then by date:
    firm: np.ndarray
    date: np.ndarray
    clock: np.ndarray  # see `Calendar`
    equity: np.ndarray
    debt: np.ndarray
    rate: np.ndarray
    returns: np.ndarray  # logarithmic, of a share; 0 where `elapsed` is
    elapsed: np.ndarray  # years since the day before; 0 where the day's return does not count
    flags: np.ndarray
    doubt: np.ndarray
    # One entry for each firm:
    days_a_year: np.ndarray
    usual_step: np.ndarray
    lacks: np.ndarray  # what a firm with no usable day lacks: a position in `LACKS`
    notes: list[str]


def build_panel(table: QuoteTable, options: PanelOptions) -> Panel:
    return _Builder(table, options).build()


class _Builder:
    def __init__(self, table: QuoteTable, options: PanelOptions) -> None:
        self.table, self.options, self.notes = table, options, list(table.notes)
        self.lacks = np.zeros(len(table.firms), np.int64)

    def build(self) -> Panel:
        days, calendar, clock = self._trading_days()
        close, shares, left_out = self._across_splits(days)
        # An adjusted close also has the dividends, but only if the firm's every day has one.
        gaps = np.bincount(
            days.firm, ~(days.adjusted > 0) | np.isinf(days.adjusted), len(self.lacks)
        )
        index = np.log(np.where(gaps[days.firm] == 0, days.adjusted, close))
        jumps_so_far, equity = np.cumsum(left_out), close * shares

        usable = self._usable(days)
        days, clock, equity = days.where(usable), clock[usable], equity[usable]
        follows = np.diff(days.firm, prepend=-1) == 0
        counts = follows & (np.diff(jumps_so_far[usable], prepend=0) == 0)
        steps = np.diff(clock, prepend=0)
        days.flags[follows & (steps > 1.5 * calendar.usual_step[days.firm])] |= Flag.gap.value
        days.flags[oddities.halted(follows & (np.diff(days.value, prepend=0) == 0))] |= (
            Flag.halt.value
        )
        return Panel(
            firms=self.table.firms,
            firm=days.firm,
            date=days.date,
            clock=clock,
            equity=equity,
            debt=days.debt,
            rate=days.rate,
            returns=np.where(counts, np.diff(index[usable], prepend=0), 0),
            elapsed=np.where(counts, steps / calendar.days_a_year[days.firm], 0),
            flags=days.flags,
            doubt=np.maximum(days.doubt, self._size_doubts(days, equity)[days.firm]),
            days_a_year=calendar.days_a_year,
            usual_step=calendar.usual_step,
            lacks=self.lacks,
            notes=self.notes,
        )

    def _trading_days(self) -> tuple[Days, Calendar, np.ndarray]:
        """Those with one price, their calendar, and their clock."""
        days = self.table.days
        priced = (days.value > 0) & (days.value < np.inf)
        self._note_unused(~priced, "price")
        days = days.where(priced)
        figures = days.value, days.shares, days.debt
        firsts, repeated, disputed = oddities.repeated_dates(days.firm, days.date, figures)
        if repeated.any():
            self.notes.append(
                f"{counted(int(repeated.sum()), 'date')} came more than once for a firm. "
                f"Of these, {int(disputed.sum()):,} had different values and were not used."
            )
            days = days.where(np.isin(np.arange(len(days.firm)), firsts))
            # A day that goes leaves its flag with the firm's next.
            repeated[1:] |= disputed[:-1] & (np.diff(days.firm) == 0)
            days.flags[repeated] |= Flag.repeated_date.value
        calendar = calendar_of(days.firm, days.date, days.value, len(self.lacks))
        if fillers := int(calendar.is_filler.sum()):
            self.notes.append(
                f"Did not use {counted(fillers, 'weekend day')} with the price of the day before."
            )
        kept = ~disputed & ~calendar.is_filler
        return days.where(kept), calendar, calendar.clock[kept]

    def _across_splits(self, days: Days) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The close and the shares on one basis, and the days whose return is left out."""
        close, shares = days.value.copy(), days.shares.copy()
        left_out, found = np.zeros(len(close), bool), []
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
            restated = splits.restated(prices, counts, self.options.keep_jumps)
            close[own], left_out[own] = restated.close, restated.left_out
            shares[own] *= restated.count_factor
            days.flags[own] |= restated.flags
            days.doubt[own] = np.maximum(days.doubt[own], restated.doubt)
            name = self.table.firms[firm]
            found += [
                f"{name} {split.ratio:.4g} for 1 by {split.date}" for split in restated.splits
            ]
        if found:
            self.notes.append(f"Allowed for splits: {some_of(found, 5)}.")
        self._note_jumps(days)
        return close, shares, left_out

    def _sheet_counts(self) -> tuple[np.ndarray, splits.Counts]:
        """The firm of each dated share count on a balance sheet, and the counts."""
        sheets = self.table.sheets
        if not (sheets and sheets.dated and len(sheets.figures) > 1):
            return np.zeros(0, np.int64), splits.Counts(np.zeros(0, "M8[D]"), np.zeros(0))
        shares = sheets.figures[1]
        sound = (shares > 0) & (shares < np.inf)
        return sheets.firms[sound], splits.Counts(
            sheets.dates[sound] - np.timedelta64(self.options.lag, "D"), shares[sound]
        )

    def _usable(self, days: Days) -> np.ndarray:
        """The days that have all that they need."""
        needs = {
            "balance sheet known yet": days.debt >= 0,
            "share count known yet": (days.shares > 0) & (days.shares < np.inf),
            "rate known yet": np.isfinite(days.rate),
        }
        usable = np.ones(len(days.firm), bool)
        for position, (what, present) in enumerate(needs.items(), 1):
            self.lacks[days.firm[usable]] = position
            self._note_unused(usable & ~present, what)
            usable &= present
        return usable

    def _size_doubts(self, days: Days, equity: np.ndarray) -> np.ndarray:
        """For each firm, from its equity over its debt on an average day."""
        indebted, firms = days.debt > 0, len(self.lacks)
        firm, logs = days.firm[indebted], np.log(equity[indebted] / days.debt[indebted])
        with np.errstate(invalid="ignore"):
            ratios = np.exp(np.bincount(firm, logs, firms) / np.bincount(firm, minlength=firms))
        known = ratios[~np.isnan(ratios)]
        typical, usual, utmost = EQUITY_TO_DEBT
        is_sure = len(known) >= A_BOOK or (days.basis == Basis.RAW_PRICE).any()
        is_implausible = 2 * outside(known, typical if is_sure else utmost).sum() > len(known)
        if is_implausible and not self.options.money_is_given:
            raise InputError(
                f"A typical firm's equity is {np.median(known):.3g} times its debt. "
                f"{DOUBTS[Doubt.odd_size][1]} --money-unit is the same as --unit money."
            )
        is_odd = outside(ratios, utmost if self.options.money_is_given else (usual[0], typical[1]))
        return np.where(is_odd, Doubt.odd_size, Doubt.none).astype(np.uint8)

    def _note_unused(self, unused: np.ndarray, lacking: str) -> None:
        if count := int(unused.sum()):
            self.notes.append(f"Did not use {counted(count, 'day')} with no {lacking}.")

    def _note_jumps(self, days: Days) -> None:
        jumps = np.flatnonzero(days.flags & Flag.possible_split.value)
        cases = [f"{self.table.firms[days.firm[day]]} on {days.date[day]}" for day in jumps[:6]]
        if cases:
            treatment = "count" if self.options.keep_jumps else "do not count"
            self.notes.append(
                f"Jumps that look like unadjusted splits: {some_of(cases, 5)}. They {treatment} as "
                "returns."
            )


def _firms_with_jumps(days: Days, sheets: np.ndarray, sheet_shares: np.ndarray) -> np.ndarray:
    """Those that may have had a split. The others need no look of their own."""

    def jumping(firm: np.ndarray, values: np.ndarray, least: float) -> np.ndarray:
        with np.errstate(invalid="ignore", divide="ignore"):
            known = np.isfinite(logs := np.log(values))
        firm, jumps = firm[known], abs(np.diff(logs[known])) > least
        return firm[1:][jumps & (np.diff(firm) == 0)]

    suspects = (
        jumping(days.firm, days.value, splits.LEAST_JUMP),
        jumping(days.firm, days.adjusted / days.value, splits.LEAST_REVERSE),
        jumping(days.firm, days.shares, splits.LEAST_COUNT_JUMP),
        jumping(sheets, sheet_shares, splits.LEAST_COUNT_JUMP),
        days.firm[(days.split_ratio > 0) & (days.split_ratio != 1)],
    )
    return np.unique(np.concatenate(suspects))


def _daily_counts(date: np.ndarray, shares: np.ndarray) -> tuple[splits.Counts, np.ndarray]:
    """Shares that come with each price, as counts on the days when they change, and on the last."""
    known = np.flatnonzero((shares > 0) & (shares < np.inf))
    if not len(known):
        return splits.Counts(date[:0], shares[:0]), date
    changes = known[np.diff(shares[known], prepend=0) != 0]
    counted_on = date[changes][(np.searchsorted(date[changes], date, "right") - 1).clip(0)]
    days = np.union1d(changes, known[-1:])
    return splits.Counts(date[days], shares[days]), counted_on
