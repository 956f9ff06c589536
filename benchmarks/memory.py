"""How the time and the peak memory of `obligor stress` grow with the book, as whole processes."""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.harness import Findings, Process, Setting
from obligor.tables.sinks import open_sink

BATCH_ROWS = 1_000_000
STRIDE = 48_271_003  # which shares no factor with a round number, and so shuffles the firms
MOST_MB_STREAMED, MOST_MB_WITH_TAPE = 1000, 1500
RANDOM_SEED = 0

Row = dict[str, Any]
Columns = Callable[[np.ndarray], dict[str, object]]  # from the numbers of some rows


def contests(setting: Setting) -> Iterator[Findings]:
    # The first run may have to compile the kernels, and is not measured.
    _stress(setting, _write(setting.folder / "book.parquet", 1000, partial(_firms, 1000, True)))
    yield Findings("obligor stress, one row for each borrower", list(_streamed(setting)))
    yield Findings("obligor stress --exposures, loans in no order", list(_with_tapes(setting)))


def _streamed(setting: Setting) -> Iterator[Row]:
    most = setting.size(100_000_000, 1_000_000)
    for label, is_text in (("whole numbers, in order", False), ("text, shuffled", True)):
        smaller = None
        for rows in (most // 10, most):
            book = _write(setting.folder / "book.parquet", rows, partial(_firms, rows, is_text))
            smaller = _measured(setting, rows, smaller, book)
            yield {"firm_id": label, "rows": rows, **smaller, "target MB": MOST_MB_STREAMED}


def _with_tapes(setting: Setting) -> Iterator[Row]:
    most = setting.size(10_000_000, 500_000)
    for loans_a_firm in (1, 2):
        smaller = None
        for firms in (most // 10, most):
            loans, random = loans_a_firm * firms, np.random.default_rng(RANDOM_SEED)
            book = _write(setting.folder / "book.parquet", firms, partial(_firms, firms, True))
            tape = _write(setting.folder / "tape.parquet", loans, partial(_loans, firms, random))
            smaller = _measured(setting, loans, smaller, book, "--exposures", tape)
            yield {"firms": firms, "loans": loans, **smaller, "target MB": MOST_MB_WITH_TAPE}


def _measured(setting: Setting, loans: int, smaller: Row | None, *arguments: object) -> Row:
    """Return the figures of one run. `smaller` are those of a book a tenth as large."""
    started = time.perf_counter()
    process = _stress(setting, *arguments)
    seconds, cpu = time.perf_counter() - started, process.user_seconds + process.system_seconds
    assert process.json["scenarios"][0]["exposure"] == loans  # as the mean loan is 1
    return {
        "seconds": round(seconds, 2),
        "CPU seconds": round(cpu, 2),
        "growth of CPU": smaller and round(cpu / smaller["CPU seconds"], 1),
        "peak MB": math.ceil(process.peak_bytes / 1e6),
    }


def _stress(setting: Setting, *arguments: object) -> Process:
    output = setting.folder / "stress.csv"
    return setting.command("stress", *arguments, "--scenarios", "mild-recession", "-o", output)()


def _firms(count: int, is_text: bool, rows: np.ndarray) -> dict[str, object]:
    names = _names(rows * STRIDE % count) if is_text else rows
    return {"firm_id": names, "pd": 0.001 * (1 + rows % 50)}


def _loans(firms: int, random: np.random.Generator, rows: np.ndarray) -> dict[str, object]:
    names = _names(random.integers(0, firms, len(rows)))
    return {"firm_id": names, "ead": 0.5 + rows % 2}


def _names(numbers: np.ndarray) -> pa.Array:
    return pc.binary_join_element_wise("F", pa.array(numbers).cast(pa.string()), "")


def _write(path: Path, rows: int, columns: Columns) -> Path:
    with open_sink(path) as write:
        for start in range(0, rows, BATCH_ROWS):
            write(pa.table(columns(np.arange(start, min(start + BATCH_ROWS, rows)))))
    return path
