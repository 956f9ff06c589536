"""The group that each feature belongs to, and how its figure is put in words."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from obligor.models.ratios import CHANGE

LEVERAGE, PROFITABILITY, LIQUIDITY, ACTIVITY, SIZE, MARKET, OTHER = GROUPS = (
    "leverage",
    "profitability",
    "liquidity",
    "activity",
    "size",
    "market",
    "other",
)


def _number(value: float) -> str:
    if not np.isfinite(value) or abs(value) >= 1e15:
        return f"{value:.2g}"
    return (
        np.format_float_positional(value + 0.0, 3, fractional=False, trim="-")
        if abs(value) < 1000
        else f"{value:,.0f}"
    )


def _percent(value: float) -> str:
    return f"{_number(100 * value)}%"


def _times(value: float) -> str:
    return f"{_number(value)} times"


def _days(value: float) -> str:
    return f"{_number(value)} days"


class Wording(NamedTuple):
    group: str
    sentence: str  # with a place for the firm's figure
    figure: Callable[[float], str] = _percent


_WORDINGS = {
    "liabilities_to_assets": Wording(LEVERAGE, "Liabilities are {} of assets"),
    "liabilities_after_income": Wording(
        LEVERAGE, "Liabilities less a year's income are {} of assets"
    ),
    "debt_to_assets": Wording(LEVERAGE, "Long-term debt is {} of assets"),
    "liabilities_to_net_worth": Wording(LEVERAGE, "Liabilities are {} net worth", _times),
    "current_liabilities_to_net_worth": Wording(
        LEVERAGE, "Current liabilities are {} of net worth"
    ),
    "fixed_assets_to_net_worth": Wording(LEVERAGE, "Fixed assets are {} of net worth"),
    "interest_to_sales": Wording(LEVERAGE, "Interest takes {} of sales"),
    "interest_cover": Wording(LEVERAGE, "EBIT covers interest {}", _times),
    "ebitda_to_liabilities": Wording(PROFITABILITY, "EBITDA is {} of liabilities"),
    "net_income_to_liabilities": Wording(PROFITABILITY, "Net income is {} of liabilities"),
    "gross_margin": Wording(PROFITABILITY, "Gross profit is {} of sales"),
    "ebit_margin": Wording(PROFITABILITY, "EBIT is {} of sales"),
    "ebitda_margin": Wording(PROFITABILITY, "EBITDA is {} of sales"),
    "net_margin": Wording(PROFITABILITY, "Net income is {} of sales"),
    "ebit_to_assets": Wording(PROFITABILITY, "EBIT is {} of assets"),
    "return_on_assets": Wording(PROFITABILITY, "Net income is {} of assets"),
    "return_on_equity": Wording(PROFITABILITY, "Net income is {} of net worth"),
    "retained_earnings_to_assets": Wording(PROFITABILITY, "Retained earnings are {} of assets"),
    "current_ratio": Wording(LIQUIDITY, "Current assets are {} current liabilities", _times),
    "quick_ratio": Wording(
        LIQUIDITY, "Current assets less inventory are {} current liabilities", _times
    ),
    "cash_ratio": Wording(LIQUIDITY, "Cash is {} of current liabilities"),
    "cash_to_assets": Wording(LIQUIDITY, "Cash is {} of assets"),
    "liquid_to_assets": Wording(LIQUIDITY, "Liquid assets are {} of all assets"),
    "working_capital_to_assets": Wording(LIQUIDITY, "Working capital is {} of assets"),
    "current_liabilities_to_assets": Wording(LIQUIDITY, "Current liabilities are {} of assets"),
    "current_assets_to_liabilities": Wording(LIQUIDITY, "Current assets are {} of all liabilities"),
    "sales_to_current_liabilities": Wording(ACTIVITY, "Sales are {} current liabilities", _times),
    "asset_turnover": Wording(ACTIVITY, "Sales are {} assets", _times),
    "cash_turnover": Wording(ACTIVITY, "Sales are {} cash", _times),
    "working_capital_turnover": Wording(ACTIVITY, "Sales are {} working capital", _times),
    "inventory_turnover": Wording(ACTIVITY, "Inventory turns over {} a year", _times),
    "collection_period": Wording(ACTIVITY, "Customers pay after {}", _days),
    "inventory_to_assets": Wording(ACTIVITY, "Inventory is {} of assets"),
    "receivables_to_assets": Wording(ACTIVITY, "Receivables are {} of assets"),
    "log_assets": Wording(SIZE, "Assets are {}", _number),
    "log_market_cap": Wording(SIZE, "The market value is {}", _number),
    "naive_distance": Wording(MARKET, "The distance to default is {}", _number),
    "distance_to_default": Wording(MARKET, "The distance to default is {}", _number),
    "debt_to_market": Wording(MARKET, "Debt is {} of debt and market value together"),
    "liabilities_to_market": Wording(
        MARKET, "Liabilities are {} of liabilities and market value together"
    ),
    "market_to_assets": Wording(MARKET, "The market value is {} of assets"),
    "equity_return": Wording(MARKET, "The share has returned {} in a year"),
    "equity_vol": Wording(MARKET, "The share's volatility is {}"),
    "beta": Wording(MARKET, "The share's beta is {}", _number),
}


def wording_of(feature: str) -> Wording:
    """Return a feature's group, and how its figure is put in words.

    A feature with no wording of its own is called by its name. It is in the group "other", unless
    it is the change in a known ratio.
    """
    if feature in _WORDINGS:
        return _WORDINGS[feature]
    ratio = _WORDINGS.get(feature.removesuffix(CHANGE))
    name = feature.replace("_", " ").replace("{", "{{").replace("}", "}}")
    return Wording(
        ratio.group if ratio else OTHER, f"{name[:1].upper()}{name[1:]} is {{}}", _number
    )
