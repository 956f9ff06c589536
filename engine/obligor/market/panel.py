"""All firms' days in order, each with its market value, debt and rate, and with what is odd."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from obligor.errors import InputError, counted
from obligor.market.as_of import day_keys, read_balance, read_rates
from obligor.market.prices import Quotes, firm_numbers, read_quotes
from obligor.tables.source import Source

MoneyUnit = Literal["units", "thousands", "millions"]

TRADING_DAYS = 252
LONGEST_HOLIDAY = 2  # weekdays on which no firm at all has a price
HALT_DAYS = 5
OLD_BALANCE_DAYS, OLD_RATE_DAYS = 550, 45
SPLIT_RATIOS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 50, 100])
SPLIT_TOLERANCE, SPLIT_RARITY = 0.07, 10  # off the ratio; times the firm's mean daily move
_IN_THOUSANDS = {"units": 1e3, "thousands": 1.0, "millions": 1e-3}


class Flag(enum.IntFlag):
    gap = enum.auto()
    halt = enum.auto()
    repeated_date = enum.auto()
    possible_split = enum.auto()
    old_balance_sheet = enum.auto()
    old_rate = enum.auto()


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


LACKS = (
    "no price has a date and is above zero",
    "no balance sheet is known on any day with a price",
    "the number of shares is not known on any day with a price",
    "no rate is known on any day with a price",
)


def build_panel(
    prices: Sequence[Source], balance: Source | None, rates: Source | None, options: PanelOptions
) -> Panel:
    quotes = [q for source in prices for q in read_quotes(source, options.long_debt_weight)]
    notes = [f"{source.label}: {note}" for source in prices for note in source.notes]
    firms, firm = firm_numbers([q.firms for q in quotes])
    date = np.concatenate([q.dates for q in quotes])
    placed = (firm >= 0) & ~np.isnat(date)
    if not placed.all():
        notes.append(f"Left out {counted(int((~placed).sum()), 'price')} with no firm or no date.")
    rows = np.flatnonzero(placed)
    rows = rows[np.argsort(day_keys(firm[rows], date[rows]), kind="stable")]
    firm, date = firm[rows], date[rows]
    value, shares, debt, rate = (
        _joined(quotes, name)[rows] for name in ("values", "shares", "debt", "rate")
    )
    flags, reported = np.zeros(len(rows), np.uint8), None

    if balance:
        sheets = read_balance(balance, firms, options.lag, options.long_debt_weight)
        (debt, *more), age = sheets.on(firm, date)
        reported, notes = more[0] if more else None, notes + sheets.notes
        flags[age > OLD_BALANCE_DAYS] |= Flag.old_balance_sheet.value
    elif any(q.debt is None for q in quotes):
        raise InputError("The prices come with no debt. Give balance sheets with --balance FILE.")
    if options.rate is not None:
        rate = np.full(len(rows), options.rate)
    elif rates:
        series = read_rates(rates)
        (rate,), age = series.on(np.zeros_like(firm), date)
        notes += series.notes
        flags[age > OLD_RATE_DAYS] |= Flag.old_rate.value
    elif any(q.rate is None for q in quotes):
        raise InputError(
            "There is no risk-free rate. Give a series with --rates FILE, or --rate 0.04."
        )

    count, from_sheets = _share_counts(quotes, rows, shares, reported, options, notes)
    equity = value * count
    _check_unit(quotes, equity, debt, options)
    usable, lacks = np.ones(len(rows), bool), np.zeros(len(firms), np.int64)
    tests = (
        (value > 0) & (value < np.inf),
        debt >= 0,
        (count > 0) & (count < np.inf),
        np.isfinite(rate),
    )
    for step, (passes, what) in enumerate(
        zip(tests, ("price", "balance sheet", "share count", "rate"), strict=True)
    ):
        lacks[firm[usable]] = step
        if failing := int((usable & ~passes).sum()):
            notes.append(
                f"Did not use {counted(failing, 'day')} with no {what}{' known yet' * bool(step)}."
            )
        usable &= passes
    clock = _trading_clock(date)
    keep = _without_repeats(np.flatnonzero(usable), day_keys(firm, date), equity, flags, notes)
    firm, date, clock, equity, debt, rate, flags = (
        a[keep] for a in (firm, date, clock, equity, debt, rate, flags)
    )

    follows = np.diff(firm, prepend=-1) == 0
    returns, steps = (
        np.diff(np.log(equity), prepend=0) * follows,
        np.diff(clock, prepend=0) * follows,
    )
    flags[steps > _usual_step(steps)] |= Flag.gap.value
    flags[_halted(follows & (np.diff(value[keep], prepend=0) == 0))] |= Flag.halt.value
    # A new share count on a balance sheet is news about the past, not a return on that day.
    counts = follows & ~(from_sheets[keep] & (np.diff(count[keep], prepend=0) != 0))
    splits = _split_like(returns * counts, firm)
    flags[splits] |= Flag.possible_split.value
    if len(splits):
        cases = ", ".join(f"{firms[firm[k]]} on {date[k]}" for k in splits[:5]) + ", ..." * (
            len(splits) > 5
        )
        done = (
            "They count as returns."
            if options.keep_jumps
            else "They do not count as returns; --keep-jumps counts them."
        )
        notes.append(f"Jumps that look like unadjusted splits: {cases}. {done}")
    counts[splits] = options.keep_jumps
    elapsed = steps * counts / TRADING_DAYS
    return Panel(
        firms, firm, date, clock, equity, debt, rate, returns * counts, elapsed, flags, lacks, notes
    )


def _joined(quotes: list[Quotes], name: str) -> np.ndarray:
    parts = (
        getattr(q, name) if getattr(q, name) is not None else np.full(len(q.dates), np.nan)
        for q in quotes
    )
    return np.concatenate(list(parts))


def _share_counts(
    quotes: list[Quotes],
    rows: np.ndarray,
    own: np.ndarray,
    reported: np.ndarray | None,
    options: PanelOptions,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """What turns each value into a market value, and where that comes from a balance sheet."""
    unit = options.money_unit or "millions"

    def each_row(values: list[object]) -> np.ndarray:
        return np.repeat(np.array(values), [len(q.dates) for q in quotes])[rows]

    if any(q.is_price is None for q in quotes):
        kind = "market values, as no share count is given" if reported is None else "prices"
        notes.append(f"The columns of the wide table are taken as {kind}.")
    if any(q.shares_in_thousands for q in quotes):
        notes.append(f"SHROUT is in thousands; market values are in {unit} (see --money-unit).")
    if reported is None and any(q.is_price and q.shares is None for q in quotes):
        raise InputError(
            "Prices need a number of shares to become market values. Add a shares column to the "
            "balance sheets, in the unit of their money (millions with millions)."
        )
    has_own = each_row([q.shares is not None for q in quotes])
    count = np.where(
        has_own,
        own * each_row([_IN_THOUSANDS[unit] if q.shares_in_thousands else 1.0 for q in quotes]),
        1.0,
    )
    from_sheets = (
        each_row([q.is_price is not False and reported is not None for q in quotes]) & ~has_own
    )
    return count if reported is None else np.where(from_sheets, reported, count), from_sheets


def _check_unit(
    quotes: list[Quotes], equity: np.ndarray, debt: np.ndarray, options: PanelOptions
) -> None:
    if options.money_unit is None and any(q.shares_in_thousands for q in quotes):
        known = (equity > 0) & (debt > 0)
        if known.any() and not 1 / 100 < (ratio := np.median(equity[known] / debt[known])) < 100:
            raise InputError(
                "With money in millions, "
                f"a typical firm's equity is {ratio:.3g} times its debt. Say "
                "what the balance sheets are in, with --money-unit units, thousands or millions."
            )


def _trading_clock(dates: np.ndarray) -> np.ndarray:
    """Weekdays, but for short runs on which nothing at all was traded."""
    if not len(dates):
        return np.zeros(0, np.int64)
    offsets = (dates - dates.min()).astype(np.int64)
    traded = np.flatnonzero(np.bincount(offsets))
    weekdays = np.busday_count(dates.min() + traded[:-1], dates.min() + traded[1:])
    clock = np.zeros(traded[-1] + 1, np.int64)
    clock[traded[1:]] = np.cumsum(np.where(weekdays <= LONGEST_HOLIDAY + 1, 1, weekdays))
    return clock[offsets]


def _without_repeats(
    rows: np.ndarray, keys: np.ndarray, equity: np.ndarray, flags: np.ndarray, notes: list[str]
) -> np.ndarray:
    """A repeated date counts once; not at all if its values differ, as neither can be trusted."""
    starts = np.flatnonzero(np.diff(keys[rows], prepend=-1))
    if len(starts) == len(rows):
        return rows
    repeated = np.diff(starts, append=len(rows)) > 1
    agree = np.minimum.reduceat(equity[rows], starts) == np.maximum.reduceat(equity[rows], starts)
    notes.append(
        f"{counted(int(repeated.sum()), 'date')} came more than once for a firm. "
        f"Of these, {int((~agree).sum()):,} had different values and were not used."
    )
    # The flag goes on the firm's next day that stays, or else on its last.
    kept, firm_of = rows[starts[agree]], keys >> 24
    if len(kept):
        twice = rows[starts[repeated]]
        at = np.searchsorted(kept, twice).clip(max=len(kept) - 1)
        near = np.where(firm_of[kept[at]] == firm_of[twice], kept[at], kept[at - 1])
        flags[near[firm_of[near] == firm_of[twice]]] |= Flag.repeated_date.value
    return kept


def _usual_step(steps: np.ndarray) -> float:
    """The longest step that is no gap: 1 for daily data, more for weekly or monthly."""
    return 1.5 * float(np.median(steps[steps > 0])) if steps.any() else 1.0


def _halted(unchanged: np.ndarray) -> np.ndarray:
    days = np.arange(len(unchanged))
    return days - np.maximum.accumulate(np.where(unchanged, 0, days)) >= HALT_DAYS


def _split_like(returns: np.ndarray, firm: np.ndarray) -> np.ndarray:
    """Days that multiply or divide the value by a whole number, far outside the firm's habits.

    The habits are those of the days before, so that a flag does not depend on the future.
    """
    size = abs(returns)
    large = np.flatnonzero(size > np.log(SPLIT_RATIOS[0]) - SPLIT_TOLERANCE)
    whole = abs(size[large, None] - np.log(SPLIT_RATIOS)).min(axis=1) < SPLIT_TOLERANCE
    since = np.maximum(np.searchsorted(firm, firm[large]), large - TRADING_DAYS // 4)
    moved = np.cumsum(size) - size
    usual = (moved[large] - moved[since]) / np.maximum(large - since, 1)
    return large[whole & (size[large] > SPLIT_RARITY * usual)]
