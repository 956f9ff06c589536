"""What the share price says of a listed firm, as features."""

from collections.abc import Mapping

import numpy as np

from obligor.models.ratios import BAD, GOOD, RATIOS
from obligor_kernels.backend import Array, Backend
from obligor_kernels.formulas.merton import Firm, MertonSettings
from obligor_kernels.merton import value_firms

DISTANCE = "distance_to_default"
NAIVE_DISTANCE, DEBT_TO_MARKET = "naive_distance", "debt_to_market"

# These features need the default point, and also the items listed for them.
WITH_DEBT = {NAIVE_DISTANCE: ("market_cap", "equity_vol"), DEBT_TO_MARKET: ("market_cap",)}
MARKET_ITEMS = ("market_cap", "equity_vol", "equity_return", "beta")
MARKET_SIGNS = {
    NAIVE_DISTANCE: GOOD,
    DEBT_TO_MARKET: BAD,
    "market_cap": GOOD,
    "equity_return": GOOD,
    "equity_vol": BAD,
}


def is_priced(name: str) -> bool:
    """Return whether a feature needs the firm's market value."""
    items = RATIOS[name].items if name in RATIOS else WITH_DEBT.get(name, [name])
    return name == DISTANCE or "market_cap" in items


def is_of_market(name: str) -> bool:
    return is_priced(name) or name in MARKET_ITEMS


def needs_accounts(name: str) -> bool:
    """Return whether a feature needs more than Merton's inputs and the equity's return."""
    return not is_of_market(name) or (name in RATIOS and RATIOS[name].items != ["market_cap"])


def least_of(item: str) -> float:
    """Return the value that a market item must exceed, or else it counts as missing."""
    return 0.0 if item in ("market_cap", "equity_vol") else -np.inf


def naive_distance(
    backend: Backend, items: Mapping[str, Array], debt: tuple[Array, Array], long_debt_weight: float
) -> Array:
    """Return the naive distance to default over one year.

    The drift is zero, because otherwise a higher rate would make every firm look safer.
    """
    firms = Firm(items["market_cap"], items["equity_vol"], *debt, 0.0, 1.0, 0.0, 0.0)
    settings = MertonSettings(True, False, float(long_debt_weight))
    return value_firms(backend, firms, settings, len(firms.equity)).distance_to_default
