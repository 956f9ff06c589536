import sys

import pytest

from obligor.devices import choose_backend
from tests.support import ON_HARDWARE


@pytest.fixture
def cudf(monkeypatch):
    """cuDF on a GPU; without one, a stand-in, on a device with very little memory."""
    if ON_HARDWARE:
        yield pytest.importorskip("cudf")
        return
    from tests.support import fake_cudf

    monkeypatch.setitem(sys.modules, "cudf", fake_cudf.module())
    monkeypatch.setattr(type(choose_backend("cuda")), "table_memory", lambda self: 50_000)
    fake_cudf.READS.clear()
    yield sys.modules["cudf"]
    sys.modules.pop("obligor.tables.gpu", None)
