"""`obligor.calibrate`: PDs from daily prices, balance sheets and rates."""

import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack, get_args

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.devices import Device, choose_backend
from obligor.errors import InputError, check_choice, warn_of
from obligor.market.outcomes import Outcome, outcome_columns
from obligor.market.panel import MoneyUnit, Panel, PanelOptions, build_panel
from obligor.market.snapshot import MarketOptions
from obligor.market.windows import (
    Estimator,
    Every,
    SeriesDrift,
    WindowOptions,
    estimate_windows,
    window_ends,
    with_absent_firms,
)
from obligor.scoring.summary import Summary, Tally
from obligor.tables.batch import ArrowBatch
from obligor.tables.columns import Columns, check_all_matched
from obligor.tables.frames import like
from obligor.tables.opening import PathLike, expanded, open_source
from obligor.tables.options import Reading, ReadOptions
from obligor.tables.sinks import check_outputs, write_table
from obligor_kernels.backend import Backend
from obligor_kernels.cpu.backend import HOST

CHARTED_FIRMS = 12


def calibrate(
    prices: Any,
    output: PathLike | None = None,
    *,
    balance: Any = None,
    rates: Any = None,
    rate: float | None = None,
    method: Estimator = "iterative",
    drift: SeriesDrift = "risk-free",
    horizon: float = 1.0,
    window: int = 252,
    every: Every | None = None,
    min_days: int = 60,
    lag: int = 90,
    long_debt_weight: float = 0.5,
    money_unit: MoneyUnit | None = None,
    keep_jumps: bool = False,
    strict: bool = False,
    report: PathLike | None = None,
    device: Device = "auto",
    threads: int | None = None,
    **reading: Unpack[Reading],
) -> Any:
    """Estimate each firm's equity and asset volatility, and its PD, from its daily prices.

    `prices` is a path, a pattern or a frame, or a list of them; `balance` and `rates` are a path or
    a frame. Without `output` the result is a frame of the kind of `prices` (an Arrow table for
    paths); with it, the run's summary. The arguments are the options of `obligor calibrate`.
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
    check_outputs([*inputs, balance, rates], output, report)
    options = replace(ReadOptions.of(reading), one_of_several=True)
    sources = [open_source(source, options) for source in inputs]
    others = replace(options, names=(), sheet=None)
    sheets, series = (None if s is None else open_source(s, others) for s in (balance, rates))
    check_all_matched([source.columns for source in (*sources, sheets, series) if source])

    panel = build_panel(
        sources, sheets, series, PanelOptions(lag, rate, long_debt_weight, money_unit, keep_jumps)
    )
    windows = WindowOptions(method, drift, horizon, window, min_days)
    table = estimate_windows(panel, window_ends(panel, every), windows, backend)
    table = with_absent_firms(table, panel, windows)
    if strict and len(unscored := table.filter(table["pd"].is_null())):
        firm, reason = unscored["firm_id"][0], unscored["reason"][0]
        raise InputError(f"{firm} cannot be scored: {reason}. Correct it, or leave out --strict.")
    seconds = time.perf_counter() - started
    summary = Summary(
        input=", ".join(source.label for source in sources[:3]) + ", ..." * (len(sources) > 3),
        output=None if output is None else str(output),
        method=f"Merton ({method}), {horizon:g}-year PD, {drift} drift, {window}-day windows",
        default_point=f"from the balance sheet of at least {lag} days before" if sheets else None,
        device=backend.description,
        seconds=seconds,
        rows_per_second=len(table) / seconds,
        notes=panel.notes + _flag_notes(table),
        **_figures(table, windows.outcomes),
    )
    if report is not None:
        from obligor.report.series_page import write_series_page

        write_series_page(Path(report), summary, table, _histories(table, panel, windows, backend))
    if output is None:
        warn_of(panel.notes)
        return like(inputs[0], table)
    write_table(table, Path(output))
    return summary


def _figures(table: pa.Table, outcomes: list[Outcome]) -> dict[str, Any]:
    reasons = pa.array([outcome.reason for outcome in outcomes])
    codes = np.asarray(pc.index_in(table["reason"], reasons, skip_nulls=False))
    batch = ArrowBatch(table)
    tally = Tally(outcomes, Columns(batch.names, batch.options, ""), HOST)
    tally.add(batch, {"pd": batch.numbers("pd")} | outcome_columns(codes, outcomes))
    return tally.figures()


def _flag_notes(table: pa.Table) -> list[str]:
    counts = Counter(
        flag for text in table["flags"].drop_null().to_pylist() for flag in text.split(", ")
    )
    listed = ", ".join(f"{flag} {rows:,}" for flag, rows in counts.most_common())
    return [f"Rows with a flag: {listed}."] * bool(counts)


def _histories(table: pa.Table, panel: Panel, options: WindowOptions, backend: Backend) -> pa.Table:
    """Week by week, for the firms whose latest PD is highest."""
    latest = table.group_by("firm_id", use_threads=False).aggregate([("pd", "last")])
    riskiest = latest.sort_by([("pd_last", "descending")])["firm_id"][:CHARTED_FIRMS]
    ends = window_ends(panel, "week")
    chosen = np.isin(panel.firm[ends], np.asarray(pc.index_in(riskiest, panel.firms)))
    return estimate_windows(panel, ends[chosen], options, backend)
