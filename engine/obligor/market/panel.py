"""All firms' days in order, each with its market value, debt and rate, and with what is odd."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from obligor.errors import InputError
from obligor.market import oddities
from obligor.market.as_of import day_keys, read_balance, read_rates
from obligor.market.oddities import TRADING_DAYS, Flag
from obligor.market.prices import firm_numbers, read_quotes
from obligor.tables.source import Source
from obligor.words import counted, some_of

MoneyUnit = Literal["units", "thousands", "millions"]

OLD_BALANCE_DAYS, OLD_RATE_DAYS = 550, 45
LACKS = (
    "no price has a date and is above zero",
    "no balance sheet is known on any day with a price",
    "the number of shares is not known on any day with a price",
    "no rate is known on any day with a price",
)
_THOUSAND_IN = {"units": 1e3, "thousands": 1.0, "millions": 1e-3}


@dataclass(frozen=True)
class PanelOptions:
    lag: int
    rate: float | None
    long_debt_weight: float
    money_unit: MoneyUnit | None
    keep_jumps: bool


@dataclass(frozen=True)
class Panel:
    firms: pa.Array
    # One entry for each usable day, by firm and then by date:
    firm: np.ndarray
    date: np.ndarray
    clock: np.ndarray  # trading days since the panel began
    equity: np.ndarray
    debt: np.ndarray
    rate: np.ndarray
    returns: np.ndarray  # of ln(equity); 0 where `elapsed` is
    elapsed: np.ndarray  # years since the day before; 0 where the day's return does not count
    flags: np.ndarray
    # One entry for each firm:
    lacks: np.ndarray  # what a firm with no usable day lacks: a position in `LACKS`
    notes: list[str]


def build_panel(
    prices: Sequence[Source], balance: Source | None, rates: Source | None, options: PanelOptions
) -> Panel:
    return _Builder(prices, options).build(balance, rates)


class _Builder:
    """Its arrays have an entry for each quote with a firm and a date, in that order."""

    def __init__(self, prices: Sequence[Source], options: PanelOptions) -> None:
        self.options = options
        self.quotes = [q for table in prices for q in read_quotes(table, options.long_debt_weight)]
        self.notes = [f"{table.label}: {note}" for table in prices for note in table.notes]
        self.firms, firm = firm_numbers([q.firms for q in self.quotes])
        date = np.concatenate([q.dates for q in self.quotes])
        placed = np.flatnonzero((firm >= 0) & ~np.isnat(date))
        if lost := len(firm) - len(placed):
            self.notes.append(f"Left out {counted(lost, 'price')} with no firm or no date.")
        self._order = placed[np.argsort(day_keys(firm[placed], date[placed]), kind="stable")]
        self.firm, self.date = firm[self._order], date[self._order]
        self.flags = np.zeros(len(placed), np.uint8)

    def build(self, balance: Source | None, rates: Source | None) -> Panel:
        value = self._by_day([q.values for q in self.quotes])
        debt, reported = self._debt_and_shares(balance)
        rate = self._rate(rates)
        shares, from_sheets = self._share_counts(reported)
        equity = value * shares
        self._check_unit(equity, debt)
        usable, lacks = self._usable(value, debt, shares, rate)
        kept, repeated, notes = oddities.without_repeats(
            self.firm[usable], self.date[usable], equity[usable]
        )
        self.flags[usable[repeated]] |= Flag.repeated_date.value
        self.notes += notes

        days = usable[kept]
        firm, date, flags = self.firm[days], self.date[days], self.flags[days]
        clock = oddities.trading_clock(self.date)[days]
        follows = np.diff(firm, prepend=-1) == 0
        returns = np.diff(np.log(equity[days]), prepend=0) * follows
        steps = np.diff(clock, prepend=0) * follows
        flags[oddities.gaps(steps)] |= Flag.gap.value
        flags[oddities.halted(follows & (np.diff(value[days], prepend=0) == 0))] |= Flag.halt.value
        # A new share count on a balance sheet is news about the past, not a return on that day.
        counts = follows & ~(from_sheets[days] & (np.diff(shares[days], prepend=0) != 0))
        splits = oddities.split_like(returns * counts, firm)
        flags[splits] |= Flag.possible_split.value
        counts[splits] = self.options.keep_jumps
        return Panel(
            firms=self.firms,
            firm=firm,
            date=date,
            clock=clock,
            equity=equity[days],
            debt=debt[days],
            rate=rate[days],
            returns=returns * counts,
            elapsed=steps * counts / TRADING_DAYS,
            flags=flags,
            lacks=lacks,
            notes=self.notes + self._split_notes(days[splits]),
        )

    def _by_day(self, figures: Sequence[Any]) -> np.ndarray:
        """From a column, one value or None for each set of quotes. None becomes NaN."""
        columns = [
            np.broadcast_to(np.nan if figure is None else figure, len(quotes.dates))
            for figure, quotes in zip(figures, self.quotes, strict=True)
        ]
        return np.concatenate(columns)[self._order]

    def _debt_and_shares(self, balance: Source | None) -> tuple[np.ndarray, np.ndarray | None]:
        if balance:
            options = self.options
            sheets = read_balance(balance, self.firms, options.lag, options.long_debt_weight)
            (debt, *shares), age = sheets.on(self.firm, self.date)
            self.notes += sheets.notes
            self.flags[age > OLD_BALANCE_DAYS] |= Flag.old_balance_sheet.value
            return debt, shares[0] if shares else None
        if any(q.debt is None for q in self.quotes):
            raise InputError(
                "The prices come with no debt. Give balance sheets with --balance FILE."
            )
        return self._by_day([q.debt for q in self.quotes]), None

    def _rate(self, rates: Source | None) -> np.ndarray:
        if self.options.rate is not None:
            return np.full(len(self.date), self.options.rate)
        if rates:
            series = read_rates(rates)
            (rate,), age = series.on(np.zeros_like(self.firm), self.date)
            self.notes += series.notes
            self.flags[age > OLD_RATE_DAYS] |= Flag.old_rate.value
            return rate
        if any(q.rate is None for q in self.quotes):
            raise InputError(
                "There is no risk-free rate. Give a series with --rates FILE, or --rate 0.04."
            )
        return self._by_day([q.rate for q in self.quotes])

    def _share_counts(self, reported: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """What turns each value into a market value, and where that comes from a balance sheet."""
        quotes, unit = self.quotes, self.options.money_unit or "millions"
        if any(q.is_price is None for q in quotes):
            kind = "market values, as no share count is given" if reported is None else "prices"
            self.notes.append(f"The columns of the wide table are taken as {kind}.")
        if any(q.shares_in_thousands for q in quotes):
            self.notes.append(
                f"SHROUT is in thousands; market values are in {unit} (see --money-unit)."
            )
        if reported is None and any(q.is_price and q.shares is None for q in quotes):
            raise InputError(
                "Prices need a number of shares to become market values. Add a shares column to "
                "the balance sheets, in the unit of their money (millions with millions)."
            )
        own = self._by_day([1.0 if q.shares is None else q.shares for q in quotes])
        own *= self._by_day([_THOUSAND_IN[unit] if q.shares_in_thousands else 1.0 for q in quotes])
        if reported is None:
            return own, np.zeros(len(own), bool)
        from_sheets = self._by_day([q.is_price is not False and q.shares is None for q in quotes])
        return np.where(from_sheets, reported, own), from_sheets

    def _check_unit(self, equity: np.ndarray, debt: np.ndarray) -> None:
        if self.options.money_unit or not any(q.shares_in_thousands for q in self.quotes):
            return
        known = (equity > 0) & (debt > 0)
        if known.any() and not 1 / 100 < (ratio := np.median(equity[known] / debt[known])) < 100:
            raise InputError(
                f"With money in millions, a typical firm's equity is {ratio:.3g} times its debt. "
                "Say what the balance sheets are in, with --money-unit units, thousands or "
                "millions."
            )

    def _usable(
        self, value: np.ndarray, debt: np.ndarray, shares: np.ndarray, rate: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The days that have all four, and `Panel.lacks`."""
        needs = {
            "price": (value > 0) & (value < np.inf),
            "balance sheet known yet": debt >= 0,
            "share count known yet": (shares > 0) & (shares < np.inf),
            "rate known yet": np.isfinite(rate),
        }
        usable, lacks = np.ones(len(value), bool), np.zeros(len(self.firms), np.int64)
        for position, (what, present) in enumerate(needs.items()):
            lacks[self.firm[usable]] = position
            if failing := int((usable & ~present).sum()):
                self.notes.append(f"Did not use {counted(failing, 'day')} with no {what}.")
            usable &= present
        return np.flatnonzero(usable), lacks

    def _split_notes(self, days: np.ndarray) -> list[str]:
        if not len(days):
            return []
        cases = [f"{self.firms[self.firm[day]]} on {self.date[day]}" for day in days[:6]]
        treatment = "They do not count as returns; --keep-jumps counts them."
        if self.options.keep_jumps:
            treatment = "They count as returns."
        return [f"Jumps that look like unadjusted splits: {some_of(cases, 5)}. {treatment}"]
