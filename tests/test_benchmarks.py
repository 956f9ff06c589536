"""The benchmarks' own code. Nothing here asserts a time."""

import json
import sys
import zipfile

import numpy as np
import pytest
from scipy.special import ndtr

import obligor
from benchmarks import gpu_model, memory, merton, results, series, stress
from benchmarks.harness import OURS, Contest, Findings, Setting, Work, portfolio
from obligor.system.devices import choose_backend
from tests.support import EMULATED, SIMULATED
from tools import gpu_report


def test_results_are_saved_with_ratio_limit_and_skipped_peers(tmp_path):
    contest = Contest("A race", 100, "rows", Work(bytes=8, operations=1))
    for name, seconds in ((OURS, 1), (OURS, 3), (OURS, 2), ("Peer", 10)):
        contest.record(name, seconds).target = 6
    contest.skip("Absent", "not installed")
    records = [results.record(r, Work(800, 1e9)) for r in (contest, Findings("Found", [{"a": 1}]))]
    machine = {"device": "CPU", "bytes_a_second": 800, "operations_a_second": 1e9, "versions": {}}
    results.save(tmp_path, machine, records)
    saved = json.loads((tmp_path / "results.json").read_text())["results"][0]
    assert (saved["limit"], saved["share_of_limit"], saved["entries"][1]["speed_up"]) == (
        "memory",
        0.5,
        5,
    )
    page = (tmp_path / "results.html").read_text()
    assert all(text in page for text in ("MISSES 6×", "skipped: not installed", "image/svg"))


@pytest.mark.cuda
@pytest.mark.parametrize("method", ["solve", "naive"])
def test_the_gpu_race_runs_and_agrees(tmp_path, method):
    gpu, contest = choose_backend("cuda"), Contest("", 21, "rows")
    cdf = ndtr if SIMULATED else pytest.importorskip("cupyx.scipy.special").ndtr
    merton.race_on_device(
        contest, Setting(gpu, True, tmp_path), method, merton.listed_firms(21), cdf
    )
    assert [len(entry.seconds) for entry in contest.entries.values()] == [5, 5, 5]


def test_a_ceiling_is_set_by_the_slowest_part():
    card = gpu_model.Card(instructions=1000, float64=100, memory=500, bus=10)
    counts = {"instructions": 10, "float64": 2, "bytes": 5, "bytes_up": 1, "bytes_down": 4}
    assert gpu_model.ceiling(counts, card, from_host=False) == (50, "float64")
    assert gpu_model.ceiling(counts, card, from_host=True) == (2.5, "bus")


def test_the_gpu_report_goes_on_after_a_failure(tmp_path):
    python, folder = (sys.executable, "-c"), tmp_path / "logs"
    steps = {"crash": [*python, "1/0"], "absent": ["no-such-tool"], "last": [*python, "print(7)"]}
    folder.mkdir()
    assert not gpu_report.write_report(steps, folder, tmp_path / "report.zip")
    with zipfile.ZipFile(tmp_path / "report.zip") as report:
        assert report.read("summary.txt") == b"Failed: crash, absent\n"
        assert b"ZeroDivisionError" in report.read("crash.txt")
        assert report.read("last.txt") == b"7\n"


@pytest.mark.cuda
@pytest.mark.skipif(SIMULATED, reason="it takes the real CuPy")
def test_the_cupy_peers_agree_with_numpys(monkeypatch):
    import cupy

    prices = series.simulated_equity(3)
    np.testing.assert_allclose(*(series.numpy_iterative(*prices, xp) for xp in (cupy, np)), 1e-9)
    book = obligor.score(portfolio(200, listed_share=1, dirt=0, columns=stress.BOOK), device="cpu")
    shocks = np.array([-0.3, 0.1])
    np.testing.assert_allclose(*(stress.numpy_stress(book, shocks, xp) for xp in (cupy, np)), 1e-9)
    if EMULATED:  # cuRAND is machine code
        draw = np.random.default_rng(1).standard_normal
        monkeypatch.setattr(
            cupy.random, "standard_normal", lambda *a, **k: cupy.asarray(draw(*a, **k))
        )
    ours, theirs = stress.cupy_losses(book, 1000, cupy), stress.numpy_losses(book, 1000)
    assert abs(ours.mean() - theirs.mean()) < 6 * theirs.std() / np.sqrt(1000)


def test_a_job_whose_work_is_not_counted_claims_no_share_of_the_limit():
    contest = Contest("Training", 10, "rows")
    contest.record(OURS, 1.0)
    assert results.nearness(results.record(contest, Work(1e9, 1e9))) == ""


@pytest.mark.thorough
def test_the_memory_suite_runs_on_small_books(tmp_path, monkeypatch):
    monkeypatch.setattr(Setting, "size", lambda *_: 2000)
    streamed, with_tapes = memory.contests(Setting(choose_backend("cpu"), True, tmp_path))
    assert [row["rows"] for row in streamed.rows] == [200, 2000] * 2
    assert [row["loans"] for row in with_tapes.rows] == [200, 2000, 400, 4000]
