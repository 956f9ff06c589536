"""A user's whole job on the device: a wide file, the shipped hybrid and loans, in each command.

Each result must equal the CPU's, whoever reads the file, and also on a device that is far smaller
than the book.
"""

import contextlib
import functools
from unittest import mock

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import obligor
from benchmarks.extract import extract_batches
from tests import emulator
from tests.support import EMULATED, SIMULATED, fake_pylibcudf

pytestmark = [
    pytest.mark.cuda,
    pytest.mark.skipif(SIMULATED, reason="the simulator would take hours"),
    pytest.mark.filterwarnings("ignore::obligor.ObligorWarning"),
]
ROWS, SMALL_DEVICE_BYTES = 6000, 500_000  # the columns that the model reads take 0.8 MB
MODEL = {"model": "reference-2", "units": {"money": "USD m"}}
SCENARIOS = {"slump": {"equity_shock": -0.3, "vol_shock": 0.2}, "cycle": {"factor_shift": -1.5}}


@pytest.fixture(scope="module")
def book(data, tmp_path_factory):
    random, table = np.random.default_rng(0), next(extract_batches(data / "us_panel.csv.gz", ROWS))
    table = table.append_column("ead", [random.lognormal(0, 1, ROWS)])
    table = table.append_column("maturity", [random.uniform(0.5, 7, ROWS)])
    table = table.append_column("pd_at_origination", [random.uniform(0.001, 0.02, ROWS)])
    pq.write_table(table, path := tmp_path_factory.mktemp("job") / "book.parquet", 1500)
    return path


def written(function, suffix=".parquet", **options):
    def run(book, folder, device):
        function(book, output := folder / f"{device}{suffix}", **MODEL, **options, device=device)
        return pd.read_csv(output) if suffix == ".csv" else pd.read_parquet(output)

    return run


def stress_detail(book, folder, device):
    detail = folder / f"{device}.parquet"
    obligor.stress(book, **MODEL, scenarios=SCENARIOS, detail=detail, device=device)
    return pd.read_parquet(detail).sort_values(["scenario", "row"], ignore_index=True)


def simulated(**options):
    def run(book, folder, device):
        found = obligor.simulate(book, **MODEL, **options, paths=200, seed=1, device=device)
        return pd.DataFrame(
            {"expected_loss": [found.expected_loss], "mean": [found.simulated_expected_loss]}
        )

    return run


def night(book, folder, device):
    (config := folder / f"{device}.toml").write_text(
        f'input = "{book}"\noutput = "{device}"\nmodel = "reference-2"\n[units]\nmoney = "USD m"'
    )
    # Nights are compared in partitions of a fixed size, which shrinks here as the device has.
    with mock.patch("obligor.nightly.comparison.PARTITION_ROWS", 400):
        for day in "2026-01-01", "2026-01-02":
            obligor.run(config, as_of=day, device=device)
    return pq.read_table(folder / device / day).to_pandas()


# Each job, and the relative difference from the CPU that its arithmetic allows.
JOBS = {
    "score": (written(obligor.score, horizons=[1, 5]), 1e-9),
    "score to CSV": (written(obligor.score, ".csv"), 1e-9),
    "stress": (written(obligor.stress, scenarios=SCENARIOS), 1e-9),
    "stress by loan": (stress_detail, 1e-9),
    "provision": (written(obligor.provision), 1e-9),
    "simulate": (simulated(), 1e-4),
    "simulate, pooled": (simulated(pool=True), 1e-4),
    "simulate over years": (simulated(years=3), 1e-4),
    "run": (night, 1e-9),
}


@pytest.fixture(scope="module")
def on_the_cpu(book, tmp_path_factory):
    return functools.cache(lambda job: JOBS[job][0](book, tmp_path_factory.mktemp("cpu"), "cpu"))


@pytest.mark.parametrize("reader", ["Arrow", "cuDF"] if EMULATED else ["as installed"])
@pytest.mark.parametrize("job", JOBS)
def test_a_small_device_gives_the_cpus_results(job, reader, book, on_the_cpu, tmp_path):
    (run, tolerance), expected = JOBS[job], on_the_cpu(job)
    with contextlib.ExitStack() as stack:
        if EMULATED:
            stack.enter_context(emulator.install().limited(SMALL_DEVICE_BYTES))
        if reader == "cuDF":
            stack.enter_context(fake_pylibcudf.installed())
        found = run(book, tmp_path, "cuda")
    pd.testing.assert_frame_equal(found, expected, rtol=tolerance, atol=1e-14)


@pytest.mark.skipif(not EMULATED, reason="only the emulator's memory can be limited")
def test_the_small_device_cannot_hold_the_book_and_says_so(book, tmp_path):
    with emulator.install().limited(SMALL_DEVICE_BYTES):
        summary = obligor.score(book, tmp_path / "pd.parquet", **MODEL, device="cuda")
        assert any("batches were cut" in note for note in summary.notes)
        with pytest.raises(obligor.ObligorError, match=r"(?i)memory"):
            obligor.score(pa.table(pq.read_table(book)), **MODEL, device="cuda")
