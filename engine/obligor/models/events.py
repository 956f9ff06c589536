"""Events in a firm's life, booked by double entry so that the balance sheet still balances."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from obligor.errors import InputError, check_choice

Items = Mapping[str, np.ndarray]  # statement items by Obligor's names; NaN stands for missing
OPERATING_LEVERAGE = 2.0  # in a slump, profit falls by this many times the share that sales do


class LedgerItem(Enum):
    CASH = auto()
    PLANT = auto()
    SHORT_DEBT = auto()
    LONG_DEBT = auto()
    SHARE_CAPITAL = auto()
    DIVIDENDS = auto()
    SALES = auto()
    COST_OF_SALES = auto()
    OTHER_COSTS = auto()
    WRITE_DOWNS = auto()
    INTEREST = auto()


_GROSS = (LedgerItem.SALES, LedgerItem.COST_OF_SALES)
_PROFIT = (*_GROSS, LedgerItem.OTHER_COSTS, LedgerItem.WRITE_DOWNS)
# The ledger items behind each statement item. A debit raises the items of the first table, and
# a credit raises those of the second.
_DEBIT_ITEMS = {
    "cash": (LedgerItem.CASH,),
    "current_assets": (LedgerItem.CASH,),
    "total_assets": (LedgerItem.CASH, LedgerItem.PLANT),
    "cost_of_sales": (LedgerItem.COST_OF_SALES,),
    "operating_expenses": (LedgerItem.COST_OF_SALES, LedgerItem.OTHER_COSTS),
    "depreciation": (LedgerItem.WRITE_DOWNS,),
    "interest_expense": (LedgerItem.INTEREST,),
}
_CREDIT_ITEMS = {
    "short_term_debt": (LedgerItem.SHORT_DEBT,),
    "current_liabilities": (LedgerItem.SHORT_DEBT,),
    "long_term_debt": (LedgerItem.LONG_DEBT,),
    "total_liabilities": (LedgerItem.SHORT_DEBT, LedgerItem.LONG_DEBT),
    "retained_earnings": (*_PROFIT, LedgerItem.INTEREST, LedgerItem.DIVIDENDS),
    "sales": (LedgerItem.SALES,),
    "gross_profit": _GROSS,
    "ebitda": (*_GROSS, LedgerItem.OTHER_COSTS),
    "ebit": _PROFIT,
    "net_income": (*_PROFIT, LedgerItem.INTEREST),
}
ITEMS = (*_DEBIT_ITEMS, *_CREDIT_ITEMS, "inventory", "receivables", "default_point", "market_cap")


class Entry(NamedTuple):
    debit: LedgerItem
    credit: LedgerItem
    amount: np.ndarray


class Event(NamedTuple):
    meaning: str
    entries: Callable[[Items, float], list[Entry]]
    base: str = "total_assets"  # the item that the event's size is a share of
    direction: int = 1  # 1 if the PD should rise, and -1 if the PD should not
    most: float = 1.0  # the largest size


def _transfer(debit: LedgerItem, credit: LedgerItem) -> Callable[[Items, float], list[Entry]]:
    return lambda items, size: [Entry(debit, credit, size * items["total_assets"])]


def _write_down(items: Items, size: float) -> list[Entry]:
    """Return the entry for a write-down, which cannot exceed the firm's fixed assets."""
    fixed = np.maximum(items["total_assets"] - items.get("current_assets", np.nan), 0)
    return [
        Entry(
            LedgerItem.WRITE_DOWNS, LedgerItem.PLANT, np.fmin(size * items["total_assets"], fixed)
        )
    ]


def _slump(items: Items, size: float) -> list[Entry]:
    sales = items["sales"]
    profit = _first_known(items, "ebit", "ebitda", "net_income")
    saved = size * np.maximum(sales - OPERATING_LEVERAGE * abs(np.nan_to_num(profit)), 0)
    cost_of_sales = _first_known(items, "cost_of_sales")
    if "gross_profit" in items:
        cost_of_sales = sales - items["gross_profit"]
    of_goods = np.fmin(saved, size * np.maximum(cost_of_sales, 0))
    return [
        Entry(LedgerItem.SALES, LedgerItem.CASH, size * sales),
        Entry(LedgerItem.CASH, LedgerItem.COST_OF_SALES, of_goods),
        Entry(LedgerItem.CASH, LedgerItem.OTHER_COSTS, saved - of_goods),
    ]


EVENTS = {
    "new_debt": Event(
        "New long-term debt, held as cash", _transfer(LedgerItem.CASH, LedgerItem.LONG_DEBT)
    ),
    "short_debt": Event(
        "New short-term debt, held as cash", _transfer(LedgerItem.CASH, LedgerItem.SHORT_DEBT)
    ),
    "debt_for_plant": Event(
        "New long-term debt, spent on plant", _transfer(LedgerItem.PLANT, LedgerItem.LONG_DEBT)
    ),
    "slump": Event("Sales fall, and profit falls twice as fast", _slump, base="sales"),
    "loss": Event("A loss, paid from cash", _transfer(LedgerItem.OTHER_COSTS, LedgerItem.CASH)),
    "dividend": Event(
        "A dividend, paid from cash", _transfer(LedgerItem.DIVIDENDS, LedgerItem.CASH)
    ),
    "write_down": Event("Fixed assets are written down", _write_down),
    "new_equity": Event(
        "New shares, with the proceeds held as cash",
        _transfer(LedgerItem.CASH, LedgerItem.SHARE_CAPITAL),
        direction=-1,
    ),
}


def _rate_rise(items: Items, size: float) -> list[Entry]:
    """Return the entry for a year's extra interest, taking all debt to be at a floating rate."""
    debt = sum(np.fmax(items.get(name, 0.0), 0) for name in ("short_term_debt", "long_term_debt"))
    return [Entry(LedgerItem.INTEREST, LedgerItem.CASH, size * np.asarray(debt))]


# Scenarios have further events, which training does not use.
SCENARIO_EVENTS = EVENTS | {
    "rate_rise": Event(
        "A year's further interest on the debt, paid from cash", _rate_rise, most=0.25
    )
}


def checked_events(sizes: Mapping[str, float]) -> dict[str, float]:
    for name, size in sizes.items():
        check_choice("what_if", name, EVENTS)
        if not 0 < size <= 1:
            raise InputError(
                f"--what-if {name} takes a share of {EVENTS[name].base} above 0 and up to 1, such "
                f"as 0.2, not {size:g}."
            )
    return dict(sizes)


def after_event(
    items: Items, name: str, size: Any, long_debt_weight: float
) -> dict[str, np.ndarray]:
    """Return the items that the event changes, with their new values.

    The event skips a firm whose base item is missing or not above zero. `size` is one number, or
    one for each firm.
    """
    event, debits = SCENARIO_EVENTS[name], defaultdict[LedgerItem, np.ndarray | float](float)
    with np.errstate(invalid="ignore"):
        applies = items[event.base] > 0
        for debit, credit, amount in event.entries(items, size):
            booked = np.where(applies, amount, 0.0)
            debits[debit], debits[credit] = debits[debit] + booked, debits[credit] - booked
        # What the firm's cash cannot pay is borrowed short-term.
        overdraft = np.fmax(-debits[LedgerItem.CASH] - _cash_of(items), 0)
    debits[LedgerItem.CASH] += overdraft
    debits[LedgerItem.SHORT_DEBT] -= overdraft
    moves = {
        item: sign * sum(debits[each] for each in ledger_items)
        for sign, table in ((1, _DEBIT_ITEMS), (-1, _CREDIT_ITEMS))
        for item, ledger_items in table.items()
    }
    moves["default_point"] = moves["short_term_debt"] + long_debt_weight * moves["long_term_debt"]
    moves["market_cap"] = -debits[LedgerItem.SHARE_CAPITAL]
    return {item: items[item] + move for item, move in moves.items() if item in items}


def _cash_of(items: Items) -> np.ndarray:
    """Return each firm's cash, or else its current assets less inventory and receivables."""
    tied = sum(np.nan_to_num(items.get(name, 0.0)) for name in ("inventory", "receivables"))
    liquid = _first_known(items, "current_assets") - tied
    cash = _first_known({**items, "liquid": liquid}, "cash", "liquid")
    return np.maximum(np.nan_to_num(cash), 0)


def _first_known(items: Items, *names: str) -> np.ndarray:
    found = np.full(len(next(iter(items.values()))), np.nan)
    for name in reversed([name for name in names if name in items]):
        found = np.where(np.isnan(items[name]), found, items[name])
    return found
