"""Merton's model: in memory, from file to file, and the start-up of a small run."""

import compileall
import importlib.util
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import obligor
import obligor_kernels
from benchmarks.harness import (
    LARGE,
    OURS,
    REPEATS,
    Contest,
    Setting,
    Work,
    portfolio,
    write_portfolio,
)
from benchmarks.numpy_merton import ArrayMerton
from obligor.tables.sinks import parquet_settings

MARKET = ["market_cap", "equity_vol", "current_liabilities", "long_term_debt", "risk_free_rate"]
BOOK = ["firm_id", "year", "sector", *MARKET]
PYPI_ROWS = 2000
WORK = {"solve": Work(65, 400), "naive": Work(65, 110)}


def contests(setting: Setting) -> Iterator[Contest]:
    yield start_up(setting)  # first, while the disk has no large file to catch up on
    for rows in setting.sizes:
        if rows <= LARGE:
            yield from in_memory(setting, rows)
        yield file_to_file(setting, rows)


def listed_firms(rows: int) -> tuple[np.ndarray, ...]:
    """Equity, its volatility, the default point and the rate."""
    table = portfolio(rows, listed_share=1, dirt=0, columns=MARKET)
    equity, vol, short, long, rate = (column.to_numpy() for column in table.columns)
    return equity, vol, short + 0.5 * long, rate


def in_memory(setting: Setting, rows: int) -> Iterator[Contest]:
    firms = listed_firms(rows)
    for method, target in (("solve", 20), ("naive", 5)):
        contest = Contest(f"Merton {method}, {rows:,} rows in memory", rows, "rows", WORK[method])
        ours = partial(obligor.merton, *firms, method=method, device=setting.device)
        ours()
        contest.race({OURS: ours, "NumPy": partial(getattr(ArrayMerton(), method), *firms)}, 7)
        found, expected = contest[OURS].result, contest["NumPy"].result
        np.testing.assert_allclose([found.asset_value, found.asset_vol], expected[:2], 1e-9)
        np.testing.assert_allclose(found.distance_to_default, expected[2], 1e-9, 1e-9)
        np.testing.assert_allclose(found.pd, expected[3], 1e-7, 1e-300)
        contest["NumPy"].target = target
        if method == "solve":
            _race_pypi(contest, firms)
        if setting.device == "cuda":
            from cupyx.scipy.special import ndtr

            race_on_device(contest, setting, method, firms, ndtr)
        yield contest


def race_on_device(
    contest: Contest, setting: Setting, method: str, firms: tuple[np.ndarray, ...], ndtr: Any
) -> None:
    """The kernel and the transfers apart, beside the NumPy peer's code on CuPy."""
    backend = setting.backend
    resident = [backend.asarray(column) for column in firms]
    plain = getattr(ArrayMerton(backend.xp, ndtr, block=len(firms[0])), method)

    def finished(run: Callable[[], Any]) -> Any:
        result = run()
        backend.synchronize()
        return result

    contenders = {
        "the kernel alone": lambda: obligor.merton(*resident, method=method).pd,
        "the transfers alone": lambda: [backend.to_host(backend.asarray(c)) for c in firms],
        "plain CuPy, on the device": lambda: plain(*resident)[3],
    }
    results = [finished(run) for run in contenders.values()]
    np.testing.assert_allclose(*map(backend.to_host, results[::2]), 1e-7, 1e-300)
    contest.race({name: partial(finished, run) for name, run in contenders.items()}, 5)


def _race_pypi(contest: Contest, firms: tuple[np.ndarray, ...]) -> None:
    name = "PyPI merton, batch_fit"
    if not importlib.util.find_spec("merton"):
        contest.skip(name, "not installed")
        return
    import merton
    import pandas as pd

    columns = zip(("equity", "equity_vol", "debt_short", "rf"), firms, strict=True)
    frame = pd.DataFrame({key: values[:PYPI_ROWS] for key, values in columns} | {"debt_long": 0.0})
    fit = partial(merton.batch_fit, method="jmr_iterative")  # its solver of the two equations
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit(frame[:50])
        # It gets whichever of its two local modes is faster here.
        modes = Contest("", PYPI_ROWS, "rows")
        modes.race({d: partial(fit, frame, dispatch=d) for d in ("joblib", "sequential")}, 1)
        best = max(modes.entries.values(), key=lambda entry: entry.rate).name
        contest.race({name: partial(fit, frame, dispatch=best)}, 3, units=PYPI_ROWS)
    ours = contest[OURS].result.asset_value[:PYPI_ROWS]
    agreeing = np.isclose(contest[name].result["asset_value"], ours, rtol=1e-6).mean()
    assert agreeing > 0.95, agreeing
    contest[name].note += f", {best}; {agreeing:.1%} of its asset values agree to 1e-6"
    contest[name].target = 10_000


def file_to_file(setting: Setting, rows: int) -> Contest:
    title = f"Merton solve, {rows:,} rows from Parquet to Parquet"
    contest, output = Contest(title, rows, "rows", Work(190, 400)), setting.folder / "pd.parquet"
    source = write_portfolio(setting.folder / "book.parquet", rows, BOOK, listed_share=1)
    like_output = obligor.score(portfolio(min(rows, LARGE), columns=BOOK, listed_share=1))
    copy = partial(_read_and_write, source, like_output, setting.folder / "copy.parquet")
    peers = {"pyarrow, read and write only": copy}
    if rows <= LARGE:
        peers["the same with our writer settings"] = partial(copy, **parquet_settings(like_output))
    ours = setting.command("score", source, "-o", output)
    contest.race({OURS: ours, **peers}, REPEATS if rows <= LARGE else 1)
    assert contest[OURS].result.json["rows"] == pq.read_metadata(output).num_rows == rows
    contest[OURS].note = "the whole process"
    for name in peers if rows >= LARGE else ():
        contest[name].target = 1 / 1.5
    return contest


def _read_and_write(source: Path, like_output: pa.Table, target: Path, **settings: Any) -> None:
    """As much at a time as `like_output` holds, which is all of a file that fits in memory."""
    file = pq.ParquetFile(source)
    turns = round(file.metadata.num_rows / len(like_output))
    with file, pq.ParquetWriter(target, like_output.schema, **settings) as writer:
        for groups in np.array_split(range(file.num_row_groups), turns):
            file.read_row_groups(groups)
            writer.write_table(like_output)


def start_up(setting: Setting) -> Contest:
    contest = Contest("obligor score on a CSV file of 1,000 rows", 1000, "rows", WORK["solve"])
    source = write_portfolio(setting.folder / "small.csv", 1000, None, listed_share=1)
    score = setting.command("score", source, "-o", setting.folder / "small-pd.csv")
    for package in (obligor, obligor_kernels):  # as an installation does
        compileall.compile_dir(package.__path__[0], quiet=2)
    score()
    contest.race({OURS: score}, 9)
    contest[OURS].note = "the whole process, with the compile cache warm"
    return contest
