"""The doctor, and the check that `--device auto` makes, must notice a GPU that is wrong."""

from unittest import mock

import numpy as np
import pytest

import obligor
from obligor.checking.workloads import WORKLOADS
from obligor.system import devices
from obligor.system.devices import choose_backend
from obligor_kernels.checks import SMALL
from tests.support import EMULATED, SIMULATED

pytestmark = pytest.mark.cuda


@pytest.fixture
def auto(monkeypatch):
    """`--device auto`, as if the simulator were a GPU."""
    gpu = choose_backend("cuda")
    monkeypatch.setattr(devices, "cuda_backend", lambda: gpu)
    monkeypatch.setattr("numba.config.ENABLE_CUDASIM", 0)
    monkeypatch.setattr(devices, "_trusted_gpu", devices._trusted_gpu.__wrapped__)
    return lambda: choose_backend("auto").name


@pytest.fixture
def miscomputing(monkeypatch):
    from obligor_kernels.cuda import merton

    def fill(backend, firms, settings, results, right=merton.fill_valuation):
        right(backend, firms, settings, results)
        results.pd[0] += 1e-7

    monkeypatch.setattr(merton, "fill_valuation", fill)


@pytest.fixture
def workloads(monkeypatch):
    """The emulator gets sizes that still fill many blocks."""
    given = [w._replace(size=w.size // 40 + SMALL) if EMULATED else w for w in WORKLOADS]
    monkeypatch.setattr("obligor.api.doctor.WORKLOADS", given)
    return given


def test_the_doctor_passes_a_sound_device(command, workloads):
    report = command("doctor", "--json").json
    assert report["ok"]
    assert [check["kernel"] for check in report["kernels"]] == [w.name for w in WORKLOADS]
    for check in report["kernels"]:
        assert check["difference"] is not None
        assert (check["gpu_per_second"] is None) == SIMULATED


def test_the_doctor_fails_a_wrong_one(command, miscomputing, workloads):
    del workloads[1:]
    finished = command("doctor")
    assert finished.code == 1
    assert "differs from the CPU by 1.0e-07" in finished.out


def test_auto_takes_a_sound_device(auto):
    assert auto() == "cuda"


def test_auto_leaves_a_wrong_one(auto, miscomputing):
    with pytest.warns(obligor.ObligorWarning, match="should be 0.126971241"):
        assert auto() == "cpu"


def test_host_and_device_do_not_mix():
    gpu = choose_backend("cuda")
    array = gpu.asarray([1.0, 2.0])
    for mix_up in (lambda: np.asarray(array), lambda: array + np.ones(2), lambda: array * [1, 2]):
        with pytest.raises(TypeError):
            mix_up()
    with pytest.raises(TypeError, match="host memory"):
        gpu.launch(mock.MagicMock(), 1, np.ones(2))
