"""Checking that prices and balance sheets are in the same currency, and converting prices."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.columns.columns import Columns
from obligor.market.doubts import Doubt
from obligor.tables.batch import Batch
from obligor.tables.values.units import currency_of

# The suffixes of Yahoo's tickers, keyed by the currency that their exchanges mostly quote in.
_EXCHANGES = {
    "EUR": "AS AT BR DE F HE IR LS MC MI PA VI",
    "GBp": "L",
    "ZAc": "JO",
    "ILA": "TA",
    "AUD": "AX",
    "BRL": "SA",
    "CAD": "TO V",
    "CHF": "SW",
    "CNY": "SS SZ",
    "DKK": "CO",
    "HKD": "HK",
    "INR": "BO NS",
    "JPY": "T",
    "KRW": "KQ KS",
    "MXN": "MX",
    "NOK": "OL",
    "PLN": "WA",
    "SEK": "ST",
    "SGD": "SI",
    "TWD": "TW TWO",
}
_QUOTED_IN = {suffix: code for code, suffixes in _EXCHANGES.items() for suffix in suffixes.split()}


def currencies_by_firm(
    columns: Columns, batch: Batch, firms: pa.Array, amount: str, rows: np.ndarray | int = 1
) -> dict[str, str]:
    """Return each firm's currency, from a currency column or else the unit of the `amount` column.

    `rows` is the number of consecutive rows that each entry of `firms` stands for.
    """
    if columns.find("currency"):
        firms = firms.take(np.arange(len(firms)).repeat(rows))
        pairs = pa.table({"firm": firms, "code": columns.texts(batch, "currency")}).drop_null()
        distinct = pairs.group_by(["firm", "code"]).aggregate([]).sort_by("code").to_pylist()
        return {row["firm"]: str(currency_of(row["code"]).currency) for row in distinct}
    unit = columns.units.stated(columns.require(amount))
    if not (unit and unit.currency):
        return {}
    return dict.fromkeys(pc.unique(firms).drop_null().to_pylist(), unit.currency)


def price_sizes(columns: Columns, batch: Batch, price: str) -> np.ndarray | float:
    """Return the factor that turns each row's price into whole currency units.

    The factor is 0.01 where the row's currency is pence or the like. It is 1 for all rows if the
    price column has a stated unit.
    """
    if not columns.find("currency") or columns.units.stated(columns.require(price)):
        return 1.0
    codes = pc.dictionary_encode(columns.texts(batch, "currency").fill_null(""))
    sizes = [float(currency_of(code).size) for code in codes.dictionary.to_pylist()]
    return np.array(sizes)[np.asarray(codes.indices)]


def reconciled(
    firm: str, price: str | None, sheet: str | None, fx: Mapping[str, float], per_share: bool
) -> tuple[float, Doubt]:
    """Return the factor from a firm's prices to its balance sheet's currency, and any doubt left.

    Only prices `per_share` are ever quoted in pence.
    """
    if price:
        if sheet in (None, price):
            return 1.0, Doubt.none
        if price in fx and sheet in fx:
            return fx[price] / fx[sheet], Doubt.none
        return 1.0, Doubt.other_currency
    # A ticker with no suffix is quoted in dollars, and may be a receipt for shares from abroad.
    if not (code := _QUOTED_IN.get(firm.rpartition(".")[2]) if "." in firm else "USD"):
        return 1.0, Doubt.none
    unit = currency_of(code)
    usual, size = str(unit.currency), float(unit.size) if per_share else 1.0
    if (size != 1 or sheet != usual) and sheet and {usual, sheet} <= fx.keys():
        return size * fx[usual] / fx[sheet], Doubt.assumed_currency
    if size != 1:
        return 1.0, Doubt.hundredths
    return 1.0, Doubt.none if sheet in (None, usual) else Doubt.unsaid_currency
