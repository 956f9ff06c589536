import sys

import pytest

from tests.support import ON_HARDWARE


@pytest.fixture
def cudf(monkeypatch):
    """cuDF on a GPU; without one, stand-ins, on a device with very little memory."""
    if ON_HARDWARE:
        yield pytest.importorskip("cudf")
        return
    from tests.support import fake_cudf, fake_pylibcudf

    monkeypatch.setitem(sys.modules, "cudf", fake_cudf.module())
    with fake_pylibcudf.installed(free_bytes=50_000):
        yield sys.modules["cudf"]
    sys.modules.pop("obligor.tables.gpu", None)


@pytest.fixture
def resident(cudf, monkeypatch):
    """The rows of each batch that came from the device, and of each that it encoded."""
    from obligor.tables.resident import DeviceBatch, DeviceTable

    seen = {}

    def watch(kind, name):
        method, seen[name] = getattr(kind, name), []

        def watched(self, *arguments):
            seen[name].append(len(self))
            return method(self, *arguments)

        monkeypatch.setattr(kind, name, watched)

    watch(DeviceBatch, "extended")
    watch(DeviceTable, "column")
    watch(DeviceTable, "csv_column")
    watch(DeviceTable, "to_parquet")
    return seen
