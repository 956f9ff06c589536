"""How the commands that hold their input in memory grow with its rows and its columns."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import obligor
from benchmarks.harness import Findings, Setting, portfolio, run_module

DAYS = 250
NARROW = ["default", "sales", "ebit", "cash", "ead", "lgd", "pd"]


def contests(setting: Setting) -> Iterator[Findings]:
    rows, folder = setting.size(100_000, 10_000), setting.folder
    model = folder / "model.obligor"
    obligor.train(portfolio(20_000, seed=1), model, folds=2)
    on = "--device", setting.device
    commands = {
        "calibrate": (long_prices, ("-o", folder / "pd.parquet", "--rate", 0.03, *on)),
        "train": (book, ("-o", folder / "new.obligor", "--kind", "logit", *on)),
        "compare": (book, ("--kinds", "logit,lda", *on)),
        "validate": (book, ("--by", "year")),
        "explain": (book, ("--model", model, *on)),
        "simulate": (book, ("--paths", 4096, *on)),
    }
    found = []
    for count, width in ((rows // 100, 1), (rows, 1), (10 * rows, 1), (rows, 10), (rows, 100)):
        files = {
            make: _written(make(count), width, folder / make.__name__)
            for make in (long_prices, book)
        }
        for name, (make, options) in commands.items():
            found.append(_measured(name, files[make], options))
    yield Findings(
        "More rows, and more columns that the command does not use",
        sorted(found, key=lambda row: row["command"]),
    )

    found = []
    for times in (1, 10, 100):
        path = _written(wide_prices(100 * times), 1, folder / "wide")
        options = (
            "-o",
            folder / "pd.parquet",
            "--rate",
            0.03,
            "--balance",
            folder / "sheets.parquet",
        )
        pq.write_table(
            pa.table(
                {"firm_id": pq.read_schema(path).names[1:], "default_point": [80] * 100 * times}
            ),
            options[-1],
        )
        found.append(_measured("calibrate", path, (*options, *on)))
        path = _written(book(rows // 5).select(NARROW), times, folder / "features")
        found.append(
            _measured("train", path, ("-o", model, "--kind", "lda", "--features", "all", *on))
        )
        found.append(_measured("compare", path, ("--kinds", "lda", "--features", "all", *on)))
        found.append(_measured("explain", path, ("--model", model, *on)))
    yield Findings(
        "More columns that it does use: firms of a wide table, and features",
        sorted(found, key=lambda row: row["command"]),
    )


def book(rows: int) -> pa.Table:
    """Return a book in which a tenth default, so that even the smallest has enough defaults."""
    table, random = portfolio(rows), np.random.default_rng(0)
    pd = random.beta(1, 9, rows)
    defaults = (random.random(rows) < pd).astype(int)
    return (
        table.drop_columns("default").append_column("default", [defaults]).append_column("pd", [pd])
    )


def wide_prices(firms: int) -> pa.Table:
    walks = np.random.default_rng(0).normal(0, 0.02, (firms, DAYS)).cumsum(axis=1)
    dates = np.busday_offset("2025-01-06", np.arange(DAYS))
    return pa.table({"date": dates} | {f"F{k}": 50 * np.exp(walk) for k, walk in enumerate(walks)})


def long_prices(rows: int) -> pa.Table:
    date, *firms = (wide := wide_prices(rows // DAYS)).columns
    columns = {
        "firm_id": np.repeat(wide.column_names[1:], DAYS),
        "date": np.tile(date, len(firms)),
        "market_cap": np.concatenate(firms),
        "default_point": np.full(rows, 80.0),
    }
    return pa.table(columns)


def _written(table: pa.Table, width: int, path: Path) -> Path:
    """Write the table with added columns of noise, to `width` times as many columns."""
    random = np.random.default_rng(1)
    more = {
        f"x{k}": random.random(len(table), np.float32)
        for k in range((width - 1) * table.num_columns)
    }
    pq.write_table(
        pa.table(dict(zip(table.column_names, table.columns, strict=True)) | more),
        path,
        use_dictionary=False,
    )
    return path


def _measured(command: str, source: Path, options: tuple[Any, ...]) -> dict[str, Any]:
    shape, started = pq.read_metadata(source), time.perf_counter()
    peak = run_module("obligor", command, source, *options, "--json").peak_bytes
    return {
        "command": command,
        "rows": shape.num_rows,
        "columns": shape.num_columns,
        "seconds": time.perf_counter() - started,
        "peak_mb": round(peak / 1e6),
    }
