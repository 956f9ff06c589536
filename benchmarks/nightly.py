"""The nightly run beside plain scoring, at two sizes."""

import shutil
from collections.abc import Iterator
from functools import partial

from benchmarks.harness import OURS, Contest, Setting, Work, run_module, write_portfolio
from benchmarks.merton import BOOK

WHOLE = "the whole night, with the comparison"


def contests(setting: Setting) -> Iterator[Contest]:
    smaller = None
    for rows in setting.sizes:
        contest = _night(setting, rows)
        if smaller:
            contest[WHOLE].remark(
                f"{contest[WHOLE].seconds[0] / smaller:.1f} times as long as the last size"
            )
        smaller = contest[WHOLE].seconds[0]
        yield contest


def _night(setting: Setting, rows: int) -> Contest:
    contest = Contest(f"A night of {rows:,} firm-years", rows, "rows", Work(230, 400))
    folder = setting.folder
    source = write_portfolio(folder / "book.parquet", rows, [*BOOK, "ead", "lgd"], listed_share=1)
    config = folder / "nightly.toml"
    config.write_text('input = "book.parquet"\noutput = "nights"\n[checks]\nunique_firms = true\n')
    options = "--device", setting.device, "--json"
    run_module("obligor", "run", config, "--as-of", "2026-12-17", *options)
    config.write_text("horizon = 1.1\n" + config.read_text())  # so that PDs move
    plain = partial(
        run_module,
        "obligor",
        "score",
        source,
        "-o",
        folder / "pd.parquet",
        "--horizon",
        1.1,
        *options,
    )
    night = partial(run_module, "obligor", "run", config, "--as-of", "2026-12-18", *options)
    contest.race({"obligor score": plain}, 1)
    (folder / "pd.parquet").unlink()
    contest.race({WHOLE: night}, 1)
    manifest, summary = contest[WHOLE].result.json, contest["obligor score"].result.json
    assert manifest["statuses"] == summary["statuses"]
    contest.record(OURS, manifest["seconds"]["scoring"]).remark("the night's scoring stage")
    contest["obligor score"].seconds = [summary["seconds"]]
    contest["obligor score"].target = 1 / 1.2
    contest["obligor score"].remark("without its start-up")
    contest[WHOLE].remark(
        ", ".join(f"{stage} {s:.0f} s" for stage, s in manifest["seconds"].items())
    )
    shutil.rmtree(folder / "nights")
    return contest
