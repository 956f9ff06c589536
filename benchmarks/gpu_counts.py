"""What the GPU path does, counted on the emulator. The counts are exact, so tests hold them too.

python -m tests.emulator benchmarks.gpu_counts
"""

import functools
import json
import statistics
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import obligor
from benchmarks.extract import extract_batches
from benchmarks.harness import us_panel
from benchmarks.merton import listed_firms
from benchmarks.svm import noisy_classes
from obligor.checking.workloads import WORKLOADS
from obligor.columns.vocabulary import VOCABULARY
from obligor.models.hybrid_scorer import SAMPLE_ROWS
from obligor.scoring.summary import RISKIEST
from obligor.system.devices import choose_backend
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.formulas.merton import Firm, MertonSettings
from obligor_kernels.merton import fill_valuation, value_firms
from obligor_kernels.svm import exact
from obligor_kernels.svm.expansion import Expansion, Scorer
from obligor_kernels.svm.space import KernelSpace
from tests import emulator
from tests.support import fake_pylibcudf

ROWS, CENTRES = 8192, 2048
MOST_LAUNCHES, MOST_WAITS = 8, 3  # for a batch of `score`
JOBS: dict[str, dict[str, Any]] = {
    "Merton": {},
    "the hybrid": {"model": "reference-2", "horizons": [1, 5], "units": {"money": "USD m"}},
}
# The doctor's workloads that are counted, each at a size that fills its blocks.
OF_THE_DOCTOR = {
    "Hybrid, reference-2": 8192,
    "Daily series, iterative": 2560,
    "Stress": 40_000,
    "Stress, hybrid": 40_000,
    "Provisions": 8192,
    "Simulated defaults": 4096,
    "Pooled defaults": 4096,
    "Defaults over years": 4096,
    "SVM compression": 8192,
}


class Budget(NamedTuple):
    work: str
    count: float
    at_most: float


def per_unit(run: Callable[[], object], units: int) -> dict[str, float]:
    """Return the work of all kernels, and what passes between host and device, for one unit."""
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
    """Return a workload's unit and its counts, with the data on the device already."""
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
    """Yield the means over a whole fit, whose start and end are shared among the rounds."""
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
    """Yield the counts of a batch of the forty-column extract, from Parquet to Parquet."""
    additive = obligor.train(_extract(), kind="additive", folds=2, device="cpu")
    for name, options in JOBS.items():
        for reader in "Arrow", "cuDF":
            yield from _batch_budgets(name, reader, "parquet", options, MOST_LAUNCHES, MOST_WAITS)
    yield from _batch_budgets("an additive SVM", "cuDF", "parquet", {"model": additive}, 20, 3)


def csv_budgets() -> Iterator[Budget]:
    """Yield the same with CSV as output, whose size takes one more wait and whose text another."""
    for name, options in JOBS.items():
        yield from _batch_budgets(name, "cuDF", "csv", options, MOST_LAUNCHES, MOST_WAITS)


def bus_budgets() -> Iterator[Budget]:
    """Yield the bytes of a row that cross the bus, beside those of used columns and results."""
    options = JOBS["the hybrid"]
    events, scored = (
        _batch_events("Arrow", "parquet", options),
        obligor.score(_extract(), **options),
    )
    figures = [name for name in _extract().column_names if name in VOCABULARY]
    used = sum(pa.types.is_floating(_extract()[name].type) for name in figures)
    results = scored.drop_columns(_extract().column_names).schema.types
    down = sum(8 if pa.types.is_floating(kind) else 2 for kind in results)
    # The sample that is held against the training data has 4,096 firms at most, whatever the batch.
    sample = 8 * len(obligor.load_model(options["model"]).features.names) * SAMPLE_ROWS
    yield Budget("Bytes up for a row of the hybrid", events["bytes_up"] / ROWS, 8 * used)
    yield Budget("Bytes down for a row of the hybrid", (events["bytes_down"] - sample) / ROWS, down)


def _batch_budgets(
    name: str, reader: str, suffix: str, options: dict[str, Any], launches: int, waits: int
) -> Iterator[Budget]:
    events = _batch_events(reader, suffix, options)
    batch = f"a batch of score, {name}, from {reader} to .{suffix}"
    yield Budget(f"Launches for {batch}", events["launches"], launches)
    yield Budget(f"Waits in {batch}", events["waits"], waits)
    if reader == "cuDF":
        yield Budget(f"Calls that launch libcudf's kernels in {batch}", events["library_calls"], 1)


@functools.cache
def _extract() -> pa.Table:
    panel = us_panel()
    assert panel, "the counts of a batch need the US panel"
    return next(extract_batches(panel, ROWS))


def _batch_events(reader: str, suffix: str, options: dict[str, Any]) -> Counter[str]:
    """Return what one more batch adds to a run. Its rows repeat, so none is among the riskiest."""

    def events(batches: int) -> Counter[str]:
        with tempfile.TemporaryDirectory() as folder:
            book, output = Path(folder, "book.parquet"), Path(folder, f"pd.{suffix}")
            pq.write_table(pa.concat_tables([_extract()] * batches), book, ROWS)
            with emulator.install().counting() as counts:
                obligor.score(book, output, **options, device="cuda")
        return counts.events

    in_batches = mock.patch("obligor.tables.parquet.BATCH_ROWS", ROWS // CudaBackend.batch_scale)
    with fake_pylibcudf.installed() if reader == "cuDF" else in_batches:
        shorter, longer = events(RISKIEST + 1), events(RISKIEST + 2)
    return longer - shorter


def launch_seconds() -> float:
    """Return the host's time for Merton's 13 arrays, with a driver that executes nothing."""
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
    budgets = [*score_budgets(), *csv_budgets(), *bus_budgets()]
    budgets += [*svm_budgets(), *rbf_budgets(), *merton_budgets()]
    budgets.append(Budget("Microseconds of the host for a launch", 1e6 * launch_seconds(), 100))
    return {"budgets": [budget._asdict() for budget in budgets], "jobs": jobs}


if __name__ == "__main__":
    warnings.simplefilter("ignore", obligor.ObligorWarning)  # the panel has real dirt
    print(json.dumps(everything()))
