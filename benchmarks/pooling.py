"""The pooled simulation beside the exact one, as whole processes."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import obligor
from benchmarks.harness import OURS, REPEATS, Contest, Findings, Setting, portfolio
from benchmarks.stress import BOOK
from obligor.words import in_percent

EXACT = "the exact simulation"
FIRMS, PATHS, TARGET = 1_000_000, 100_000, 20
MEASURES = {"var": "VaR", "expected_shortfall": "Shortfall"}


def scored_book(firms: int) -> pa.Table:
    """Return a scored book with lognormal exposures, of which the largest 1% hold a fifth."""
    book = portfolio(firms, listed_share=1, dirt=0, columns=BOOK)
    scored = obligor.score(book, keep=BOOK[:3] + BOOK[-3:]).drop_columns("ead")
    return scored.append_column("ead", [np.random.default_rng(0).lognormal(0, 1.5, firms)])


def contests(setting: Setting) -> Iterator[Contest | Findings]:
    firms, paths = setting.size(FIRMS, 100_000), setting.size(PATHS, 20_000)
    contest = Contest(
        f"Pooled simulation, {firms:,} firms × {paths:,} paths", firms * paths, "pairs"
    )
    source = setting.folder / "scored.parquet"
    pq.write_table(scored_book(firms), source)
    job = "simulate", source, "--sector-correlation", 0.75
    setting.command(*job, "--paths", 100, "--pool")()  # compiles the kernels of both
    contest.race({OURS: setting.command(*job, "--paths", paths, "--pool")}, REPEATS)
    contest.race({EXACT: setting.command(*job, "--paths", paths)}, 1)
    contest[EXACT].target = None if setting.quick else TARGET
    pooled, exact = (contest[name].result.json for name in (OURS, EXACT))
    pooling = pooled["pooling"]
    contest[OURS].remark(
        f"{pooling['drawn_singly']:,} drawn singly, error bound {pooling['error_bound']:.2%}"
    )
    yield contest
    rows = [
        {
            "measure": f"{name} {in_percent(level)}",
            "exact": loss,
            "pooled": pooled[measure][level],
            "difference": f"{pooled[measure][level] / loss - 1:+.3%}",
        }
        for measure, name in MEASURES.items()
        for level, loss in exact[measure].items()
    ]
    yield Findings("Pooled and exact losses on one seed, which should be within 1%", rows)
