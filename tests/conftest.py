import functools
import json
import os
from dataclasses import dataclass

import pytest

import obligor
from obligor import DeviceError, cli
from obligor.portfolio.synthetic import portfolio_batches
from obligor.system.devices import choose_backend
from tests import STREAM, emulator
from tests.support import EMULATED, SHARED_DATA, SIMULATED, calls


@functools.cache
def has_cuda():
    try:
        return bool(choose_backend("cuda"))
    except DeviceError:
        return False


def pytest_configure():
    if SIMULATED:
        calls.watch_simulator()


def pytest_unconfigure():
    calls.save()


def pytest_collection_modifyitems(config, items):
    """Without a GPU, tests/gpu/test_simulator.py runs the `cuda` tests in their own process."""
    unwanted = {"cuda"} if not has_cuda() else set()
    unwanted |= {"rapids", "servers"} - {config.getoption("markexpr")}
    left_out = [item for item in items if unwanted & {mark.name for mark in item.iter_markers()}]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]


@pytest.fixture(autouse=STREAM == "own", scope="session")
def own_stream():
    with choose_backend("cuda").xp.cuda.Stream(non_blocking=True):
        yield


@pytest.fixture(autouse=EMULATED)
def stream_faults():
    """Yield the races between streams that the emulator finds, and fail a test that leaves one."""
    faults = emulator.install().streams.faults
    yield faults
    found, faults[:] = list(faults), []
    assert not found, found[0]


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=pytest.mark.cuda)])
def device(request):
    return request.param


@pytest.fixture
def backend(device):
    return choose_backend(device)


@pytest.fixture(scope="session")
def data():
    if not SHARED_DATA.is_dir():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"the real data sets are not in {SHARED_DATA}; see docs/development.md")
    return SHARED_DATA


@dataclass
class Finished:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    def refused(self, *phrases):
        """Exit code 2 and one line that holds each phrase."""
        assert (self.code, self.out, self.err.count("\n")) == (2, "", 1), self.err
        for phrase in phrases:
            assert phrase in self.err
        return True


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code = cli.execute([str(argument) for argument in arguments])
        return Finished(code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def history():
    return next(portfolio_batches(12_000, seed=3, dirt=0.05)).to_pandas()


@pytest.fixture(scope="session")
def hybrid(history):
    return obligor.train(history, kind="hybrid", horizons=range(1, 6), folds=2, device="cpu")
