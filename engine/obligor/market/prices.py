"""Daily prices in any of the usual layouts, as one long table."""

import re
from collections.abc import Iterator, Sequence
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.columns.columns import Columns
from obligor.columns.screen import Screen
from obligor.columns.source import Source
from obligor.columns.units import parsed_unit
from obligor.columns.vocabulary import spelling
from obligor.errors import InputError
from obligor.market.currencies import currencies_by_firm, price_sizes
from obligor.market.snapshot import debt_inputs
from obligor.tables.batch import Batch
from obligor.tables.values.names import as_name
from obligor.tables.values.units import Measure
from obligor.words import counted
from obligor_kernels.formulas.merton import default_point

_SAVED_INDEX = re.compile(r"column_1|index|Unnamed: 0|__index_level_0__|\('Date(time)?', ''\)")
_TWO_LEVELS = re.compile(r"\('([^']+)', '([^']+)'\)")  # as pandas writes such a column's name
_TIME_OF_DAY = r"(?i)^\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]\.?m\.?)? ?([a-z]{1,4}|[+-]\d\d:?\d\d)?$"
_YAHOOS_FIELDS = ("Close", "Adj Close", "Stock Splits")
_FILE_NAME_EXTRAS = re.compile(
    r"(?i)([-_ ](prices?|daily|history))*"
    r"(\.(csv|tsv|txt|gz|bz2|xz|zst|zip|xlsx|parquet|arrow|jsonl))*$"
)


class Basis(IntEnum):
    """What a quoted value is: a market value, or one of several kinds of price."""

    MARKET_VALUE = 0
    UNSAID = 1  # in a wide table: a price if there are share counts, and else a market value
    PRICE = 2  # a price that may or may not be adjusted for splits
    ADJUSTED_PRICE = 3
    RAW_PRICE = 4  # an unadjusted price, with a share count that follows every split


class Runs(NamedTuple):
    """Runs of adjacent rows that belong to one firm: each run's firm and its number of rows."""

    firms: pa.Array
    rows: np.ndarray

    @classmethod
    def of_one(cls, firm: str | None, rows: int) -> "Runs":
        return cls(
            pa.array([firm] if rows else [], pa.string()), np.array([rows] if rows else [], int)
        )


class Quotes(NamedTuple):
    """Rows in the order of the input. A figure that the input does not give is None."""

    firms: Runs
    dates: np.ndarray
    values: np.ndarray
    basis: Basis
    adjusted: np.ndarray | None = None
    split_ratio: np.ndarray | None = None
    shares: np.ndarray | None = None
    debt: np.ndarray | None = None
    rate: np.ndarray | None = None
    currencies: dict[str, str] | None = None  # by firm


def read_quotes(source: Source, long_debt_weight: float) -> tuple[list[Quotes], list[str]]:
    """Return the quotes in `source`, whatever its layout, and the notes on reading it."""
    columns = source.columns
    value = next(filter(columns.find, ("market_cap", "price", "adj_close")), None)
    batch = source.whole(columns.ours_and([_date_column(columns)]) if value else None)
    batch, dates, notes = _without_live_quotes(columns, batch)
    if any(map(_TWO_LEVELS.fullmatch, columns.names)):
        quotes = list(_by_field_and_ticker(source, batch, dates))
    elif value:
        quotes = [_long(source, batch, dates, value, long_debt_weight)]
    elif columns.find("firm_id") or len(columns.names) < 2:
        raise columns.lacking(["price"], "daily values", " A market_cap column will do too.")
    else:
        quotes = list(_wide(columns, batch, dates))
    return quotes, Screen.whole(columns, batch) + source.notes + notes


def _without_live_quotes(columns: Columns, batch: Batch) -> tuple[Batch, np.ndarray, list[str]]:
    """Return the rows that have more than a time of day for a date, their dates, and a note."""
    try:
        return batch, read_dates(columns, batch), []
    except InputError:
        texts = columns.texts(batch, _date_column(columns))
        is_live = np.asarray(pc.match_substring_regex(texts, _TIME_OF_DAY).fill_null(False))
        if is_live.all() or not is_live.any():
            raise
    note = (
        f"Left out {counted(int(is_live.sum()), 'row')} with only a time of day for a date, such "
        f"as {pc.min(texts.filter(is_live)).as_py()!r}. That is a live quote, and no day's close."
    )
    dated = batch.take(np.flatnonzero(~is_live))
    return dated, read_dates(columns, dated), [note]


def read_dates(columns: Columns, batch: Batch) -> np.ndarray:
    return columns.dates(batch, _date_column(columns))


def read_debt(columns: Columns, batch: Batch, long_debt_weight: float) -> np.ndarray:
    """Return each row's default point, which is NaN where a part of it is missing or negative."""
    short, long = debt_inputs(columns)
    if not columns.find(short):
        remedy = (
            " In its place, current_liabilities (or short_term_debt) and long_term_debt will do."
        )
        raise columns.lacking([short], "the debt", remedy)
    parts = [
        columns.numbers(batch, part) if isinstance(part, str) else part for part in (short, long)
    ]
    debt = default_point(parts[0], parts[1], long_debt_weight)
    debt[(parts[0] < 0) | (parts[1] < 0) | np.isinf(debt)] = np.nan
    return debt


def firm_numbers(runs: Sequence[Runs]) -> tuple[pa.Array, np.ndarray]:
    """Return the firms in order of name, and each row's position among them (-1 for no firm)."""
    names = pa.chunked_array([each.firms for each in runs], pa.string())
    firms = pc.unique(names).drop_null().sort()
    numbers = np.asarray(pc.index_in(names, firms).fill_null(-1), np.int64)
    return firms, numbers.repeat(np.concatenate([each.rows for each in runs]))


def _date_column(columns: Columns) -> str:
    """Return the name of the date column.

    pandas saves a date index under an empty name or as `index`, so such a column counts too.
    """
    unnamed = (name for name in columns.names if _SAVED_INDEX.fullmatch(name))
    return columns.find("date") or next(unnamed, None) or columns.require("date", "a daily series")


def _in_whole_money(columns: Columns, prices: np.ndarray) -> np.ndarray:
    """Apply `--unit price=...`, if given, to prices from a column that is not called price."""
    if "price" not in columns.options.units:
        return prices
    return prices * float(parsed_unit("price", columns.options.units["price"], Measure.PRICE).size)


def _wide(columns: Columns, batch: Batch, dates: np.ndarray) -> Iterator[Quotes]:
    date = _date_column(columns)
    for name in columns.names:
        if name != date:
            firms = Runs.of_one(as_name(columns.written.get(name, name)), len(batch))
            yield Quotes(firms, dates, _in_whole_money(columns, batch.numbers(name)), Basis.UNSAID)


def _by_field_and_ticker(source: Source, batch: Batch, dates: np.ndarray) -> Iterator[Quotes]:
    """Yield each ticker's quotes from yfinance's columns, which are named by field and ticker.

    Either level may come first. yfinance's closes are adjusted for splits.
    """
    tickers: dict[str, dict[str, np.ndarray]] = {}
    for name in source.columns.names:
        if levels := _TWO_LEVELS.fullmatch(name):
            field, ticker = levels.groups()
            if field not in _YAHOOS_FIELDS:
                field, ticker = ticker, field
            if field in _YAHOOS_FIELDS:
                tickers.setdefault(ticker, {})[field] = batch.numbers(name)
    if not tickers or any(list(fields) == ["Stock Splits"] for fields in tickers.values()):
        raise InputError(f"{source.label} has no Close prices. Download it again with them.")
    for ticker, fields in tickers.items():
        close, adjusted, splits = map(fields.get, _YAHOOS_FIELDS)
        values = _in_whole_money(source.columns, fields["Adj Close"] if close is None else close)
        firms = Runs.of_one(ticker, len(batch))
        yield Quotes(firms, dates, values, Basis.ADJUSTED_PRICE, adjusted, splits)


def _long(source: Source, batch: Batch, dates: np.ndarray, value: str, weight: float) -> Quotes:
    columns = source.columns

    def optional(ours: str) -> np.ndarray | None:
        return columns.numbers(batch, ours) if columns.find(ours) else None

    if columns.find("firm_id"):
        starts, names = columns.runs(batch, "firm_id")
        firms = Runs(names, np.diff(starts, append=len(batch)))
    else:
        name = "firm" if source.is_frame else _FILE_NAME_EXTRAS.sub("", Path(source.label).name)
        firms = Runs.of_one(name, len(batch))
    quotes = Quotes(
        firms,
        dates,
        columns.numbers(batch, value),
        Basis.MARKET_VALUE,
        debt=read_debt(columns, batch, weight) if columns.find(debt_inputs(columns)[0]) else None,
        rate=optional("risk_free_rate"),
        currencies=currencies_by_firm(columns, batch, firms.firms, value, firms.rows),
    )
    if value == "market_cap":
        return quotes
    prices, basis = quotes.values * price_sizes(columns, batch, value), Basis.PRICE
    if value == "adj_close":
        prices, basis = _in_whole_money(columns, prices), Basis.ADJUSTED_PRICE
    if spelling(columns.require(value)) in ("prc", "dlyprc"):
        prices = abs(prices)  # CRSP marks the midpoint of bid and ask with a minus
    if spelling(columns.find("shares") or "") == "shrout":
        basis = Basis.RAW_PRICE
    return quotes._replace(
        values=prices,
        basis=basis,
        adjusted=optional("adj_close"),
        split_ratio=optional("split_ratio"),
        shares=optional("shares"),
    )
