"""Real processes that are killed or run out of disk, and a real Dask cluster on loopback."""

import importlib
import multiprocessing
import os
import resource
import signal
import sys
from functools import partial

import distributed
import numpy as np
import pandas as pd
import pytest

import obligor
from obligor.system.workers import Workers, connect
from tests.nightly.conftest import FIRST, SECOND, night, rewrite
from tests.support.servers import dask_cluster

# A server that has done the imports forks each process, which keeps twenty of them quick.
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(["obligor.api.run", "obligor.nightly.page", "pandas", __name__])
FILE_EVENTS = {"open", "os.rename", "os.mkdir", "os.link", "os.remove", "os.rmdir"}


def run_until_killed(config, output, moment, count, redo=False):
    """kill -9 just before the `moment`-th thing that the run does to a file in its folder."""

    def watch(event, arguments):
        if event in FILE_EVENTS and str(arguments[0]).startswith(str(output)):
            count.value += 1
            if count.value == moment:
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)
    if redo:  # a test that takes every moment has no time for pages
        sys.modules["obligor.nightly.page"].write_night_page = lambda *_: None
    obligor.run(config, SECOND, output=output, redo=redo)


def in_a_process(function, *arguments):
    process = PROCESSES.Process(target=function, args=arguments)
    process.start()
    process.join()
    return process.exitcode


@pytest.mark.slow
def test_killed_at_twenty_moments(config):
    count = PROCESSES.Value("i", 0, lock=False)
    assert in_a_process(run_until_killed, config, config.parent / "calm", -1, count) == 0
    expected, total = night(config, output="calm"), count.value
    stress = pd.read_csv(config.parent / "calm" / "_reports" / SECOND / "stress.csv")
    # Sixteen anywhere, and four in the last steps, where the night is published.
    random = np.random.default_rng(0)
    moments = [
        *random.choice(total, 16, replace=False) + 1,
        *total - random.choice(14, 4, replace=False),
    ]
    reused = set()
    for number, moment in enumerate(moments):
        output, count.value = config.parent / f"n{number}", 0
        assert in_a_process(run_until_killed, config, output, moment, count) == -signal.SIGKILL
        if (output / SECOND).exists():
            pd.testing.assert_frame_equal(night(config, output=output), expected, check_exact=True)
        result = obligor.run(config, SECOND, output=output)
        reused.add(result.manifest["parts_reused"])
        pd.testing.assert_frame_equal(night(config, output=output), expected, check_exact=True)
        pd.testing.assert_frame_equal(pd.read_csv(result.reports / "stress.csv"), stress)
    assert {0, 6} < reused


def run_with_little_room(config, most_bytes):
    resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
    with pytest.raises(obligor.InputError, match="free space"):
        obligor.run(config, SECOND)


@pytest.mark.thorough
def test_a_disk_that_refuses_more(config):
    obligor.run(config, FIRST)
    assert in_a_process(run_with_little_room, config, 100_000) == 0
    assert not (config.parent / "nights" / SECOND).exists()
    obligor.run(config, SECOND)
    pd.testing.assert_frame_equal(night(config), night(config, FIRST))


@pytest.fixture(scope="module")
def cluster():
    with (
        dask_cluster(n_workers=2) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def fail_from_a_library_that_the_client_lacks(kind, backend):
    class Theirs(MemoryError):
        def __reduce__(self):
            return importlib.import_module, ("a_library_that_the_client_lacks",)

    try:
        raise Theirs("no room")
    except Theirs as error:
        if kind is MemoryError:
            raise
        raise kind("no room") from error


@pytest.mark.parametrize("kind", [obligor.DeviceError, MemoryError])
@pytest.mark.thorough
def test_the_error_of_a_worker_reaches_a_client_without_its_libraries(cluster, kind):
    job = partial(fail_from_a_library_that_the_client_lacks, kind)
    with pytest.raises(kind, match="no room"):
        list(Workers("cpu", None, cluster).results([job]))


def test_a_worker_with_another_version_is_refused(config, cluster, monkeypatch):
    monkeypatch.setattr("obligor.system.workers.__version__", "0.0.1")
    with pytest.raises(obligor.ObligorError, match="same version"):
        obligor.run(config, SECOND, scheduler=cluster.scheduler.address)


@pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")
@pytest.mark.slow
def test_two_workers_give_what_one_process_gives_even_if_one_dies(config, cluster, monkeypatch):
    address = cluster.scheduler.address
    result = obligor.run(config, SECOND, scheduler=address)
    obligor.run(config, SECOND, output=config.parent / "alone")
    pd.testing.assert_frame_equal(night(config), night(config, output="alone"), check_exact=True)
    assert result.manifest["device"] == "Dask, 2 workers (CPU, 1 thread)"
    monkeypatch.setattr("obligor.api.stress.PORTION_ROWS", 1000)
    shared, alone = (
        obligor.stress(config.parent / "in", config.parent / "s.csv", scheduler=s)
        for s in (address, None)
    )
    pd.testing.assert_frame_equal(
        shared.table("sector").to_pandas(), alone.table("sector").to_pandas(), rtol=1e-12
    )
    assert shared.worst["hardest_hit"] == alone.worst["hardest_hit"]
    frame = night(config)[:500]
    pd.testing.assert_frame_equal(obligor.stress(frame, scheduler=address), obligor.stress(frame))
    monkeypatch.setattr("obligor.simulation.jobs.MOST_BLOCKS", 1)
    shared, alone = (
        obligor.simulate(result.data, paths=10_000, scheduler=s) for s in (address, None)
    )
    assert (shared.var, shared.sectors) == (alone.var, alone.sectors)

    rewrite(config.parent / "in" / "a.parquet", lambda rows: pd.concat([rows] * 8))
    workers, killed = cluster.run(os.getpid), []

    def kill_a_busy_worker(event):
        busy = [worker for worker, tasks in cluster.processing().items() if tasks]
        if event.get("done") and busy and not killed:
            killed.append(workers[busy[0]])
            os.kill(killed[0], signal.SIGKILL)

    obligor.run(config, FIRST, scheduler=address, log=kill_a_busy_worker)
    obligor.run(config, FIRST, output=config.parent / "alone")
    assert killed
    shared, alone = (
        obligor.run(config, SECOND, redo=True, **where).manifest["comparison"]
        for where in ({"scheduler": address}, {"output": config.parent / "alone"})
    )
    assert shared == alone
    assert shared["repeated_firms"] == 7 * 3000
    pd.testing.assert_frame_equal(
        night(config, FIRST), night(config, FIRST, "alone"), check_exact=True
    )


@pytest.mark.slow
def test_a_cluster_gets_what_is_shared_once(cluster):
    pickled = []

    class Book:
        def __reduce__(self):
            pickled.append(1)
            return list, ([1, 2, 3],)

    counts = []
    for jobs in (1, 9):
        pickled.clear()
        with connect(cluster.scheduler.address, "cpu", None) as workers:
            found = workers.results_on(workers.share(Book()), [lambda book, _: sum(book)] * jobs)
            assert list(found) == [6] * jobs
        counts.append(len(pickled))
    assert counts[0] == counts[1] > 0
