"""The nightly run beside plain scoring, at each size."""

import shutil
from collections.abc import Iterator

from benchmarks.harness import LARGE, OURS, REPEATS, Contest, Setting, Work, write_portfolio
from benchmarks.merton import BOOK

WHOLE, PLAIN = "the whole night, with the comparison", "obligor score"
CONFIG = 'input = "book.parquet"\noutput = "nights"\n[checks]\nunique_firms = true\n'
HORIZON = 1.1  # of the second night, so that PDs move


def contests(setting: Setting) -> Iterator[Contest]:
    smaller = None
    for rows in setting.sizes:
        contest = _night(setting, rows)
        if smaller:
            growth = contest[WHOLE].median / smaller[WHOLE].median
            contest[WHOLE].remark(f"{growth:.1f} times as long as {smaller.units:,} rows")
        yield (smaller := contest)


def _night(setting: Setting, rows: int) -> Contest:
    contest = Contest(f"A night of {rows:,} firm-years", rows, "rows", Work(230, 400))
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
        scored = plain()
        output.unlink()
        contest.race({WHOLE: night}, 1)
        manifest = contest[WHOLE].result.json
        assert (manifest["statuses"], manifest["parts_reused"]) == (scored.json["statuses"], 0)
        contest.record(OURS, manifest["seconds"]["scoring"])
        contest.record(PLAIN, scored.json["seconds"], scored.peak_bytes)
    contest[OURS].remark("the night's scoring stage")
    contest[PLAIN].remark("without its start-up")
    contest[PLAIN].target = 1 / 1.2 if rows >= LARGE else None
    contest[WHOLE].remark(", ".join(f"{name} {s:.1f} s" for name, s in manifest["seconds"].items()))
    shutil.rmtree(setting.folder / "nights")
    return contest
