"""Financial ratios: their names, formulas and expected effect on creditworthiness."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from obligor_kernels.backend import Array
from obligor_kernels.formulas.features import logarithm_of, ratio_of

GOOD, BAD, UNCLEAR = 1, -1, 0
NET_WORTH = "total_assets - total_liabilities"
WORKING_CAPITAL = "current_assets - current_liabilities"


class Ratio(NamedTuple):
    top: str  # an item, or a sum or difference of several
    bottom: str | None  # None: the ratio is the logarithm of `top`
    sign: int
    factor: float = 1.0

    @property
    def items(self) -> list[str]:
        return list(dict.fromkeys(re.findall(r"\w+", f"{self.top} {self.bottom or ''}")))

    @property
    def formula(self) -> str:
        if self.bottom is None:
            return f"ln({self.top})"
        top, bottom = (f"({side})" if " " in side else side for side in (self.top, self.bottom))
        return f"{top} / {bottom}" if self.factor == 1 else f"{self.factor:g} × {top} / {bottom}"

    def compute(self, items: Mapping[str, Array]) -> Array:
        """Return the ratio, or NaN where an item is missing or the denominator is not positive.

        Call this inside `Backend.fused`.
        """
        top = _amount(self.top, items)
        if self.bottom is None:
            return logarithm_of(top)
        return ratio_of(top if self.factor == 1 else self.factor * top, _amount(self.bottom, items))


def signed_items(expression: str) -> list[tuple[str, float]]:
    """Return the items of a sum such as "current_assets - inventory", each with 1 or -1."""
    found = re.findall(r"(-?) ?(\w+)", expression)
    return [(item, -1.0 if minus else 1.0) for minus, item in found]


def _amount(expression: str, items: Mapping[str, Array]) -> Array:
    (first, _), *others = signed_items(expression)
    amount = items[first]
    for item, sign in others:
        amount = amount + items[item] if sign > 0 else amount - items[item]
    return amount


RATIOS = {
    # Niklis, Doumpos and Zopounidis (2012)
    "gross_margin": Ratio("gross_profit", "sales", GOOD),
    "ebit_to_assets": Ratio("ebit", "total_assets", GOOD),
    "liabilities_to_assets": Ratio("total_liabilities", "total_assets", BAD),
    "interest_to_sales": Ratio("interest_expense", "sales", BAD),
    "current_ratio": Ratio("current_assets", "current_liabilities", GOOD),
    "sales_to_current_liabilities": Ratio("sales", "current_liabilities", GOOD),
    "collection_period": Ratio("receivables", "sales", BAD, 365),
    # Giannouli (2021)
    "quick_ratio": Ratio("current_assets - inventory", "current_liabilities", GOOD),
    "cash_ratio": Ratio("cash", "current_liabilities", GOOD),
    "current_liabilities_to_net_worth": Ratio("current_liabilities", NET_WORTH, BAD),
    "liabilities_to_net_worth": Ratio("total_liabilities", NET_WORTH, BAD),
    "fixed_assets_to_net_worth": Ratio("total_assets - current_assets", NET_WORTH, BAD),
    "current_assets_to_liabilities": Ratio("current_assets", "total_liabilities", GOOD),
    "cash_turnover": Ratio("sales", "cash", UNCLEAR),
    "inventory_turnover": Ratio("cost_of_sales", "inventory", GOOD),
    "asset_turnover": Ratio("sales", "total_assets", GOOD),
    "working_capital_turnover": Ratio("sales", WORKING_CAPITAL, UNCLEAR),
    "ebit_margin": Ratio("ebit", "sales", GOOD),
    "ebitda_margin": Ratio("ebitda", "sales", GOOD),
    "net_margin": Ratio("net_income", "sales", GOOD),
    "return_on_assets": Ratio("net_income", "total_assets", GOOD),
    "return_on_equity": Ratio("net_income", NET_WORTH, GOOD),
    # Härdle, Moro and Schäfer (2004)
    "interest_cover": Ratio("ebit", "interest_expense", GOOD),
    "debt_to_assets": Ratio("long_term_debt", "total_assets", BAD),
    "cash_to_assets": Ratio("cash", "total_assets", GOOD),
    "working_capital_to_assets": Ratio(WORKING_CAPITAL, "total_assets", GOOD),
    "log_assets": Ratio("total_assets", None, GOOD),
    # Added for the hybrid model
    "liabilities_after_income": Ratio("total_liabilities - net_income", "total_assets", BAD),
    "retained_earnings_to_assets": Ratio("retained_earnings", "total_assets", GOOD),
    "current_liabilities_to_assets": Ratio("current_liabilities", "total_assets", BAD),
    "inventory_to_assets": Ratio("inventory", "total_assets", UNCLEAR),
    "receivables_to_assets": Ratio("receivables", "total_assets", UNCLEAR),
    "liquid_to_assets": Ratio("current_assets - inventory - receivables", "total_assets", GOOD),
    "ebitda_to_liabilities": Ratio("ebitda", "total_liabilities", GOOD),
    "net_income_to_liabilities": Ratio("net_income", "total_liabilities", GOOD),
    "liabilities_to_market": Ratio("total_liabilities", "market_cap + total_liabilities", BAD),
    "market_to_assets": Ratio("market_cap", "total_assets", GOOD),
    "log_market_cap": Ratio("market_cap", None, GOOD),
}
SEVEN = list(RATIOS)[:7]
CHANGE = "_change"  # after a ratio's name: its change since the firm's previous year
