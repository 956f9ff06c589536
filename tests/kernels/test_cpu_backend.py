import multiprocessing

import numpy as np
import pytest

import obligor
from obligor_kernels import cache
from obligor_kernels.cpu.backend import CpuBackend
from tests.support import HULL_PD


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_every_item_is_run_once(threads):
    visits = np.zeros(1001, int)

    def visit(start, stop):
        visits[start:stop] += 1

    CpuBackend(threads).run(visit, len(visits), 10)
    assert (visits == 1).all()


def test_a_failure_on_any_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        CpuBackend(3).run(lambda start, stop: 1 / (start - 70), 100, 10)


def hull_on_threads():
    return obligor.merton(np.full(50_000, 3.0), 0.8, 10, 0.05, device="cpu", threads=2).pd[-1]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_work_after_a_fork():
    hull_on_threads()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(hull_on_threads).get(60) == pytest.approx(HULL_PD)


def test_there_is_no_cache_where_nothing_is_writable(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "file"))
    assert cache.cache_folder.__wrapped__() is None


def test_a_change_to_any_source_file_changes_the_cache(monkeypatch, tmp_path):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "__file__", str(tmp_path / "cache.py"))
    (tmp_path / "formulas").mkdir()
    folders = set()
    for source in ("x = 1", "x = 2", "x = 1"):
        (tmp_path / "formulas" / "callee.py").write_text(source)
        folders.add(cache.cache_folder.__wrapped__())
    assert len(folders) == 2
