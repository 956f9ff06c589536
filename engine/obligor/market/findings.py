"""What was left out of the daily prices or was odd in them, gathered over all blocks."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from obligor.columns.rules import A_BOOK, EQUITY_TO_DEBT, outside
from obligor.errors import InputError
from obligor.market.doubts import DOUBTS, Doubt
from obligor.words import counted, some_of

NO_PRICE, REPEATED, DISPUTED, FILLER = "price", "repeated", "disputed", "filler"
NOT_KNOWN = ("balance sheet known yet", "share count known yet", "rate known yet")


@dataclass
class Findings:
    """What was left out of one block's prices, or was odd in them."""

    days: Counter[str] = field(default_factory=Counter)
    splits: list[str] = field(default_factory=list)
    jumps: list[str] = field(default_factory=list)
    # One ratio for each firm.
    equity_to_debt: np.ndarray = field(default_factory=lambda: np.zeros(0))
    has_raw_prices: bool = False

    def count(self, what: str, days: np.ndarray) -> None:
        self.days[what] += int(np.count_nonzero(days))


def check_sizes(findings: Sequence[Findings], money_is_given: bool) -> None:
    ratios = np.concatenate([each.equity_to_debt for each in findings])
    believable, utmost = EQUITY_TO_DEBT.believable or EQUITY_TO_DEBT.typical, EQUITY_TO_DEBT.utmost
    is_sure = len(ratios) >= A_BOOK or any(each.has_raw_prices for each in findings)
    is_implausible = 2 * outside(ratios, believable if is_sure else utmost).sum() > len(ratios)
    if is_implausible and not money_is_given:
        raise InputError(
            f"A typical firm's equity is {np.median(ratios):.3g} times its debt. "
            f"{DOUBTS[Doubt.odd_size][1]} --money-unit is the same as --unit money."
        )


def notes_on(findings: Sequence[Findings], keep_jumps: bool) -> list[str]:
    days = sum((each.days for each in findings), Counter[str]())
    splits = [split for each in findings for split in each.splits]
    jumps = [jump for each in findings for jump in each.jumps][:6]

    def unused(*lacking: str) -> list[str]:
        return [f"Did not use {counted(days[w], 'day')} with no {w}." for w in lacking if days[w]]

    notes = unused(NO_PRICE)
    if days[REPEATED]:
        notes.append(
            f"{counted(days[REPEATED], 'date')} came more than once for a firm. "
            f"Of these, {days[DISPUTED]:,} had different values and were not used."
        )
    if days[FILLER]:
        fillers = counted(days[FILLER], "weekend day")
        notes.append(f"Did not use {fillers} with the price of the day before.")
    if splits:
        notes.append(
            f"Found {counted(len(splits), 'split')} ({some_of(splits, 5)}), and brought the share "
            "counts and the prices into line across each. No price was adjusted twice."
        )
    if jumps:
        notes.append(
            f"Jumps that look like unadjusted splits: {some_of(jumps, 5)}. They "
            f"{'count' if keep_jumps else 'do not count'} as returns."
        )
    return notes + unused(*NOT_KNOWN)
