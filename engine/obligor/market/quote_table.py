"""All quotes in order of firm and date, each with the debt, shares and rate then known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from obligor.columns.checks import Check
from obligor.columns.source import Source
from obligor.errors import InputError
from obligor.market.as_of import Known, day_keys, read_balance, read_rates
from obligor.market.currencies import reconciled
from obligor.market.oddities import Flag
from obligor.market.prices import Basis, Quotes, firm_numbers, read_quotes
from obligor.market.size_jumps import blip_notes, without_blips
from obligor.tables.values.names import kept_apart_notes
from obligor.words import counted

OLD_BALANCE_DAYS, OLD_RATE_DAYS = 550, 45
_NEVER = np.datetime64("NaT", "D")


@dataclass(frozen=True)
class JoinOptions:
    lag: int
    rate: float | None
    long_debt_weight: float
    horizon: float
    fx: Mapping[str, float]
    as_of: str | None = None  # later prices are left out


@dataclass
class Days:
    """Arrays with an entry for each day. A figure that is not known is NaN."""

    firm: np.ndarray
    date: np.ndarray
    value: np.ndarray  # a price, or a market value
    basis: np.ndarray
    adjusted: np.ndarray
    split_ratio: np.ndarray
    shares: np.ndarray  # 1 with a market value
    # The date of the balance sheet that gave `shares`; NaT for a daily count.
    counted_on: np.ndarray
    debt: np.ndarray
    rate: np.ndarray
    flags: np.ndarray
    doubt: np.ndarray

    def of_firms(self, firms: range) -> "Days":
        """Return the days of `firms`, with those firms renumbered from 0."""
        own = slice(*self.firm.searchsorted([firms.start, firms.stop]))
        firm, *others = (getattr(self, field.name)[own] for field in fields(self))
        return Days(firm - firms.start, *others)

    def where(self, kept: np.ndarray) -> "Days":
        if kept.all():
            return self
        return Days(*(getattr(self, field.name)[kept] for field in fields(self)))


class QuoteTable:
    def __init__(
        self,
        prices: Sequence[Source],
        balance: Source | None,
        rates: Source | None,
        options: JoinOptions,
    ) -> None:
        self._options, self.notes = options, list[str]()
        self.checks_jumps = prices[0].columns.options.runs(Check.JUMPS)
        self._quotes = self._read(prices, balance)
        self.firms, firm = firm_numbers([q.firms for q in self._quotes])
        date = _joined([q.dates for q in self._quotes])
        date, too_late = self._up_to_as_of(date)
        self._order = _by_firm_and_date(firm, date)
        self._firm, self._date = firm[self._order], date[self._order]
        if lost := len(firm) - len(self._firm) - too_late:
            self.notes.append(f"Left out {counted(lost, 'price')} with no firm or no date.")
        self.notes += kept_apart_notes(self.firms)
        self._flags = np.zeros(len(self._firm), np.uint8)

        self.sheets: Known | None = None
        self._currencies: dict[str, str] = {}  # of the balance sheets
        debt, reported, counted_on = self._debt_and_shares(balance)
        basis, shares = self._basis_and_shares(reported)
        if balance:
            counted_on = np.where(self._takes_reported(basis), counted_on, _NEVER)
        factors, doubts = self._in_one_currency(prices)
        values = self._by_day([q.values for q in self._quotes])
        if self.checks_jumps and any(q.shares is not None for q in self._quotes):
            shares, blips = without_blips(self._firm, shares, values)
            self.notes += blip_notes(self.firms, self._firm[blips])
        self.days = Days(
            firm=self._firm,
            date=self._date,
            value=values if (factors == 1).all() else values * factors[self._firm],
            basis=basis,
            adjusted=self._by_day([q.adjusted for q in self._quotes]),
            split_ratio=self._by_day([q.split_ratio for q in self._quotes]),
            shares=shares,
            counted_on=np.broadcast_to(counted_on, len(basis)),
            debt=debt,
            rate=self._rate(rates),
            flags=self._flags,
            doubt=doubts.take(self._firm),
        )

    def _read(self, prices: Sequence[Source], balance: Source | None) -> list[Quotes]:
        quotes = []
        for source in prices:
            # All amounts come in one unit: that of the balance sheets, or else the first stated.
            stated = (table.columns.units.money for table in (balance, *prices) if table)
            source.columns.units.money = next(filter(None, stated), None)
            found, notes = read_quotes(source, self._options.long_debt_weight)
            quotes += found
            self.notes += [f"{source.label}: {note}" for note in notes]
        return quotes

    def _up_to_as_of(self, dates: np.ndarray) -> tuple[np.ndarray, int]:
        """Return the dates with NaT for those after the day of the estimates, and their number."""
        if not (as_of := self._options.as_of):
            return dates, 0
        if not (dates <= np.datetime64(as_of)).any():
            raise InputError(f"No price is dated {as_of} or earlier. Give a later --as-of.")
        is_late = dates > np.datetime64(as_of)
        if count := int(is_late.sum()):
            self.notes.append(f"Left out {counted(count, 'price')} dated after {as_of}.")
        return np.where(is_late, _NEVER, dates), count

    def _by_day(self, figures: Sequence[Any]) -> np.ndarray:
        """Return one figure for each day, in order of firm and date.

        `figures` has an entry for each set of quotes: a column, a single value, or None for NaN.
        """
        if all(figure is None for figure in figures):
            return np.broadcast_to(np.nan, len(self._firm))
        columns = [
            np.broadcast_to(np.nan if figure is None else figure, len(quotes.dates))
            for figure, quotes in zip(figures, self._quotes, strict=True)
        ]
        return _joined(columns)[self._order]

    def _debt_and_shares(self, balance: Source | None) -> tuple[np.ndarray, np.ndarray | None, Any]:
        """Return each day's debt, its reported share count, and the date of its balance sheet.

        The share counts are None if no balance sheet gives any.
        """
        if not balance:
            if any(q.debt is None for q in self._quotes):
                raise InputError(
                    "The prices come with no debt. Give balance sheets with --balance FILE."
                )
            return self._by_day([q.debt for q in self._quotes]), None, _NEVER
        lag, weight = self._options.lag, self._options.long_debt_weight
        self.sheets, self._currencies = read_balance(balance, self.firms, lag, weight)
        (debt, *shares), age = self.sheets.on(self._firm, self._date)
        self.notes += self.sheets.notes
        self._flags[age > OLD_BALANCE_DAYS] |= Flag.old_balance_sheet.value
        if self.sheets.off_level is not None:
            rows = self.sheets.rows_on(self._firm, self._date)
            self._flags[np.isin(rows, self.sheets.off_level)] |= Flag.size_jump.value
        return debt, shares[0] if shares else None, self._date - (age + lag).astype("m8[D]")

    def _basis_and_shares(self, reported: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        unsaid = Basis.MARKET_VALUE if reported is None else Basis.PRICE
        if any(q.basis is Basis.UNSAID for q in self._quotes):
            kind = "market values, as no share count is given" if reported is None else "prices"
            self.notes.append(f"The columns of the wide table are taken as {kind}.")
        if reported is None and any(
            q.basis >= Basis.PRICE and q.shares is None for q in self._quotes
        ):
            raise InputError(
                "Prices need a number of shares to become market values. Add a shares column to "
                "the balance sheets, in the unit of their money (millions with millions)."
            )
        basis = self._by_day(
            [np.uint8(unsaid if q.basis is Basis.UNSAID else q.basis) for q in self._quotes]
        )
        own = self._by_day([1.0 if q.shares is None else q.shares for q in self._quotes])
        return basis, own if reported is None else np.where(
            self._takes_reported(basis), reported, own
        )

    def _takes_reported(self, basis: np.ndarray) -> np.ndarray:
        return (basis != Basis.MARKET_VALUE) & self._by_day(
            [q.shares is None for q in self._quotes]
        )

    def _rate(self, rates: Source | None) -> np.ndarray:
        if self._options.rate is not None:
            return np.full(len(self._date), self._options.rate)
        if rates:
            series = read_rates(rates, self._options.horizon)
            (rate,), age = series.on(np.zeros_like(self._firm), self._date)
            self.notes += series.notes
            self._flags[age > OLD_RATE_DAYS] |= Flag.old_rate.value
            return rate
        if any(q.rate is None for q in self._quotes):
            raise InputError(
                "There is no risk-free rate. Give a series with --rates FILE, or --rate 0.04."
            )
        return self._by_day([q.rate for q in self._quotes])

    def _in_one_currency(self, prices: Sequence[Source]) -> tuple[np.ndarray, np.ndarray]:
        """Return each firm's factor from prices to its balance sheet's currency, and its doubt."""
        factors, doubts = np.ones(len(self.firms)), np.zeros(len(self.firms), np.uint8)
        if {"price", "market_cap"} & prices[0].columns.options.units.keys():
            return factors, doubts
        of_prices = {
            firm: code for q in self._quotes for firm, code in (q.currencies or {}).items()
        }
        per_share = any(q.basis is not Basis.MARKET_VALUE for q in self._quotes)
        for k, firm in enumerate(self.firms.to_pylist()):
            named = of_prices.get(firm), self._currencies.get(firm)
            factors[k], doubts[k] = reconciled(firm, *named, self._options.fx, per_share)
        return factors, doubts


def _joined(columns: Sequence[np.ndarray]) -> np.ndarray:
    return columns[0] if len(columns) == 1 else np.concatenate(columns)


def _by_firm_and_date(firm: np.ndarray, date: np.ndarray) -> np.ndarray | slice:
    """Return an index of the rows that have a firm and a date, sorted by firm and date.

    Most tables are already in this order. The index is then a slice, which avoids a copy.
    """
    is_placed, day = (firm >= 0) & ~np.isnat(date), date.view(np.int64)
    goes_on = (firm[1:] > firm[:-1]) | ((firm[1:] == firm[:-1]) & (day[1:] >= day[:-1]))
    if is_placed.all() and goes_on.all():
        return slice(None)
    placed = np.flatnonzero(is_placed)
    return placed[np.argsort(day_keys(firm[placed], date[placed]), kind="stable")]
