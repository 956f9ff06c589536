"""The features that a hybrid model takes by default, and the direction of each one's curve."""

from collections.abc import Sequence

from obligor.columns.columns import Columns
from obligor.market.snapshot import debt_inputs
from obligor.models.market_features import DEBT_TO_MARKET, MARKET_SIGNS, NAIVE_DISTANCE, WITH_DEBT
from obligor.models.ratios import RATIOS, SEVEN, UNCLEAR
from obligor.training.tasks import expected_sign

# Income and cash over market value are left out, as they improve when the share price falls.
OF_MARKET = (
    NAIVE_DISTANCE,
    DEBT_TO_MARKET,
    "equity_return",
    "equity_vol",
    "log_market_cap",
    "liabilities_to_market",
    "market_to_assets",
)
OF_ACCOUNTS = (
    *SEVEN,
    "return_on_assets",
    "liabilities_after_income",
    "debt_to_assets",
    "current_liabilities_to_assets",
    "working_capital_to_assets",
    "inventory_to_assets",
    "receivables_to_assets",
    "cash_to_assets",
    "liquid_to_assets",
    "asset_turnover",
    "ebitda_to_liabilities",
    "net_income_to_liabilities",
    "log_assets",
)
SIZE = "log_assets"  # the feature that the slope depends on
SIZES = (SIZE, "log_market_cap")
# Given the other features, cross-validation on the US panel refutes the usual sign of these two.
_SIGNS = MARKET_SIGNS | dict.fromkeys(("log_assets", "asset_turnover"), UNCLEAR)


def sign_of(name: str) -> int:
    """Return a feature's known effect on creditworthiness: 1 (good), -1 (bad) or 0 (unclear)."""
    return _SIGNS.get(name, expected_sign(name))


def lacking_items(columns: Columns, names: Sequence[str]) -> dict[str, list[str]]:
    """Return, for each feature, the columns that it needs and the input lacks."""
    debt = [item for item in debt_inputs(columns) if isinstance(item, str)]
    lacking = {}
    for name in names:
        items = RATIOS[name].items if name in RATIOS else [name]
        if name in WITH_DEBT:
            items = [*WITH_DEBT[name], *debt]
        lacking[name] = [] if columns.find(name) else [i for i in items if not columns.find(i)]
    if lacking.get("cash_to_assets") == []:  # these two ratios are substitutes, so one is enough
        lacking.pop("liquid_to_assets")
    elif lacking.get("liquid_to_assets") == []:
        lacking.pop("cash_to_assets")
    return lacking
