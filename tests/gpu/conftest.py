import sys

import pytest

from tests.support import SIMULATED


@pytest.fixture
def cudf(monkeypatch):
    """cuDF on a GPU; in the simulator, a stand-in, on a device with very little memory."""
    if not SIMULATED:
        yield pytest.importorskip("cudf")
        return
    from obligor_kernels.cuda.simulator import SimulatedBackend
    from tests.support import fake_cudf

    monkeypatch.setitem(sys.modules, "cudf", fake_cudf.module())
    monkeypatch.setattr(SimulatedBackend, "table_memory", lambda self: 50_000)
    fake_cudf.READS.clear()
    yield sys.modules["cudf"]
    sys.modules.pop("obligor.tables.gpu", None)
