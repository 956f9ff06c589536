"""Whether prices and balance sheets are in the same money."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.market.doubts import Doubt
from obligor.tables.batch import Batch
from obligor.tables.columns import Columns
from obligor.tables.values.units import currency_of

IN_HUNDREDTHS = (".L", ".JO", ".TA")  # London, Johannesburg and Tel Aviv, in Yahoo's tickers


def currencies_by_firm(
    columns: Columns, batch: Batch, firms: pa.Array, amount: str, rows: np.ndarray | int = 1
) -> dict[str, str]:
    """From a column of currencies, or else the header of the `amount`. Each firm has `rows`."""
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
    """A hundredth where a row's currency is pence or the like, unless the column has a unit."""
    if not columns.find("currency") or columns.units.stated(columns.require(price)):
        return 1.0
    codes = pc.dictionary_encode(columns.texts(batch, "currency").fill_null(""))
    sizes = [float(currency_of(code).size) for code in codes.dictionary.to_pylist()]
    return np.array(sizes)[np.asarray(codes.indices)]


def currency_doubts(
    firms: pa.Array, of_prices: Mapping[str, str], of_sheets: Mapping[str, str]
) -> np.ndarray:
    def doubt(firm: str) -> Doubt:
        price, sheet = of_prices.get(firm), of_sheets.get(firm)
        if price:
            return Doubt.other_currency if sheet and sheet != price else Doubt.none
        if firm.endswith(IN_HUNDREDTHS):
            return Doubt.hundredths
        # A ticker with a suffix is listed at home. One without may be a receipt, in dollars.
        is_abroad = sheet not in (None, "USD") and "." not in firm
        return Doubt.unsaid_currency if is_abroad else Doubt.none

    return np.array([doubt(firm) for firm in firms.to_pylist()], np.uint8)
