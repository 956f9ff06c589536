import sys
import types

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.svm import SVC

from obligor import AdditiveSVM, InputError, KernelSVM
from obligor.system.devices import choose_backend
from tests.support import ON_HARDWARE, sized
from tests.support.calls import logged
from tests.support.datasets import noisy_classes
from tests.support.library_work import on_stream

pytestmark = pytest.mark.cuda
X, Y = noisy_classes(sized(500, 13), 2)
PER_THREAD = types.SimpleNamespace(__cuda_stream__=lambda: (0, 2))  # the stream that cuML takes


@pytest.fixture
def cuml(monkeypatch):
    """cuML on a GPU; without one, LIBSVM behind cuML's interface."""
    if ON_HARDWARE:
        return pytest.importorskip("cuml.svm")

    def make(output_type, **parameters):
        svc = SVC(**parameters)

        def fit(x, y, sample_weight):
            with on_stream(PER_THREAD):
                return SVC.fit(svc, x.get(), y.get(), sample_weight.get())

        svc.fit = logged("cuml.svm.SVC.fit", fit, bound=True)
        return svc

    module = types.SimpleNamespace(SVC=logged("cuml.svm.SVC", make))
    monkeypatch.setitem(sys.modules, "cuml", types.SimpleNamespace(svm=module))
    monkeypatch.setitem(sys.modules, "cuml.svm", module)
    return module


@pytest.mark.parametrize("make", [KernelSVM, lambda **more: AdditiveSVM(partitions=[2], **more)])
def test_cupy_and_cudf_input_give_device_arrays(cudf, make):
    xp = choose_backend("cuda").xp
    frame = cudf.DataFrame(
        {name: cudf.Series(pa.array(v)) for name, v in zip("ab", X.T, strict=True)}
    )
    expected = make(device="cpu").fit(X, Y).decision_function(X)
    for x, y in ((xp.asarray(X), xp.asarray(Y)), (frame, cudf.Series(pa.array(Y)))):
        model = make().fit(x, y)
        assert_allclose(model.decision_function(x).get(), expected, atol=1e-2)
        assert model.score(x, y) == np.mean(model.predict(x).get() == Y)
    with pytest.raises(InputError, match="in order"):
        model.predict(frame[["b", "a"]])
    with pytest.raises(InputError, match="infinity"):
        model.predict(xp.asarray(X * np.inf))


@pytest.mark.parametrize("kernel", ["linear", "rbf", "anisotropic", "poly"])
def test_cuml_as_the_solver(cuml, kernel):
    same = {"kernel": kernel, "class_weight": "balanced", "coef0": 1, "tol": 1e-5}
    theirs = KernelSVM(solver="cuml", device="cuda", **same).fit(X + 1, Y)
    ours = KernelSVM(device="cpu", **same).fit(X + 1, Y)
    assert_allclose(theirs.decision_function(X), ours.decision_function(X), atol=1e-2)
