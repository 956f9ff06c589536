"""`obligor train` beside scikit-learn's boosted trees on the same features, as whole processes."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import OURS, REPEATS, Contest, Setting, run_module, write_portfolio
from obligor.columns.options import ReadOptions
from obligor.market.snapshot import MarketOptions
from obligor.models.features import FeatureReader, Features
from obligor.tables.opening import open_source
from obligor_kernels.cpu.backend import HOST

PEER, FIT = "HistGradientBoostingClassifier, two fits", "those two fits alone"


def contests(setting: Setting) -> Iterator[Contest]:
    rows = setting.size(1_000_000, 100_000)
    source = write_portfolio(setting.folder / "history.parquet", rows, None)
    for kind in ("additive", "hybrid"):
        contest = Contest(f"obligor train --kind {kind}, {rows:,} rows, 5 folds", rows, "rows")
        train = setting.command("train", source, "-o", setting.folder / "m.obligor", "--kind", kind)
        table = _features(source, train().json["features"])
        for _ in range(REPEATS):
            peer = partial(run_module, "benchmarks.boosted_peer", table)
            contest.race({OURS: train, PEER: peer}, 1)
            contest.record(FIT, contest[PEER].result.json)
        contest[FIT].target = 1
        yield contest


def _features(source: Path, names: list[str]) -> Path:
    """Write the features to a file for the peer, with the label last."""
    book = open_source(source, ReadOptions())
    reader, batch = (
        FeatureReader(Features(names, MarketOptions()), book.columns, HOST),
        book.whole(),
    )
    columns = [*reader.derive(reader.gather(batch)), book.columns.labels(batch, "default")]
    np.save(path := source.with_suffix(".npy"), np.column_stack(columns))
    return path
