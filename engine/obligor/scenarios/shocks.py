"""Every shock that a scenario may have: its limits, its slot in the kernel and what it reaches."""

from enum import Enum, auto
from math import inf, nextafter
from typing import NamedTuple

from obligor.models.events import ITEMS, SCENARIO_EVENTS
from obligor.models.features import MERTON
from obligor_kernels.formulas import shocks

NEARLY_ALL = 0.8  # of a price or an item; a larger fall across a whole book is not credible


class Kind(Enum):
    MARKET = auto()  # moves the inputs of Merton's model, or of a model that reads the market
    SYSTEMATIC = auto()  # moves any PD, in standard deviations
    LOSS = auto()
    STATEMENT = auto()  # moves an item of the accounts, which only a model reads
    EVENT = auto()  # is booked to the accounts by double entry


class Shock(NamedTuple):
    slot: int  # its column in a table of shocks, of which the kernel takes the first ones
    kind: Kind
    reaches: tuple[str, ...] = ()  # the inputs of a model that it changes
    doubtful: float = 2  # a larger size gets a note
    absurd: float = 10  # this size is refused
    least: float = -inf  # a size must be above this


EQUITY = ("market_cap", MERTON.equity)
VOL = ("equity_vol", MERTON.equity_vol)
DEBT: tuple[str, ...] = (
    "default_point",
    "short_term_debt",
    "current_liabilities",
    "long_term_debt",
)
DEBT += (MERTON.short_debt, MERTON.long_debt)
RATE = ("risk_free_rate", MERTON.rate)
_OF_EVENTS = (*ITEMS, MERTON.equity, MERTON.short_debt, MERTON.long_debt)
_SHARE_PRICE = (*EQUITY, "equity_return")

SHOCKS = {
    "equity_shock": Shock(shocks.EQUITY, Kind.MARKET, _SHARE_PRICE, least=-1),
    "market_shock": Shock(shocks.LOG_MARKET, Kind.MARKET, _SHARE_PRICE, least=-1),
    "vol_shock": Shock(shocks.VOL, Kind.MARKET, VOL, least=-1),
    "debt_shock": Shock(shocks.DEBT, Kind.MARKET, DEBT, least=-1),
    "rate_shift": Shock(shocks.RATE, Kind.MARKET, RATE, 0.1, inf),
    "asset_shock": Shock(shocks.LOG_ASSETS, Kind.MARKET, (*_SHARE_PRICE, *VOL), least=-1),
    "asset_vol_shock": Shock(shocks.ASSET_VOL, Kind.MARKET, (*_SHARE_PRICE, *VOL), least=-1),
    "factor_shift": Shock(shocks.FACTOR, Kind.SYSTEMATIC, (), 6, inf),
    "private_factor_shift": Shock(shocks.PRIVATE_FACTOR, Kind.SYSTEMATIC, (), 6, inf),
    "probit_shift": Shock(shocks.PROBIT, Kind.SYSTEMATIC, (), 3, inf),
    "lgd_shift": Shock(shocks.LGD, Kind.LOSS, (), 0.5, 1),
    "sales_shock": Shock(shocks.SHOCKS, Kind.STATEMENT, ("sales",), least=-1),
    "ebit_shock": Shock(shocks.SHOCKS + 1, Kind.STATEMENT, ("ebit",)),
    "interest_shock": Shock(shocks.SHOCKS + 2, Kind.STATEMENT, ("interest_expense",), least=-1),
    "ebitda_shock": Shock(shocks.SHOCKS + 3, Kind.STATEMENT, ("ebitda",)),
    "net_income_shock": Shock(shocks.SHOCKS + 4, Kind.STATEMENT, ("net_income",)),
    "liabilities_shock": Shock(shocks.SHOCKS + 5, Kind.STATEMENT, ("total_liabilities",), least=-1),
}
SHOCKS |= {
    name: Shock(slot, Kind.EVENT, _OF_EVENTS, event.most / 2, nextafter(event.most, inf))
    for slot, (name, event) in enumerate(SCENARIO_EVENTS.items(), len(SHOCKS))
}


def shocks_of(kind: Kind) -> list[str]:
    return [name for name, shock in SHOCKS.items() if shock.kind is kind]


def in_words(name: str, size: float) -> str:
    """Return a shock's name and size as text. A sector may follow the shock in `name`."""
    is_systematic = SHOCKS[name.split()[0]].kind is Kind.SYSTEMATIC
    return f"{name} {size:+.2f}" if is_systematic else f"{name} {size:+.1%}"


def is_beyond_belief(name: str, size: float) -> bool:
    """Return whether a shock takes nearly all of something, or is of a size that gets a note."""
    shock = SHOCKS[name.split()[0]]
    return size <= NEARLY_ALL * shock.least or abs(size) > shock.doubtful
