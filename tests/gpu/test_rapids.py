"""Our calls against the real CuPy, cuDF and cuML, which import without a GPU. See .ci/rapids."""

import inspect
import json
import os
import pkgutil
import re
import types
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from obligor import InputError
from obligor.cli import startup
from obligor.system import devices
from obligor_kernels.cpu.backend import HOST
from tests.conftest import has_cuda
from tests.support import HULL, python

pytestmark = pytest.mark.rapids
without_gpu = pytest.mark.skipif(has_cuda(), reason="there is a GPU")

# CuPy's ufuncs and compiled methods have no signature; their first docstring line has one.
UFUNC_KEYWORDS = {"out", "dtype", "casting"}


def misfit(name, positional, keywords):
    """Why the real library would refuse this call, or None."""
    try:
        owner, _, last = name.rpartition(".")  # a class may hide the module of its name
        target = getattr(pkgutil.resolve_name(owner), last, None) or pkgutil.resolve_name(name)
    except AttributeError as error:
        return str(error)
    if positional is None:
        return None
    if isinstance(
        target, types.WrapperDescriptorType
    ):  # a compiled __init__, described by its class
        target, positional = target.__objclass__, positional - 1
    if hasattr(target, "nin"):
        fits = target.nin <= positional <= target.nargs and set(keywords) <= UFUNC_KEYWORDS
        return None if fits else "not how a ufunc is called"
    try:
        signature = inspect.signature(target)
    except ValueError:
        written = re.match(r"\s*[\w.]+\((.*?)\)", target.__doc__, re.S)[1]
        known = re.findall(r"(?:^|,)\s*(?:[\w.]+ +)?(\w+)(?=\s*(?:[:=,]|$))", written)
        return None if set(keywords) <= set(known) and positional <= len(known) else written
    try:
        signature.bind(*range(positional), **dict.fromkeys(keywords))
    except TypeError as error:
        return str(error)
    unnamed = set(keywords) - set(signature.parameters)
    return f"{unnamed} would fall into **kwargs" if unnamed else None


def test_the_check_can_fail():
    assert misfit("cupy.no_such_function", 1, [])
    assert misfit("cupy.bincount", 1, ["minimum"])
    assert misfit("cudf.read_parquet", 1, ["skiprows"])
    assert misfit("cupy.ndarray.sum", 1, ["where"])
    assert misfit("pylibcudf.io.SinkInfo", 2, [])
    reader = "pylibcudf.io.parquet.ChunkedParquetReader.__init__"
    assert misfit(reader, 2, ["chunk_limit"])
    assert not misfit(reader, 2, ["chunk_read_limit", "pass_read_limit", "stream"])


def test_each_call_made_in_the_simulator_fits():
    lines = set(Path(os.environ["OBLIGOR_CALL_LOG"]).read_text().splitlines())
    calls = [json.loads(line) for line in lines]
    assert {"cupy.empty", "cudf.concat", "pylibcudf.copying.gather"} <= {
        name for name, _, _ in calls
    }
    assert {str(call): why for call in calls if (why := misfit(*call))} == {}


def patched(owner, name, result=None):
    return mock.patch.object(owner, name, autospec=True, return_value=result)


@pytest.fixture
def card():
    """Just enough of one for the backend. Kernels run on the emulator."""
    import cupy

    properties = {"name": b"Card", "multiProcessorCount": 2}
    with (
        patched(cupy.cuda.runtime, "getDevice", 0),
        patched(cupy.cuda.runtime, "getDeviceProperties", properties),
        patched(cupy.cuda.runtime, "memGetInfo", (5000, 9000)),
    ):
        yield


def test_an_rmm_pool_counts_as_free_memory(card):
    import rmm

    with patched(rmm.mr, "get_current_device_resource", object()) as resource:
        gpu = devices.cuda_backend()
        assert (gpu.description, gpu.table_memory()) == ("CUDA, Card", 5000)
        resource.return_value = mock.Mock(rmm.mr.PoolMemoryResource)
        resource.return_value.pool_size.return_value = 8000
        assert gpu.table_memory() == 8000


@pytest.fixture
def pools(card, monkeypatch):
    """Yield RMM's class of pools as a mock, with the current resource kept in Python."""
    import cupy
    import rmm

    monkeypatch.setattr(os, "environ", {})
    current = [mock.Mock(rmm.mr.CudaMemoryResource)]
    monkeypatch.setattr(rmm.mr, "get_current_device_resource", lambda: current[-1])
    monkeypatch.setattr(rmm.mr, "set_current_device_resource", current.append)
    monkeypatch.setattr(rmm.mr, "PoolMemoryResource", mock.Mock())
    own = mock.Mock()
    monkeypatch.setattr(cupy, "get_default_memory_pool", lambda: own)
    before = cupy.cuda.get_allocator()
    cupy.cuda.set_allocator(own.malloc)
    yield rmm.mr.PoolMemoryResource
    cupy.cuda.set_allocator(before)


def test_cupys_default_allocator_can_be_recognised():
    check = "import cupy; assert cupy.cuda.get_allocator() == cupy.get_default_memory_pool().malloc"
    assert python("-c", check).returncode == 0


def test_cupy_joins_the_callers_pool_unless_the_caller_chose_an_allocator(pools):
    import cupy
    import rmm
    from rmm.allocators.cupy import rmm_cupy_allocator

    rmm.mr.set_current_device_resource("the caller's pool")
    os.environ["OBLIGOR_GPU_POOL"] = "0.25"
    devices.cuda_backend()
    assert cupy.cuda.get_allocator() is rmm_cupy_allocator
    cupy.cuda.set_allocator(chosen := mock.Mock())
    devices.cuda_backend()
    assert cupy.cuda.get_allocator() is chosen
    pools.assert_not_called()


def test_only_the_command_line_makes_a_pool(pools, monkeypatch):
    import cupy
    import rmm
    from rmm.allocators.cupy import rmm_cupy_allocator

    monkeypatch.setattr(startup, "gc", mock.Mock())
    plain = rmm.mr.get_current_device_resource()
    devices.cuda_backend()
    assert cupy.cuda.get_allocator() is not rmm_cupy_allocator
    startup.hurry(["score"])
    for _ in range(2):
        devices.cuda_backend()
    pools.assert_called_once_with(plain, 1024, 4352)  # of 5,000 free bytes
    assert cupy.cuda.get_allocator() is rmm_cupy_allocator
    for wrong in ("80%", "1", "-0.1", "nan"):
        os.environ["OBLIGOR_GPU_POOL"] = wrong
        with pytest.raises(InputError, match="Give a share"):
            devices.cuda_backend()


def test_rmm_takes_our_streams():
    from rmm.pylibrmm.stream import Stream

    from obligor_kernels.cuda import streams

    for handle in streams.LEGACY, streams.PER_THREAD:
        assert Stream(streams.Stream(handle)).__cuda_stream__() == (0, handle)


def test_the_real_pylibcudf_takes_our_options_for_reading(tmp_path):
    from obligor.columns.options import ReadOptions
    from obligor.tables import resident
    from obligor.tables.parquet import ParquetSource

    pd.DataFrame(HULL, index=[0]).to_parquet(path := tmp_path / "book [1].parquet")
    [fragment] = ParquetSource(path, ReadOptions()).fragments
    with (
        mock.patch("pylibcudf.io.parquet.ChunkedParquetReader", side_effect=InterruptedError),
        pytest.raises(InterruptedError),
    ):
        next(resident.read_chunks(fragment, list(HULL), 1 << 20, HOST))


@without_gpu
def test_auto_falls_back_to_the_cpu_and_cuda_does_not(tmp_path):
    pd.DataFrame(HULL, index=np.arange(3)).to_parquet(tmp_path / "in.parquet")
    score = ["-m", "obligor", "score", tmp_path / "in.parquet", "-o", tmp_path / "out.parquet"]
    automatic, forced = python(*score, "--json"), python(*score, "--device", "cuda")
    assert json.loads(automatic.stdout)["device"].startswith("CPU")
    assert automatic.stderr == ""
    assert (forced.returncode, forced.stderr.count("\n")) == (1, 1)
    assert "no working GPU" in forced.stderr


def test_the_manual_starts_dask_cuda_with_options_that_it_has():
    from dask_cuda.cli import worker

    manual = (Path(__file__).parents[2] / "docs" / "nightly.md").read_text()
    [arguments] = re.findall(r"^dask cuda worker (.*?) &", manual, re.M)
    parsed = worker.make_context("worker", arguments.split()).params
    assert (parsed["nthreads"], parsed["rmm_pool_size"]) == (1, "0.8")


def test_a_cuml_svc_is_imported():
    import cuml.svm
    from sklearn.svm import SVC

    from obligor import KernelSVM
    from tests.support.datasets import noisy_classes

    x, y = noisy_classes(50)
    fitted = SVC().fit(x, y)
    # cuML's own conversion sets the fitted attributes; without a GPU they stay on the host.
    with mock.patch("cupy.asarray", np.asarray), mock.patch("cuml.internals.outputs.Stream"):
        theirs = cuml.svm.SVC.from_sklearn(fitted)
        scores = KernelSVM.from_svc(theirs, device="cpu").decision_function(x)
    np.testing.assert_allclose(scores, fitted.decision_function(x), atol=1e-4)
