"""The last night's partitions are a cache: they save work, and never change a figure."""

import shutil

import pytest

import obligor
from obligor.nightly import stored
from tests.nightly.conftest import FIRST, SECOND, rewrite


@pytest.fixture
def parts_read(monkeypatch):
    read, usual = [], stored._write_ledger

    def write_ledger(file, reading):
        read.append(reading.section.origin.file.parent.name)
        return usual(file, reading)

    monkeypatch.setattr(stored, "_write_ledger", write_ledger)
    return read


def cut_short(nights):
    file = next(nights.glob(".partitions/*/1.arrow"))
    file.write_bytes(file.read_bytes()[:-100])


def spoil_record(nights):
    next(nights.glob(".partitions/*/night.json")).write_text("{")


def lose_file(nights):
    next(nights.glob(".partitions/*/2.arrow")).unlink()


def edit_night(nights):
    rewrite(next((nights / FIRST).iterdir()), lambda rows: rows.assign(pd=0.5))


def change_scale(nights):
    (nights.parent / "scale.csv").write_text("grade,max_pd\nsafe,0.01\nrisky,1\n")
    config = nights.parent / "nightly.toml"
    config.write_text(config.read_text() + 'scale = "scale.csv"\n')


@pytest.mark.parametrize(
    "spoil", [None, cut_short, spoil_record, lose_file, edit_night, change_scale]
)
def test_the_comparison_is_that_of_reading_the_last_night_again(config, parts_read, spoil):
    nights = config.parent / "nights"
    config.write_text('input = "in"\noutput = "nights"\npart_rows = 1000\n')
    obligor.run(config, FIRST)
    rewrite(config.parent / "in" / "a.parquet", lambda rows: rows.assign(equity_vol=0.9)[50:])
    if spoil:
        spoil(nights)
    with_cache = obligor.run(config, SECOND).manifest["comparison"]
    assert (FIRST in parts_read) == bool(spoil)
    shutil.rmtree(nights / ".partitions")
    assert obligor.run(config, SECOND, redo=True).manifest["comparison"] == with_cache
    assert with_cache["changes"]["gone"] > 0


@pytest.mark.thorough
def test_two_nights_are_kept_at_most(config):
    for day in range(11, 15):
        obligor.run(config, f"2026-12-{day}")
    assert len(list((config.parent / "nights" / ".partitions").iterdir())) == 2


def test_the_cache_of_an_earlier_release_is_removed(night_of, book, tmp_path, no_pages):
    former = tmp_path / "nights" / ".buckets" / "key"
    former.mkdir(parents=True)
    (former / "night.json").write_text("{}")
    night_of(FIRST, book[:200])
    assert not former.parent.exists()
    assert len(list(tmp_path.glob("nights/.partitions/*/night.json"))) == 1
