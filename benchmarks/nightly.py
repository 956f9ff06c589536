"""The nightly run beside plain scoring and a bare copy of its rows, at each size."""

import json
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

import obligor
from benchmarks.extract import write_extract
from benchmarks.harness import (
    LARGE,
    OURS,
    REPEATS,
    Contest,
    Setting,
    Work,
    run_module,
    us_panel,
    write_portfolio,
)
from benchmarks.merton import BOOK, COPY
from obligor.portfolio.synthetic import portfolio_batches

PLAIN, ALL_ON = "obligor score", "with overrides, groups and a buffer"
CONFIG = 'input = "book.parquet"\n[checks]\nunique_firms = true\n[columns]\n'
EXTRAS = {"overrides": "overrides.csv", "grade_buffer": 0.1}
OVERRIDES, HISTORY_NIGHTS = 1000, 250


def contests(setting: Setting) -> Iterator[Contest]:
    smaller, source = None, setting.folder / "book.parquet"
    for rows in setting.sizes:
        write_portfolio(source, rows, [*BOOK, "ead", "lgd"], listed_share=1)
        contest = _night(setting, "Merton's model, 10 columns", rows, "copy", {}, {"horizon": 1.1})
        if smaller:
            growth = contest[OURS].median / smaller[OURS].median
            contest[OURS].remark(f"{growth:.1f} times as long as {smaller.units:,} rows")
        yield (smaller := contest)
    if panel := us_panel():
        write_extract(source, panel, rows := min(max(setting.sizes), LARGE))
        hybrid, title = {"model": "reference-1", "horizons": [1, 5]}, "the hybrid, 40 columns"
        yield _night(setting, title, rows, "copy-hybrid", hybrid, {"long_debt_weight": 0.6})
    yield _history(setting, setting.size(100_000, 10_000), setting.size(HISTORY_NIGHTS, 25))


def _night(
    setting: Setting, title: str, rows: int, copy: str, options: dict, changed: dict
) -> Contest:
    """Time a night against the last one.

    Both nights have the `options`. The second also has the `changed` ones, so that PDs move.
    """
    title = f"A night of {rows:,} firm-years, compared with the last: {title}"
    contest = Contest(title, rows, "rows", Work(230, 400))
    folder = setting.folder
    source, output = _with_groups_and_overrides(folder / "book.parquet"), folder / "pd.parquet"
    configs = {OURS: folder / "usual.toml", ALL_ON: folder / "all.toml"}
    for name, config in configs.items():
        keys = {"output": config.stem} | (EXTRAS if name == ALL_ON else {})
        groups = 'group_id = "parent"\n' if name == ALL_ON else ""
        config.write_text(_as_keys(keys | options) + CONFIG + groups)
        setting.command("run", config, "--as-of", "2026-12-17")()
        config.write_text(_as_keys(keys | options | changed) + CONFIG + groups)
    flags = (_as_flag(key, value) for key, value in (options | changed).items())
    contenders = {
        COPY: partial(run_module, "benchmarks.polars_peers", copy, source, output),
        PLAIN: setting.command("score", source, "-o", output, *flags),
    } | {
        name: setting.command("run", each, "--as-of", "2026-12-18")
        for name, each in configs.items()
    }
    for _ in range(REPEATS if rows <= LARGE else 1):
        for config in configs.values():
            shutil.rmtree(folder / config.stem / "2026-12-18", ignore_errors=True)
        for name, command in contenders.items():
            contest.race_on_idle_disk(name, command, output)
        manifest, scored = contest[OURS].result.json, contest[PLAIN].result.json
        assert (manifest["statuses"], manifest["parts_reused"]) == (scored["statuses"], 0)
    contest[COPY].target = 1 / 2 if rows >= LARGE else None
    assert contest[ALL_ON].result.json["overrides"]["in_force"] == OVERRIDES
    for name, config in configs.items():
        seconds = contest[name].result.json["seconds"]
        contest[name].remark(", ".join(f"{stage} {s:.1f} s" for stage, s in seconds.items()))
        shutil.rmtree(folder / config.stem)
    return contest


def _with_groups_and_overrides(book: Path) -> Path:
    """Put a fifth of the firms into groups of about five, and override some PDs."""
    firms = pl.scan_parquet(book).select(pl.col("firm_id").unique(maintain_order=True)).collect()
    firms.sample(OVERRIDES, seed=0).with_columns(pd=0.02).write_csv(book.with_name("overrides.csv"))
    number = pl.col("firm_id").hash() % (len(firms) // 5)
    parent = pl.when(number % 5 == 0).then("G" + number.cast(pl.String))
    with pq.ParquetFile(book) as rows:
        tables = (rows.read_row_group(k) for k in range(rows.num_row_groups))
        schema = rows.schema_arrow.append(pa.field("parent", pa.string()))
        with pq.ParquetWriter(draft := book.with_name("draft.parquet"), schema) as writer:
            for table in tables:
                column = pl.DataFrame(table.select(["firm_id"])).select(parent).to_arrow()[0]
                writer.write_table(table.append_column("parent", column.cast(pa.string())))
    return draft.replace(book)


def _history(setting: Setting, rows: int, nights: int) -> Contest:
    """Time the history of many nights, which are copies of one night under other dates."""
    folder, dates = setting.folder, np.datetime64("2026-01-01") + np.arange(nights)
    book = next(portfolio_batches(rows, columns=[*BOOK, "ead", "lgd"], listed_share=1))
    book = book.drop_columns("firm_id").append_column(
        "firm_id", pa.array([f"F{k}" for k in range(len(book))])
    )
    pq.write_table(book, folder / "book.parquet")
    home = folder / "nights"
    first = obligor.run({"input": folder / "book.parquet", "output": home}, str(dates[0]))
    for date in map(str, dates[1:]):
        shutil.copytree(first.data, home / date)
        reports = shutil.copytree(first.reports, home / "_reports" / date)
        (reports / "manifest.json").write_text(json.dumps(first.manifest | {"as_of": date}))
    title = f"One firm's history out of {nights} nights of {len(book):,} rows"
    contest = Contest(title, nights, "nights")
    one_firm = partial(run_module, "obligor", "history", home, "--firm", "F5000", "--json")
    contenders = {
        OURS: partial(one_firm, "-o", folder / "history.csv"),
        "with its page": partial(one_firm, "--report", folder / "history.html"),
        "polars on the nights' rows": partial(
            run_module, "benchmarks.polars_peers", "history", home, "F5000"
        ),
        "obligor migrate on all firms": partial(run_module, "obligor", "migrate", home, "--json"),
    }
    contest.race(contenders, REPEATS)
    assert len(contest[OURS].result.json["rows"]) == nights
    shutil.rmtree(home)
    return contest


def _as_keys(options: dict) -> str:
    return "".join(f"{key} = {value!r}\n" for key, value in options.items())


def _as_flag(key: str, value: object) -> str:
    written = ",".join(map(str, value)) if isinstance(value, list) else value
    return f"--{key.replace('_', '-')}={written}"
