"""Merton's model: in memory, from file to file, and the start-up of a small run."""

import compileall
import importlib.util
import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import polars as pl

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
    run_module,
    write_portfolio,
)
from benchmarks.numpy_merton import ArrayMerton

MARKET = ["market_cap", "equity_vol", "current_liabilities", "long_term_debt", "risk_free_rate"]
BOOK = ["firm_id", "year", "sector", *MARKET]
PYPI_ROWS = 2000
FIRST, IMPORTS = "the first after installing", "only importing NumPy, Arrow and numba"
SCRIPT, COPY = "polars and NumPy", "polars, only reading and writing"
WORK = {"solve": Work(65, 400), "naive": Work(65, 110)}


def contests(setting: Setting) -> Iterator[Contest]:
    yield start_up(setting)  # first, while the disk has no large file to catch up on
    for rows in setting.sizes:
        if rows <= LARGE:
            yield from in_memory(setting, rows)
        yield file_to_file(setting, rows)
    yield file_to_file(setting, min(max(setting.sizes), 3_000_000), "csv")


def listed_firms(rows: int) -> tuple[np.ndarray, ...]:
    """Return made-up firms' equity, equity volatility, default point and rate."""
    table = portfolio(rows, listed_share=1, dirt=0, columns=MARKET)
    equity, vol, short, long, rate = (column.to_numpy() for column in table.columns)
    return equity, vol, short + 0.5 * long, rate


def in_memory(setting: Setting, rows: int) -> Iterator[Contest]:
    firms = listed_firms(rows)
    for method, target in (("solve", 25), ("naive", 5)):
        contest = Contest(f"Merton {method}, {rows:,} rows in memory", rows, "rows", WORK[method])
        ours = partial(obligor.merton, *firms, method=method, device=setting.device)
        contenders = {
            OURS: partial(ours, out=ours()),
            f"{OURS}, into new arrays": ours,
            "NumPy": partial(getattr(ArrayMerton(), method), *firms),
        }
        contest.race(contenders, 7)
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
    """Time the kernel and the transfers separately, beside the NumPy peer's code on CuPy."""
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


def file_to_file(setting: Setting, rows: int, suffix: str = "parquet") -> Contest:
    kind, longest = {"parquet": ("Parquet", 1.1), "csv": ("CSV", 1.25)}[suffix]
    title = f"Merton solve, {rows:,} rows from {kind} to {kind}, as whole processes"
    contest = Contest(title, rows, "rows", Work(190, 400))
    source = write_portfolio(setting.folder / f"book.{suffix}", rows, BOOK, listed_share=1, dirt=0)
    outputs = {name: setting.folder / f"{name}.{suffix}" for name in (OURS, SCRIPT, COPY)}
    polars = partial(run_module, "benchmarks.polars_peers")
    contenders = {
        OURS: setting.command("score", source, "-o", outputs[OURS]),
        SCRIPT: partial(polars, "score", source, outputs[SCRIPT]),
        COPY: partial(polars, "copy", source, outputs[COPY]),
    }
    contenders[OURS]()  # which compiles
    for _ in range(5 if rows <= LARGE else 1):
        for name, output in outputs.items():
            contest.race_on_idle_disk(name, contenders[name], output)
    scan = getattr(pl, f"scan_{suffix}")
    pds = (scan(outputs[name]).select("pd").gather_every(97).collect() for name in (OURS, SCRIPT))
    np.testing.assert_allclose(*pds, 1e-7, 1e-300)
    for name, output in outputs.items():
        contest[name].remark(f"writes {output.stat().st_size / 1e6:,.0f} MB")
        output.unlink()
    contest[SCRIPT].target = 2 if rows >= LARGE else None
    contest[COPY].target = 1 / longest if rows > LARGE / 5 else None
    return contest


def start_up(setting: Setting) -> Contest:
    contest = Contest("obligor score on a CSV file of 1,000 rows", 1000, "rows", WORK["solve"])
    source = write_portfolio(setting.folder / "small.csv", 1000, None, listed_share=1)
    score = setting.command("score", source, "-o", setting.folder / "small-pd.csv")
    for package in (obligor, obligor_kernels):  # as an installation does
        compileall.compile_dir(package.__path__[0], quiet=2)
    score()
    stress = setting.command("stress", source, "-o", setting.folder / "stress.csv")
    stress()
    for attempt in range(REPEATS):
        contest.race({OURS: score, IMPORTS: partial(run_module, "benchmarks.bare_imports")}, 3)
        with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(setting.folder / f"cache-{attempt}")):
            contest.race({FIRST: score, "the first stress after it": stress}, 1)
        contest.race({"a later stress": stress}, 1)
    contest[OURS].note = "the whole process, with the compile cache warm"
    contest[FIRST].note = "the aim is 5 times as long at most"
    return contest
