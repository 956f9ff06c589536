"""Azure's driver lists objects under other names than their addresses have."""

import importlib
import re

import pytest

import obligor
from tests.support import hull

memory = pytest.importorskip("fsspec.implementations.memory")


@pytest.fixture
def objects(monkeypatch, tmp_path):
    class WithoutAccount(memory.MemoryFileSystem):
        protocol, cachable = "abfss", False
        store, pseudo_dirs = {}, [""]

        @classmethod
        def _strip_protocol(cls, path):
            return "/" + re.sub(r"^abfss://|@[^/]*", "", str(path)).strip("/")

    monkeypatch.setitem(
        importlib.import_module("fsspec.registry")._registry, "abfss", WithoutAccount
    )
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return WithoutAccount.store


@pytest.mark.parametrize("root", ["abfss://risk", "abfss://risk@bank.example"])
def test_a_night_keeps_the_parts_that_it_has_sent(objects, root, tmp_path):
    hull(3, firm_id=list("abc")).to_csv(tmp_path / "book.csv", index=False)
    config = {"input": tmp_path / "book.csv", "output": f"{root}/nights"}
    for redo in (False, True):
        obligor.run(config, "2026-12-18", redo=redo)
        assert any(re.fullmatch(r"/risk/nights/2026-12-18/part.*", name) for name in objects)
    assert (
        obligor.stress(f"{root}/nights/2026-12-18", tmp_path / "o.csv").scenarios[0]["firms"] == 3
    )
