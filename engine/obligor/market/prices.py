"""Daily prices in any of the usual layouts, as one long table."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.errors import InputError
from obligor.market.snapshot import debt_inputs
from obligor.tables.batch import Batch
from obligor.tables.columns import Columns
from obligor.tables.source import Source
from obligor.tables.vocabulary import spelling

_SAVED_INDEX = re.compile(r"column_1|index|Unnamed: 0|__index_level_0__")
_FILE_NAME_EXTRAS = re.compile(
    r"(?i)([-_ ](prices?|daily|history))*"
    r"(\.(csv|tsv|txt|gz|bz2|xz|zst|zip|xlsx|parquet|arrow|jsonl))*$"
)


class Quotes(NamedTuple):
    """Rows in the order of the input. A figure that the input does not give is None."""

    firms: pa.Array
    dates: np.ndarray
    values: np.ndarray
    is_price: bool | None  # False: a market value; None: a wide table does not say
    shares: np.ndarray | None = None
    debt: np.ndarray | None = None
    rate: np.ndarray | None = None
    shares_in_thousands: bool = False


def read_quotes(source: Source, long_debt_weight: float) -> Iterator[Quotes]:
    columns, batch = source.columns, source.whole()
    dates = read_dates(columns, batch)
    if source.tickers:
        fields = {field for field, _ in source.tickers.values()}
        if not (field := next((f for f in ("Close", "Adj Close") if f in fields), None)):
            raise InputError(f"{source.label} has no Close prices. Download it again with them.")
        for name, (its_field, ticker) in source.tickers.items():
            if its_field == field:
                yield Quotes(pa.repeat(ticker, len(batch)), dates, batch.numbers(name), True)
    elif value := next(filter(columns.find, ("market_cap", "price", "adj_close")), None):
        yield _long(source, batch, dates, value, long_debt_weight)
    elif columns.find("firm_id") or len(columns.names) < 2:
        raise columns.lacking(["price"], "daily values", " A market_cap column will do too.")
    else:
        for name in columns.names:
            if name != _date_column(columns):
                firms = pa.repeat(columns.written.get(name, name), len(batch))
                yield Quotes(firms, dates, batch.numbers(name), None)


def read_dates(columns: Columns, batch: Batch) -> np.ndarray:
    return columns.dates(batch, _date_column(columns))


def read_debt(columns: Columns, batch: Batch, long_debt_weight: float) -> np.ndarray:
    """The default point; NaN where a part of it is missing or negative."""
    short, long = debt_inputs(columns)
    if not columns.find(short):
        remedy = (
            " In its place, current_liabilities (or short_term_debt) and long_term_debt will do."
        )
        raise columns.lacking([short], "the debt", remedy)
    parts = [
        columns.numbers(batch, part) if isinstance(part, str) else part for part in (short, long)
    ]
    debt = parts[0] + long_debt_weight * parts[1]
    return np.where((parts[0] >= 0) & (parts[1] >= 0) & np.isfinite(debt), debt, np.nan)


def firm_numbers(names: Sequence[pa.Array]) -> tuple[pa.Array, np.ndarray]:
    """The firms in order of name, and each row's position among them; -1 where it has none."""
    rows = pa.chunked_array(names, pa.string())
    firms = pc.unique(rows).drop_null().sort()
    return firms, np.asarray(pc.index_in(rows, firms).fill_null(-1), np.int64)


def _date_column(columns: Columns) -> str:
    """pandas saves a date index under an empty name, or as `index`."""
    unnamed = (name for name in columns.names if _SAVED_INDEX.fullmatch(name))
    return columns.find("date") or next(unnamed, None) or columns.require("date", "a daily series")


def _long(source: Source, batch: Batch, dates: np.ndarray, value: str, weight: float) -> Quotes:
    columns = source.columns
    if columns.find("firm_id"):
        firms = columns.texts(batch, "firm_id")
    else:
        name = "firm" if source.is_frame else _FILE_NAME_EXTRAS.sub("", Path(source.label).name)
        firms = pa.repeat(name, len(batch))
    values = columns.numbers(batch, value)
    if spelling(columns.require(value)) in ("prc", "dlyprc"):
        values = abs(values)  # CRSP marks the midpoint of bid and ask with a minus
    shares = columns.find("shares") if value != "market_cap" else None
    return Quotes(
        firms,
        dates,
        values,
        value != "market_cap",
        columns.numbers(batch, "shares") if shares else None,
        read_debt(columns, batch, weight) if columns.find(debt_inputs(columns)[0]) else None,
        columns.numbers(batch, "risk_free_rate") if columns.find("risk_free_rate") else None,
        spelling(shares or "") == "shrout",
    )
