"""`obligor.calibrate`: PDs from daily prices, balance sheets and rates."""

import datetime
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, Unpack, get_args, overload

import pyarrow as pa

from obligor.api.files import FileOutput, TableOutput, with_files
from obligor.book.fx import read_fx_rates
from obligor.book.fx_rates import notes_on
from obligor.book.options import BookOptions
from obligor.book.rater import caution_on_merton
from obligor.columns.columns import check_all_matched
from obligor.columns.options import Reading, ReadOptions
from obligor.columns.source import Source
from obligor.columns.units import MONEY
from obligor.errors import InputError, check_choice, warn_of
from obligor.market.price_blocks import PriceOptions, build_blocks
from obligor.market.quote_table import JoinOptions, QuoteTable
from obligor.market.snapshot import MarketOptions
from obligor.market.statements import is_statement, open_balance
from obligor.market.windows import (
    Estimator,
    Every,
    SeriesDrift,
    WindowOptions,
    doubt_notes,
    estimates,
    flag_notes,
    weekly_histories,
)
from obligor.models.model import Model
from obligor.scoring.estimates import EstimateRater, Sheets
from obligor.scoring.summary import Summary, figures_of
from obligor.system.devices import Device, choose_backend
from obligor.system.paths import PathLike, expanded, output_path, shown
from obligor.system.workers import Workers
from obligor.tables.frames import like
from obligor.tables.opening import open_source
from obligor.tables.protocols import Frame, FrameT, Readable
from obligor.tables.sinks import write_table
from obligor.tables.values.dates import checked_date
from obligor.words import some_of

MoneyUnit = Literal["units", "thousands", "millions"]


if TYPE_CHECKING:
    from obligor.api.keywords import CalibrateKeywords


@overload
def calibrate(
    prices: FrameT | Sequence[FrameT], output: None = None, **options: "Unpack[CalibrateKeywords]"
) -> FrameT: ...
@overload
def calibrate(
    prices: Readable | Sequence[Readable],
    output: None = None,
    **options: "Unpack[CalibrateKeywords]",
) -> pa.Table: ...
@overload
def calibrate(
    prices: Readable | Sequence[Readable], output: PathLike, **options: "Unpack[CalibrateKeywords]"
) -> Summary: ...
@with_files()
def calibrate(
    prices: Readable | Sequence[Readable],
    output: TableOutput | None = None,
    *,
    balance: Readable | None = None,
    rates: Readable | None = None,
    rate: float | None = None,
    fx: Mapping[str, float] | Readable | None = None,
    model: Model | PathLike | None = None,
    horizons: Sequence[int] = (1,),
    base_rate: float | None = None,
    odds_factor: float | None = None,
    overrides: Readable | None = None,
    scale: Readable | None = None,
    with_accounts: bool = False,
    method: Estimator = "iterative",
    drift: SeriesDrift = "risk-free",
    horizon: float = 1.0,
    window: int = 252,
    every: Every | None = None,
    as_of: str | datetime.date | None = None,
    min_days: int = 60,
    lag: int = 90,
    long_debt_weight: float = 0.5,
    money_unit: MoneyUnit | None = None,
    keep_jumps: bool = False,
    debt_jumps: bool = False,
    strict: bool = False,
    report: FileOutput | None = None,
    device: Device = "auto",
    threads: int | None = None,
    **reading: Unpack[Reading],
) -> Frame | Summary:
    """Estimate each firm's equity and asset volatility, and its PD, from its daily prices.

    Args:
        prices: Prices or market values: a long table, a wide one, or a file for each firm.
        output: Write the rows to this file, whose suffix gives the format.
        balance: Balance sheets, with `firm_id`, `date`, debt and, to go with prices, `shares`. Or
            Yahoo's statements, in one file or in several, for which a pattern needs quotes.
        rates: The risk-free rate by date, or the US Treasury's table of yields.
        rate: One risk-free rate for all days, as a fraction.
        fx: Each currency's worth, or a table with `currency` and `rate`, for prices that are in
            another currency than their balance sheets.
        model: "reference", or a model from `train`. It gives the PD, from the estimates and
            any accounts in `balance`. Merton's PD is then `merton_pd`.
        horizons: Years for which a hybrid gives cumulative PDs, as `pd`, `pd_3y` and so on.
        base_rate: Move the model's PDs to this mean over all rows.
        odds_factor: Multiply the model's odds by this instead.
        overrides: With a model, a table of PDs or ratings that replace the model's, as for `score`.
            Each estimate takes the override of its own date.
        scale: With a model: "master", "agency" or a table of grades. Default: the model's.
        with_accounts: With a model, add the accounts that it read to each row. The output is then
            a book that `explain`, `stress` and a night can rate again with that model.
        method: "iterative" (Vassalou and Xing) or "mle" (Duan).
        drift: The assets' expected return; "assets" takes the estimated one.
        horizon: The years of Merton's PD.
        window: The trading days in an estimate.
        every: Estimate at the end of each such period, and not only on the last day.
        as_of: Leave out the prices after this date, to get the book as it stood then.
        min_days: The fewest returns that give an estimate.
        lag: Days from a balance sheet's date until it is known.
        long_debt_weight: The share of long-term debt in the default point.
        money_unit: The unit of the balance sheets. Default with CRSP's SHROUT: millions.
        keep_jumps: Count jumps that look like unadjusted splits as returns.
        debt_jumps: Count a change of debt as that day's move of the assets, as the papers do.
        strict: Fail at a row that cannot be scored.
        report: Write an HTML page with charts to this file, or its tables to an .xlsx.
        device: "auto" takes a working GPU, or else the CPU. "cuda" never falls back.
        threads: CPU threads for the kernels. Default: all cores.
        **reading: How to read the input: see `Reading`.

    Returns:
        A row for each firm and date of estimate, as the kind of frame that `prices` is, or as an
        Arrow table for paths. Notes are then raised as `ObligorWarning`. With `output`, the
        `Summary`.

    Examples:
        >>> import pandas as pd
        >>> days = pd.bdate_range("2025-01-01", periods=100)
        >>> prices = pd.DataFrame({"date": days, "market_cap": [50, 52] * 50, "default_point": 80})
        >>> obligor.calibrate(prices, rate=0.03)[["days", "equity_vol", "status"]].round(2)
           days  equity_vol status
        0    99        0.63     ok
    """
    started = time.perf_counter()
    MarketOptions(horizon=horizon, rate=rate, long_debt_weight=long_debt_weight)  # checks them
    check_choice("method", method, get_args(Estimator))
    check_choice("drift", drift, get_args(SeriesDrift))
    check_choice("every", every or "day", get_args(Every))
    check_choice("money_unit", money_unit or "units", get_args(MoneyUnit))
    if not 3 <= min_days <= window or lag < 0:
        raise InputError("min_days must be from 3 to the window's length, and lag 0 or more.")
    if rate is not None and rates is not None:
        raise InputError("Give --rate or --rates, not both.")
    inputs, backend = expanded(prices), choose_backend(device, threads)
    if money_unit:
        reading["units"] = {MONEY: money_unit, **reading.get("units", {})}
    options = replace(ReadOptions.of(reading), one_of_several=True)
    of_a_model = {
        "--with-accounts": with_accounts or None,
        "--scale": scale,
        "--overrides": overrides,
    }
    if model is None and (
        option := next((k for k, v in of_a_model.items() if v is not None), None)
    ):
        raise InputError(f"{option} needs a model's PDs here. Add --model reference, or your own.")
    book = BookOptions.of(
        MarketOptions(),
        options,
        model=model,
        scale=scale,
        horizons=horizons,
        base_rate=base_rate,
        odds_factor=odds_factor,
        overrides=overrides,
    )
    sources = [open_source(source, options) for source in inputs]
    if statement := next(filter(is_statement, sources), None):
        raise InputError(
            f"{statement.label} is a statement, and stands among the prices. After --balance, "
            "put a pattern in quotes."
        )
    sheets = None if balance is None else open_balance(balance, options.for_side("balance"))
    series = None if rates is None else open_source(rates, options.for_side("rates"))
    check_all_matched([source.columns for source in (*sources, sheets, series) if source])

    fx_rates = read_fx_rates(fx, options, as_of) or {}
    joining = JoinOptions(lag, rate, long_debt_weight, horizon, fx_rates, checked_date(as_of))
    quotes = QuoteTable(sources, sheets, series, joining)
    blocks, notes = build_blocks(
        quotes, PriceOptions(lag, keep_jumps, MONEY in options.units), backend
    )
    windows = WindowOptions(method, drift, horizon, window, min_days, debt_jumps)
    table = estimates(blocks, every, windows, backend)
    description = f"Merton ({method}), {horizon:g}-year PD, {drift} drift, {window}-day windows"
    notes, outcomes, results = notes + doubt_notes(table), windows.outcomes, None
    notes += notes_on(joining.fx)
    rater = (
        _rater(book, quotes, sheets or sources[0], Workers(device, threads)) if book.model else None
    )
    if rater:
        table, results, outcomes, by_model, remarks = rater.rate(table, outcomes)
        description, notes = f"{by_model}, on {description}", notes + remarks
        if sheets and output and not with_accounts:
            notes.append("To explain or stress these PDs with the model, add --with-accounts.")
    if strict and len(unscored := table.filter(table["pd"].is_null())):
        firm, reason = unscored["firm_id"][0], unscored["reason"][0]
        raise InputError(f"{firm} cannot be scored: {reason}. Correct it, or leave out --strict.")
    seconds = time.perf_counter() - started
    summary = Summary(
        input=some_of([source.label for source in sources], 3),
        output=None if output is None else shown(output),
        method=description,
        default_point=f"from the balance sheet of at least {lag} days before" if sheets else None,
        device=backend.description,
        seconds=seconds,
        rows_per_second=len(table) / seconds,
        notes=notes + flag_notes(table),
        caution=None if rater else caution_on_merton(has_ratings=False),
        odds_factor=rater.options.odds_factor if rater else None,
        **figures_of(table, outcomes, results),
    )
    if report:
        from obligor.report.series_page import write_series_page

        weeks = weekly_histories(table, blocks, windows, backend)
        write_series_page(
            output_path(report),
            summary,
            table,
            rater.rate(weeks, windows.outcomes).table if rater else weeks,
        )
    if rater and with_accounts:
        table = rater.with_accounts(table)
    if output is None:
        warn_of(notes)
        return like(inputs[0], table)
    write_table(table, output_path(output))
    return summary


def _rater(
    book: BookOptions, quotes: QuoteTable, with_debt: Source, workers: Workers
) -> EstimateRater:
    sheets = None if quotes.sheets is None else Sheets(with_debt, quotes.sheets, quotes.firms, book)
    return EstimateRater(book, sheets, with_debt.columns.units.money, workers)
