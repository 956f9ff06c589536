"""Our calls against the real CuPy, cuDF and cuML, which import without a GPU. See .ci/rapids."""

import inspect
import json
import os
import pkgutil
import re
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from tests.conftest import has_cuda
from tests.support import HULL, python

pytestmark = pytest.mark.rapids
without_gpu = pytest.mark.skipif(has_cuda(), reason="there is a GPU")

# CuPy's ufuncs and compiled methods have no signature; their first docstring line has one.
UFUNC_KEYWORDS = {"out", "dtype", "casting"}


def misfit(name, positional, keywords):
    """Why the real library would refuse this call, or None."""
    try:
        target = pkgutil.resolve_name(name)
    except AttributeError as error:
        return str(error)
    if positional is None:
        return None
    if hasattr(target, "nin"):
        fits = target.nin <= positional <= target.nargs and set(keywords) <= UFUNC_KEYWORDS
        return None if fits else "not how a ufunc is called"
    try:
        signature = inspect.signature(target)
    except ValueError:
        written = re.match(r"\s*[\w.]+\((.*?)\)", target.__doc__, re.S)[1]
        known = re.findall(r"(\w+)(?:=[^,]*)?(?:,|$)", written)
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


def test_each_call_made_in_the_simulator_fits():
    lines = set(Path(os.environ["OBLIGOR_CALL_LOG"]).read_text().splitlines())
    calls = [json.loads(line) for line in lines]
    assert {"cupy.empty", "cudf.read_parquet"} <= {name for name, _, _ in calls}
    assert {str(call): why for call in calls if (why := misfit(*call))} == {}


def test_the_backend_calls_that_only_a_gpu_reaches():
    import cupy
    import rmm

    from obligor_kernels.cuda import backend
    from obligor_kernels.cuda.runtime import THREADS, cuda

    def patched(owner, name, result):
        return mock.patch.object(owner, name, autospec=True, return_value=result)

    stream = mock.create_autospec(cupy.cuda.Stream, instance=True, ptr=77)
    array, kernel = mock.Mock(__cuda_array_interface__={}), mock.MagicMock()
    properties = {"name": b"Card", "multiProcessorCount": 2}
    with (
        patched(cupy.cuda.runtime, "getDevice", 0),
        patched(cupy.cuda.runtime, "getDeviceProperties", properties),
        patched(cupy.cuda.runtime, "memGetInfo", (5, 9)),
        patched(rmm.mr, "get_current_device_resource", object()) as resource,
        patched(cupy.cuda, "get_current_stream", stream),
        patched(cuda, "external_stream", "stream") as external_stream,
        patched(cuda, "as_cuda_array", "view"),
    ):
        gpu = backend.CudaBackend()
        gpu.launch_rows(kernel, 10**10, (array, 1.5))
        gpu.synchronize()
        assert (gpu.description, gpu.table_memory()) == ("CUDA, Card", 5)
        resource.return_value = mock.Mock(rmm.mr.PoolMemoryResource)
        resource.return_value.pool_size.return_value = 8
        assert gpu.table_memory() == 8
    assert misfit("cupy.ndarray.device", None, []) is None
    assert misfit("cupy.cuda.Device.synchronize", 1, []) is None
    external_stream.assert_called_once_with(77)
    kernel.__getitem__.assert_called_once_with((gpu.most_blocks, THREADS, "stream"))
    kernel.__getitem__.return_value.assert_called_once_with(("view", 1.5))


def test_cudf_takes_our_path_literally(tmp_path):
    from obligor.tables import gpu
    from obligor.tables.options import ReadOptions
    from obligor.tables.parquet import ParquetSource

    path = tmp_path / "year=2020" / "book [1].parquet"
    path.parent.mkdir()
    pd.DataFrame(HULL, index=[0]).to_parquet(path)
    [fragment] = ParquetSource(path, ReadOptions()).fragments
    with (
        mock.patch("cudf.io.parquet._read_parquet", side_effect=InterruptedError) as on_device,
        pytest.raises(InterruptedError),
    ):
        next(gpu.read_chunks(fragment, list(HULL), ReadOptions(), 1 << 30))
    assert on_device.call_args.args[0] == [str(path)]
    assert (on_device.call_args.kwargs["skip_rows"], on_device.call_args.kwargs["nrows"]) == (0, 1)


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
