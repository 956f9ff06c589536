"""Yahoo's statements as one table of balance sheets, with a row for each firm and date.

yfinance gives a table for each firm and statement, with the items in rows. yahooquery gives them
in columns.
"""

import functools
import re
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pyarrow as pa

from obligor.columns.options import ReadOptions
from obligor.columns.source import Source
from obligor.columns.vocabulary import heading, spelling
from obligor.columns.yahoo import ITEMS, are_yahoos
from obligor.market.prices import read_dates
from obligor.system.paths import expanded
from obligor.tables.batch import decoded, is_text
from obligor.tables.frames import library_of
from obligor.tables.opening import open_source
from obligor.tables.reshaping import dated_names
from obligor.tables.source import FrameSource
from obligor.tables.values.dates import DateReader
from obligor.words import counted, some_of

_KEYS = ("firm_id", "date", "currency")
_FLOWS = {"sales", "cost_of_sales", "gross_profit", "operating_expenses", "depreciation"}
_FLOWS |= {"ebitda", "ebit", "interest_expense", "net_income"}
_OURS = {spelling(item): ours for ours, items in ITEMS.items() for item in items}
_QUARTER = np.timedelta64(200, "D")  # statements closer than this are not yearly
_FILE_NAME_EXTRAS = re.compile(
    r"(?i)(^|[-_ .])(annual|yearly|quarterly|balance|sheets?|income|stmt|statements?|financials"
    r"|cash|flows?|cashflow|balancesheet|bs|csv|tsv|gz|xlsx?|parquet)(?=$|[-_ .])"
)


def open_balance(given: Any, options: ReadOptions) -> Source:
    """Open the balance sheets as one source, merging them if they are Yahoo's statements.

    Any other balance sheets are opened as they are.
    """
    sources = [open_source(_with_items(each), options) for each in expanded(given)]
    if not all(map(is_statement, sources)):
        return sources[0] if len(sources) == 1 else open_source(given, options)
    notes: list[str] = []
    tables = [_yearly(_by_date(source), source.label, notes) for source in sources]
    firms = [_FILE_NAME_EXTRAS.sub("", PurePath(s.label).name).strip("-_ ") for s in sources]
    if len(set(firms)) > 1:
        tables = list(map(_with_firm, tables, firms))
    table = _with_debt_completed(_merged(tables), notes)
    table = _with_operating_profits(table, options, notes)
    if "currency" not in table.column_names and "price" not in options.units:
        notes.append(
            "The statements name no currency, and are taken to be in the prices'. If Yahoo's "
            "financialCurrency is another, give the rate, as in --unit price=0.8."
        )
    notes += [note for source in sources for note in source.notes]
    columns = {ours: theirs for ours, theirs in options.columns.items() if ours not in _KEYS}
    label = some_of([source.label for source in sources], 2)
    return FrameSource(table, replace(options, columns=columns), False, label, notes)


def is_statement(source: Source) -> bool:
    has_prices = any(map(source.columns.find, ("market_cap", "price", "adj_close")))
    return (are_yahoos(source.columns.names) and not has_prices) or _item_column(source) is not None


def _with_items(given: Any) -> Any:
    """Move the items of a yfinance frame from its unnamed index into a column.

    Any other input is returned as it is.
    """
    is_indexed = library_of(given) == "pandas" and given.index.dtype.kind == "O"
    return given.reset_index() if is_indexed and are_yahoos(map(str, given.index)) else given


def _item_column(source: Source) -> str | None:
    """Return the column that names Yahoo's items, or None if the table has no such column.

    Every other column must be headed by a date, or by TTM for the trailing twelve months.
    """
    names = [name for name in source.columns.names[:100] if name.lower() != "ttm"]
    others = sorted(set(names).difference(dates := dated_names(names)))
    if not dates or len(others) != 1:
        return None
    items = source.columns.texts(source.whole(), others[0]).drop_null()
    return others[0] if are_yahoos(items.to_pylist()) else None


def _by_date(source: Source) -> pa.Table:
    """Return one statement as a table with dates in rows and items in columns.

    Each item is named by its `spelling`, so that the tables of several files agree.
    """
    columns, batch = source.columns, source.whole()
    if item_column := _item_column(source):
        dated = dated_names(columns.names)
        dates = DateReader(f"the header of {source.label}", source.options.dates).read(
            pa.array(dated)
        )
        figures = np.array([batch.numbers(name) for name in dated]).T
        items = columns.texts(batch, item_column).to_pylist()
        table = {spelling(item): row for item, row in zip(items, figures, strict=True) if item}
        return _table({"date": dates} | table)
    table = {"date": read_dates(columns, batch)}
    table |= {
        key: columns.texts(batch, key) for key in ("firm_id", "currency") if columns.find(key)
    }
    for name in columns.names:
        column = decoded(batch.column(name))
        if columns.terms[name] not in _KEYS and not pa.types.is_temporal(column.type):
            is_plain = is_text(column.type) and not columns.terms[name]
            key = name if heading(name).unit else spelling(name)
            table.setdefault(key, column.cast(pa.string()) if is_plain else batch.numbers(name))
    return _table(table)


def _table(columns: dict[str, Any]) -> pa.Table:
    return pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})


def _with_firm(table: pa.Table, firm: str) -> pa.Table:
    if "firm_id" in table.column_names:
        return table
    return table.append_column("firm_id", pa.repeat(firm, len(table)))


def _yearly(table: pa.Table, label: str, notes: list[str]) -> pa.Table:
    """Blank the income items of quarterly and half-yearly statements, and add a note if any.

    A model needs a whole year's sales and profit.
    """
    if "periodtype" in table.column_names:
        is_short = np.array(
            [kind in ("3M", "6M") for kind in table["periodtype"].to_pylist()], bool
        )
    else:
        steps = np.diff(np.unique(table["date"].to_numpy()))
        is_one_firms = "firm_id" not in table.column_names or len(table["firm_id"].unique()) == 1
        is_short = np.full(len(table), is_one_firms and len(steps) and np.median(steps) < _QUARTER)
    flows = [n for n in table.column_names if _OURS.get(n, heading(n).ours) in _FLOWS]
    if not (flows and is_short.any()):
        return table
    notes.append(f"Left out the quarterly income in {label}. A model needs the yearly statement.")
    return _with_columns(
        table, {name: np.where(is_short, np.nan, table[name].to_numpy()) for name in flows}
    )


def _with_columns(table: pa.Table, columns: dict[str, np.ndarray]) -> pa.Table:
    kept = {name: table[name].combine_chunks() for name in table.column_names}
    return _table(kept | columns)


def _merged(tables: list[pa.Table]) -> pa.Table:
    """Merge the statements into one table with one row for each firm and date."""
    table = pa.concat_tables(tables, promote_options="permissive")
    keys = [key for key in ("firm_id", "date") if key in table.column_names]
    items = [name for name in table.column_names if name not in keys]
    merged = table.group_by(keys, use_threads=False).aggregate([(n, "first") for n in items])
    return merged.rename_columns({f"{name}_first": name for name in items})


def _with_debt_completed(table: pa.Table, notes: list[str]) -> pa.Table:
    """Fill blanks in current and long-term debt from the figures with leases, or from total debt.

    Yahoo leaves a part of the debt blank if it is zero, or known only together with leases.
    """
    item = functools.partial(_item, table)
    names, total = ("currentdebt", "longtermdebt"), item("totaldebt")
    with_leases = [_either(item(f"{name}andcapitalleaseobligation"), item(name)) for name in names]
    completed, filled = {}, 0
    for name, own, other in zip(names, with_leases, reversed(with_leases), strict=True):
        rest = np.where(total == 0, 0, np.maximum(total - other, 0))
        values = _either(item(name), own, rest)
        if count := int((np.isnan(item(name)) & ~np.isnan(values)).sum()):
            completed[name], filled = values, filled + count
    if filled:
        notes.append(
            f"Filled {counted(filled, 'blank')} of CurrentDebt or LongTermDebt with the figure "
            "that includes leases, or with what TotalDebt leaves."
        )
    return _with_columns(table, completed)


def _with_operating_profits(table: pa.Table, options: ReadOptions, notes: list[str]) -> pa.Table:
    """Complete the items that stand for ebit and ebitda, unless the user has chosen others.

    A model's profits are those of operations, and Yahoo's EBIT and EBITDA include unusual items.
    """
    item = functools.partial(_item, table)
    unusual = np.nan_to_num(item("totalunusualitems"))
    depreciation = _either(item("reconcileddepreciation"), item("ebitda") - item("ebit"))
    ebit = _either(item("operatingincome"), item("ebit") - unusual)
    ebitda = _either(
        item("operatingincome") + depreciation, item("normalizedebitda"), item("ebitda") - unusual
    )
    profits = {
        ours: values
        for ours, values in {"ebit": ebit, "ebitda": ebitda}.items()
        if ours not in options.columns and not np.isnan(values).all()
    }
    if any(
        (abs(values - item(ours)) > 1e-6 * abs(values)).any() for ours, values in profits.items()
    ):
        notes.append(
            "Yahoo's EBIT and EBITDA include unusual items, so a model gets the profits of "
            "operations in their place. To keep Yahoo's, add --column ebit=EBIT --column "
            "ebitda=EBITDA."
        )
    return _with_columns(table, {spelling(ITEMS[ours][0]): profits[ours] for ours in profits})


def _item(table: pa.Table, name: str) -> np.ndarray:
    """Return an item's figures, which are NaN if the statements have none."""
    if name not in table.column_names or is_text(table[name].type):
        return np.full(len(table), np.nan)
    return table[name].to_numpy()


def _either(*choices: np.ndarray) -> np.ndarray:
    """Return for each row the first of the choices that is not NaN."""
    return np.select([~np.isnan(choice) for choice in choices], choices, np.nan)
