"""The job that users run: the calibrated model on a wide extract, in files, memory and stress."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa

import obligor
from benchmarks.extract import extract_batches, write_extract
from benchmarks.harness import OURS, REPEATS, Contest, Setting, Work, run_module, us_panel
from benchmarks.job import MODEL
from benchmarks.merton import COPY, MARKET
from obligor.columns.checks import Check
from obligor.tables.sinks import write_table

IN_PYTHON = {"model": "reference-2", "units": {"money": "USD m"}}  # the same as MODEL
SNAPPY, MERTON, UNCHECKED = f"{COPY}, with Snappy", "Merton's model", "with every check off"
SCENARIOS = 100


def contests(setting: Setting) -> Iterator[Contest]:
    if panel := us_panel():
        yield file_to_file(setting, panel, setting.size(4_000_000, 500_000), "parquet")
        yield file_to_file(setting, panel, setting.size(1_500_000, 200_000), "csv")
        yield in_memory(setting, panel, setting.size(4_000_000, 500_000))
        yield from stressed(setting, panel, setting.size(1_000_000, 100_000))
        yield checks(setting, panel, setting.size(10_000_000, 500_000))


def file_to_file(setting: Setting, panel: Path, rows: int, suffix: str) -> Contest:
    kind = {"parquet": "Parquet", "csv": "CSV"}[suffix]
    title = f"The hybrid at two horizons, {rows:,} rows of 40 columns, {kind} to {kind}"
    contest, folder = Contest(title, rows, "rows", Work(700, 1200)), setting.folder
    source, output = write_extract(folder / f"in.{suffix}", panel, rows), folder / f"out.{suffix}"
    polars = partial(run_module, "benchmarks.polars_peers", "copy-hybrid", source, output)
    contenders = {COPY: polars} | ({SNAPPY: partial(polars, "snappy")} if kind == "Parquet" else {})
    contenders[OURS] = setting.command("score", source, "-o", output, *MODEL, "--horizons", "1,5")
    contenders[OURS]()  # which compiles
    sizes, scan = {}, getattr(pl, f"scan_{suffix}")
    for _ in range(5):
        for name, run in contenders.items():
            contest.race_on_idle_disk(name, run, output)
            sizes[name] = output.stat().st_size, scan(output).collect_schema().len()
    for name, (size, columns) in sizes.items():
        assert columns == sizes[OURS][1]
        contest[name].remark(f"writes {size / 1e6:,.0f} MB")
    some = next(extract_batches(panel, rows))[:10_000]
    found = scan(output).head(len(some)).select("pd_5y").collect().to_series()
    expected = _quietly(obligor.score, some, **IN_PYTHON, horizons=[5], device="cpu")
    np.testing.assert_allclose(found, expected["pd_5y"], 1e-9)
    contest[COPY].target = 1
    source.unlink()
    output.unlink()
    return contest


def in_memory(setting: Setting, panel: Path, rows: int) -> Contest:
    """Time both models through `score` on an Arrow table. The hybrid solves Merton's model too."""
    contest = Contest(f"The hybrid on {rows:,} rows in memory", rows, "rows", Work(200, 900))
    book = pa.concat_tables(extract_batches(panel, rows)).combine_chunks()
    score = partial(_quietly, obligor.score, book, device=setting.device)
    equity, vol, short, long, rate = (book[name].to_numpy() for name in MARKET)
    arrays = equity, vol, short + long / 2, rate
    contenders = {
        OURS: partial(score, **IN_PYTHON),
        "with five horizons": partial(score, **IN_PYTHON, horizons=range(1, 6)),
        MERTON: score,
        "the bare solve, on arrays": partial(obligor.merton, *arrays, device=setting.device),
    }
    for run in contenders.values():
        run()
    contest.race(contenders, 5)
    contest[MERTON].target = 1 / 2
    return contest


def stressed(setting: Setting, panel: Path, rows: int) -> Iterator[Contest]:
    folder = setting.folder
    source = write_extract(folder / "book.parquet", panel, rows)
    commands = {}
    for shock in ("equity_shock", "asset_shock"):
        write_table(pa.table({shock: np.linspace(-0.5, 0.1, SCENARIOS)}), folder / f"{shock}.csv")
        commands[shock] = source, "--scenarios", folder / f"{shock}.csv", "-o", folder / "out.csv"
    merton = f"{MERTON}, equity scenarios"
    for shock, arguments in commands.items():
        title = f"The hybrid on {rows:,} firms × {SCENARIOS} scenarios of {shock}, whole processes"
        contest = Contest(title, rows * SCENARIOS, "pairs", Work(0, 500))
        contenders = {
            OURS: setting.command("stress", *arguments, *MODEL),
            merton: setting.command("stress", *commands["equity_shock"]),
        }
        for run in contenders.values():
            run()
        contest.race(contenders, REPEATS)
        contest[merton].target = 1 / 2
        yield contest


def checks(setting: Setting, panel: Path, rows: int) -> Contest:
    contest = Contest(f"What the checks cost the hybrid on {rows:,} rows", rows, "rows")
    source, output = setting.folder / "in.parquet", setting.folder / "out.parquet"
    score = "score", write_extract(source, panel, rows), "-o", output, *MODEL
    skipped = (word for check in Check for word in ("--skip-check", check.value))
    contenders = {OURS: setting.command(*score), UNCHECKED: setting.command(*score, *skipped)}
    used = {name: [] for name in contenders}
    for turn in range(10):
        for name in sorted(contenders, reverse=bool(turn % 2)):
            contest.race_on_idle_disk(name, contenders[name], output)
            used[name].append(contest[name].result.user_seconds)
    for name, seconds in used.items():  # which the disk's moods do not reach
        contest[name].remark(f"{np.median(seconds):.2f} s of CPU outside the system")
    assert contest[OURS].result.json["mean_pd"] == contest[UNCHECKED].result.json["mean_pd"]
    contest[UNCHECKED].target = 0.95
    return contest


def _quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", obligor.ObligorWarning)  # the panel has real dirt
        return function(*arguments, **options)
