"""A program written against a release works in every later one."""

import contextlib
import json

import pytest

from tests.release.surface import STORED, losses, surface

RELEASES = sorted(STORED.glob("*.json"))


@pytest.fixture(scope="module")
def offered(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("surface")):
        return json.loads(json.dumps(surface()))


@pytest.mark.parametrize("record", RELEASES, ids=lambda path: path.stem)
@pytest.mark.thorough
def test_nothing_that_was_released_is_gone(record, offered):
    released = json.loads(record.read_text())
    assert list(losses(released, offered)) == []
    for table, names in released["columns"].items():
        assert [name for name in offered["columns"][table] if name in names] == names


def test_a_loss_is_seen_and_a_gain_is_none():
    released = {"score": {"rate": {"position": 1}, "keep": {}}, "json": ["rows", "pd"]}
    more = {"score": {"rate": {"position": 1}, "keep": {}, "new": {}}, "json": ["pd", "x", "rows"]}
    less = {"score": {"rate": {"position": 2}}, "json": ["rows"]}
    assert list(losses(released, more)) == []
    assert list(losses(released, less)) == [
        "score > rate > position: was 1, is 2",
        "score: keep is gone",
        "json: pd is gone",
    ]
