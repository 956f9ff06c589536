"""The nightly run beside plain scoring, at each size."""

import shutil
from collections.abc import Iterator

from benchmarks.harness import LARGE, OURS, REPEATS, Contest, Setting, Work, write_portfolio
from benchmarks.merton import BOOK

PLAIN = "obligor score"
CONFIG = 'input = "book.parquet"\noutput = "nights"\n[checks]\nunique_firms = true\n'
HORIZON = 1.1  # of the second night, so that PDs move


def contests(setting: Setting) -> Iterator[Contest]:
    smaller = None
    for rows in setting.sizes:
        contest = _night(setting, rows)
        if smaller:
            growth = contest[OURS].median / smaller[OURS].median
            contest[OURS].remark(f"{growth:.1f} times as long as {smaller.units:,} rows")
        yield (smaller := contest)


def _night(setting: Setting, rows: int) -> Contest:
    contest = Contest(
        f"A night of {rows:,} firm-years, compared with the last", rows, "rows", Work(230, 400)
    )
    source, output, config = (
        setting.folder / name for name in ("book.parquet", "pd.parquet", "nightly.toml")
    )
    write_portfolio(source, rows, [*BOOK, "ead", "lgd"], listed_share=1)
    config.write_text(CONFIG)
    setting.command("run", config, "--as-of", "2026-12-17")()
    config.write_text(f"horizon = {HORIZON}\n{CONFIG}")
    plain = setting.command("score", source, "-o", output, "--horizon", HORIZON)
    night = setting.command("run", config, "--as-of", "2026-12-18")
    for _ in range(REPEATS if rows <= LARGE else 1):
        shutil.rmtree(setting.folder / "nights" / "2026-12-18", ignore_errors=True)
        for name, command in ((PLAIN, plain), (OURS, night)):
            contest.race_on_idle_disk(name, command, output)
        manifest, scored = contest[OURS].result.json, contest[PLAIN].result.json
        assert (manifest["statuses"], manifest["parts_reused"]) == (scored["statuses"], 0)
    contest[PLAIN].target = 1 / 2 if rows >= LARGE else None
    contest[OURS].remark(", ".join(f"{name} {s:.1f} s" for name, s in manifest["seconds"].items()))
    shutil.rmtree(setting.folder / "nights")
    return contest
