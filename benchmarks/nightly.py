"""The nightly run beside plain scoring and a bare copy of its rows, at each size."""

import shutil
from collections.abc import Iterator
from functools import partial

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

PLAIN = "obligor score"
CONFIG = 'input = "book.parquet"\noutput = "nights"\n[checks]\nunique_firms = true\n'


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


def _night(
    setting: Setting, title: str, rows: int, copy: str, options: dict, changed: dict
) -> Contest:
    """Both nights have the `options`. The second also has the `changed` ones, so that PDs move."""
    title = f"A night of {rows:,} firm-years, compared with the last: {title}"
    contest = Contest(title, rows, "rows", Work(230, 400))
    source, output, config = (
        setting.folder / name for name in ("book.parquet", "pd.parquet", "nightly.toml")
    )
    config.write_text(_as_keys(options) + CONFIG)
    setting.command("run", config, "--as-of", "2026-12-17")()
    config.write_text(_as_keys(options | changed) + CONFIG)
    flags = (_as_flag(key, value) for key, value in (options | changed).items())
    contenders = {
        COPY: partial(run_module, "benchmarks.polars_peers", copy, source, output),
        PLAIN: setting.command("score", source, "-o", output, *flags),
        OURS: setting.command("run", config, "--as-of", "2026-12-18"),
    }
    for _ in range(REPEATS if rows <= LARGE else 1):
        shutil.rmtree(setting.folder / "nights" / "2026-12-18", ignore_errors=True)
        for name, command in contenders.items():
            contest.race_on_idle_disk(name, command, output)
        manifest, scored = contest[OURS].result.json, contest[PLAIN].result.json
        assert (manifest["statuses"], manifest["parts_reused"]) == (scored["statuses"], 0)
    contest[COPY].target = 1 / 2 if rows >= LARGE else None
    contest[OURS].remark(", ".join(f"{name} {s:.1f} s" for name, s in manifest["seconds"].items()))
    shutil.rmtree(setting.folder / "nights")
    return contest


def _as_keys(options: dict) -> str:
    return "".join(f"{key} = {value!r}\n" for key, value in options.items())


def _as_flag(key: str, value: object) -> str:
    written = ",".join(map(str, value)) if isinstance(value, list) else value
    return f"--{key.replace('_', '-')}={written}"
