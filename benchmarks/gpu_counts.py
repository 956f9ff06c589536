"""What the GPU path does, counted on the emulator. The counts are exact, so tests hold them too.

python -m tests.emulator benchmarks.gpu_counts
"""

import json
import statistics
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import obligor
from benchmarks.harness import portfolio
from benchmarks.merton import listed_firms
from benchmarks.svm import noisy_classes
from obligor.system.devices import choose_backend
from obligor_kernels.checks import WORKLOADS
from obligor_kernels.formulas.merton import Firm, MertonSettings
from obligor_kernels.merton import fill_valuation, value_firms
from obligor_kernels.svm import exact
from obligor_kernels.svm.expansion import Expansion, Scorer
from obligor_kernels.svm.space import KernelSpace
from tests import emulator
from tests.support import fake_pylibcudf

ROWS, CENTRES = 8192, 2048
OF_THE_DOCTOR = {"Daily series, iterative": 2560, "Stress": 40_000, "Simulated defaults": 4096}


class Budget(NamedTuple):
    work: str
    count: float
    at_most: float


def per_unit(run: Callable[[], object], units: int) -> dict[str, float]:
    """The work of all kernels, and what passes between host and device."""
    with emulator.install().counting() as counts:
        run()
    totals = sum(counts.kernels.values(), Counter())
    return {name: total / units for name, total in {**totals, **counts.events}.items()}


def merton_row(dividend_yield: float = 0.0) -> dict[str, float]:
    firms = listed_firms(ROWS)
    return per_unit(
        lambda: obligor.merton(*firms, dividend_yield=dividend_yield, device="cuda"), ROWS
    )


def rbf_pair(features: int) -> dict[str, float]:
    gpu, (x, y) = choose_backend("cuda"), noisy_classes(CENTRES, features, 0)
    space = KernelSpace.gaussian(np.zeros(features), 1 / features)
    score, rows = Scorer(gpu, Expansion(space, x, y - y.mean(), 0.0)), x[: CENTRES // 2]
    return per_unit(lambda: gpu.to_host(score(rows)), len(rows) * CENTRES)


def doctors_unit(name: str) -> tuple[str, dict[str, float]]:
    """With the data on the device already."""
    [workload] = (each for each in WORKLOADS if each.name == name)
    run, units = workload.prepare(choose_backend("cuda"), OF_THE_DOCTOR[name])
    counts = per_unit(run, units)
    return workload.unit, {k: v for k, v in counts.items() if not k.startswith("bytes_")}


def merton_budgets() -> Iterator[Budget]:
    yield Budget("Float64 operations for a Merton row", merton_row()["float64"], 400)


def rbf_budgets() -> Iterator[Budget]:
    for features, most in (7, 20), (64, 120):
        work = f"Instructions for a pair in RBF scoring, {features} features"
        yield Budget(work, rbf_pair(features)["instructions"], most)


def svm_budgets() -> Iterator[Budget]:
    """Over a whole fit, so with its start and its end shared among the rounds."""
    model = obligor.KernelSVM(solver="exact", class_weight="balanced", device="cuda")
    rounds = mock.patch.object(exact, "optimise_pairs", wraps=exact.optimise_pairs)
    with emulator.install().counting() as counts, rounds as optimise:
        model.fit(*noisy_classes(1600, 7, 0))
    for event, most in ("launches", 20), ("waits", 3):
        work = f"{event.capitalize()} in a round of the exact SVM"
        yield Budget(work, counts.events[event] / optimise.call_count, most)
    smo = counts.kernels["svm._optimise"]
    thread_steps = smo["threads"] / smo["launches"] * model.n_iter_
    for kind in "global_accesses", "barriers":
        work = f"{kind.replace('_', ' ').capitalize()} in an SMO step"
        yield Budget(work, smo[kind] / thread_steps, 10)


def score_budgets() -> Iterator[Budget]:
    for kind in None, "additive", "hybrid":
        for reader in "Arrow", "cuDF":
            yield from _batch_budgets(kind, reader, "parquet")


def _batch_budgets(kind: str | None, reader: str, suffix: str) -> Iterator[Budget]:
    """What a third batch of Parquet adds to a run."""
    history = portfolio(ROWS, seed=1)
    model = kind and obligor.train(history, kind=kind, folds=2, device="cpu")
    with fake_pylibcudf.installed(free_bytes=1 << 30) if reader == "cuDF" else nullcontext():
        shorter, longer = (_scoring_events(history[:2000], n, model, suffix) for n in (2, 3))
    batch = f"a batch of score, {kind or 'Merton'}, from {reader} to .{suffix}"
    yield Budget(f"Launches for {batch}", (longer - shorter)["launches"], 20 if kind else 8)
    yield Budget(f"Waits in {batch}", (longer - shorter)["waits"], 3)


def _scoring_events(
    batch: pa.Table, batches: int, model: obligor.Model | None, suffix: str
) -> Counter[str]:
    column, name = fake_pylibcudf.Column, "from_cuda_array_interface"
    handing_over = mock.patch.object(column, name, wraps=getattr(column, name))
    with tempfile.TemporaryDirectory() as folder:
        (book := Path(folder, "book")).mkdir()
        for number in range(batches):
            pq.write_table(batch, book / f"{number}.parquet")
        with emulator.install().counting() as counts, handing_over as handed_over:
            obligor.score(book, Path(folder, f"pd.{suffix}"), model=model, device="cuda")
    # The stand-in downloads each array that cuDF would view where it lies.
    return counts.events - Counter(waits=handed_over.call_count)


def launch_seconds() -> float:
    """The host's time for Merton's 13 arrays, with a driver that executes nothing."""
    gpu, times = choose_backend("cuda"), []
    firms = Firm(*(gpu.xp.ones(ROWS) for _ in Firm._fields))
    results = value_firms(gpu, firms, MertonSettings(), ROWS)
    with mock.patch.object(emulator.install(), "executes", False):
        for _ in range(2000):
            started = time.perf_counter()
            fill_valuation(gpu, firms, MertonSettings(), results)
            times.append(time.perf_counter() - started)
    return statistics.median(times)


def everything() -> dict[str, Any]:
    jobs = {
        "Merton": ("rows", merton_row()),
        "Merton with dividends": ("rows", merton_row(0.02)),
        **{f"RBF scoring, {count} features": ("pairs", rbf_pair(count)) for count in (7, 64)},
        **{name: doctors_unit(name) for name in OF_THE_DOCTOR},
    }
    budgets = [*score_budgets(), *_batch_budgets(None, "cuDF", "csv")]
    budgets += [*svm_budgets(), *rbf_budgets(), *merton_budgets()]
    budgets.append(Budget("Microseconds of the host for a launch", 1e6 * launch_seconds(), 100))
    return {"budgets": [budget._asdict() for budget in budgets], "jobs": jobs}


if __name__ == "__main__":
    print(json.dumps(everything()))
