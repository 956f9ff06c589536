"""The headline figures of a GPU, beside the same machine's CPU, within ten minutes.

    python -m benchmarks.headline [--rows N] [--emulated]

Each job is a whole process on a made-up book of forty columns, so no data set is needed.
"""

import argparse
import math
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from benchmarks.harness import REPEATS, Process, run_module
from benchmarks.job import MODEL
from obligor.portfolio.synthetic import portfolio_batches
from obligor.tables.sinks import open_sink, write_table

ROWS, COLUMNS, SCENARIOS = 4_000_000, 40, 100
FEWEST_ROWS = 1500  # for enough defaults to fit the SVM
# No job is repeated after the first limit, and none starts after the second.
SECONDS_FOR_REPEATS, SECONDS_FOR_JOBS = 360, 540


class Job(NamedTuple):
    title: str
    arguments: tuple[object, ...]
    figure: Callable[[Any], float]  # from the command's JSON; both devices must agree on it
    tolerance: float = 1e-9


def jobs(folder: Path, rows: int) -> Iterator[Job]:
    """Yield the jobs, the most important first. A job's book is written when the job is due."""

    def book(share: float, suffix: str = "parquet") -> tuple[str, Path]:
        count = max(int(rows * share), FEWEST_ROWS)
        path = folder / f"book-{count}.{suffix}"
        return f"{count:,} rows", path if path.exists() else _write_book(path, count)

    for share, suffix in (1, "parquet"), (1 / 4, "csv"):
        size, source = book(share, suffix)
        score = "score", source, *MODEL, "--horizons", "1,5", "-o", folder / f"pd.{suffix}"
        yield Job(f"score, {size}, .{suffix} to .{suffix}", score, lambda found: found["mean_pd"])

    size, source = book(1 / 4)
    shocks, output = folder / "shocks.csv", ("-o", folder / "out.parquet")
    write_table(pa.table({"equity_shock": np.linspace(-0.5, 0.1, SCENARIOS)}), shocks)
    stress = "stress", source, *MODEL, "--scenarios", shocks, *output
    yield Job(f"stress, {size} × {SCENARIOS} scenarios", stress, lambda f: f["summary"][1]["loss"])
    yield Job(f"provision, {size}", ("provision", source, *MODEL, *output), lambda f: f["ecl"])

    (size, source), paths = book(1 / 40), max(rows // 40, 500)
    simulate = "simulate", source, *MODEL, "--paths", paths
    title = f"simulate, {size} × {paths:,} paths"
    yield Job(title, simulate, lambda found: found["simulated_expected_loss"], 1e-4)

    size, source = book(1 / 80)
    train = "train", source, "--kind", "rbf", "--folds", 2, "-o", folder / "model.obligor"
    yield Job(f"train an RBF SVM, {size}", train, lambda found: found["figures"][0]["auroc"], 1e-3)


def race(job: Job, obligor: Callable[..., Process], repeat_until: float) -> tuple[str, bool]:
    """Return the job's line of the report, and whether the GPU and the CPU agree."""
    seconds: dict[str, list[float]] = {"cuda": [], "cpu": []}
    figures = {}
    for turn in range(1 + REPEATS):  # the first turn compiles the kernels
        for device, times in seconds.items():
            started = time.monotonic()
            figures[device] = job.figure(obligor(*job.arguments, "--device", device, "--json").json)
            times.append(time.monotonic() - started)
        if turn and time.monotonic() > repeat_until:
            break
    gpu, cpu = (statistics.median(times[1:]) for times in seconds.values())
    agree = math.isclose(figures["cuda"], figures["cpu"], rel_tol=job.tolerance)
    verdict = "The results agree." if agree else f"THE RESULTS DIFFER: {figures}"
    timing = f"cuda {gpu:.2f} s (first run {seconds['cuda'][0]:.1f} s), cpu {cpu:.2f} s"
    return f"{job.title}: {timing}; speed-up {cpu / gpu:.2f}. {verdict}", agree


def _write_book(path: Path, rows: int) -> Path:
    random = np.random.default_rng(0)
    with open_sink(path) as write:
        for batch in portfolio_batches(rows):
            names = (f"measure_{k}" for k in range(COLUMNS - batch.num_columns))
            unused = {name: random.normal(size=len(batch)).round(3) for name in names}
            write(pa.table(dict(zip(batch.column_names, batch.columns, strict=True)) | unused))
    return path


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.headline")
    parser.add_argument("--rows", type=int, default=ROWS, help="of the largest book")
    parser.add_argument("--emulated", action="store_true", help="try this script without a GPU")
    options, started = parser.parse_args(), time.monotonic()
    modules = ("tests.emulator", "obligor") if options.emulated else ("obligor",)
    if options.emulated:
        print("These times are the emulator's, and say nothing about a GPU.")
    all_agree = True
    with tempfile.TemporaryDirectory(prefix="obligor-headline-") as folder:
        for job in jobs(Path(folder), options.rows):
            if time.monotonic() > started + SECONDS_FOR_JOBS:
                print(f"{job.title}: skipped, because the time is up.")
                continue
            repeat_until = 0 if options.emulated else started + SECONDS_FOR_REPEATS
            line, agree = race(job, partial(run_module, *modules), repeat_until)
            print(line, flush=True)
            all_agree &= agree
    return 0 if all_agree else 1


if __name__ == "__main__":
    sys.exit(main())
