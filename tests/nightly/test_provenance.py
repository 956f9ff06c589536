"""A night has all of its input, and its manifest describes the bytes that were used."""

import errno
import fcntl
import hashlib
import os
import pickle
import shutil
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obligor
from obligor.nightly import plan
from tests.nightly.conftest import FIRST, SECOND
from tests.release.surface import STORED
from tests.stress.test_fed import HEADER, HISTORY, SLUMP
from tests.support import HULL_PD, hull
from tests.support.servers import dask_cluster

CONFIG = {"input": "in.csv", "output": "nights"}
OLD, NEW = (STORED / "models" / f"v1-{kind}.obligor" for kind in ("lda", "mars"))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hull(4, firm_id=list("abcd")).to_csv("in.csv", index=False)


def at_stage(name, action):
    return lambda event: event["event"] == "stage" and event["stage"] == name and action()


def test_subfolders_beside_a_loose_file():
    for region in ("EU", "US"):
        Path(f"in/region={region}").mkdir(parents=True)
        hull(100).to_parquet(f"in/region={region}/p.parquet")
    shutil.copy("in.csv", "in/late.csv")
    shutil.copy("in.csv", "in/region=EU/later.csv")
    shutil.copy("in.csv", "in/_held back.csv")
    night = obligor.run(CONFIG | {"input": "in"}, FIRST)
    assert pd.read_parquet(night.data).region.fillna("").value_counts().to_dict() == {
        "EU": 100,
        "US": 100,
        "": 8,
    }
    assert "_held back.csv" in night.manifest["notes"][0]
    assert obligor.run(CONFIG | {"input": "in"}, FIRST).remark is None


def test_a_model_that_is_replaced_during_the_night(monkeypatch):
    book = pd.read_csv(STORED / "models" / "book.csv")
    book.to_csv("in.csv", index=False)
    shutil.copy(OLD, "model")
    config = CONFIG | {"model": "model", "model_only": True}
    night = obligor.run(
        config, FIRST, log=at_stage("fingerprints", lambda: shutil.copy(NEW, "model"))
    )
    assert_allclose(pd.read_parquet(night.data).pd, book[f"pd of {OLD.stem}"])
    assert night.manifest["files"][0]["sha256"] == hashlib.sha256(OLD.read_bytes()).hexdigest()
    monkeypatch.setattr(plan, "checked_settings", lambda given: shutil.copy(OLD, "model") and {})
    with pytest.raises(obligor.InputError, match="model changed while it was being read"):
        obligor.run(config, SECOND)


def test_a_copy_that_keeps_size_and_time_is_noticed():
    def swap():
        before = Path("in.csv").stat()
        Path("in.csv").write_text(Path("in.csv").read_text().replace("0.8", "0.7"))
        os.utime("in.csv", ns=(before.st_atime_ns, before.st_mtime_ns))

    with pytest.raises(obligor.InputError, match="changed while it was being read"):
        obligor.run(CONFIG, FIRST, log=at_stage("fingerprints", swap))


def test_the_feds_history_is_among_the_files():
    Path("Historic.csv").write_text(HEADER + HISTORY)
    Path("slump.csv").write_text(HEADER + SLUMP)
    files = obligor.run(CONFIG | {"scenarios": "slump.csv"}, FIRST).manifest["files"]
    assert [Path(file["path"]).name for file in files] == ["slump.csv", "Historic.csv"]


@pytest.mark.thorough
def test_a_night_has_one_expected_loss():
    hull(2, firm_id=["a", "b"], ead=100, lgd=0.2, pd=0.5, equity_vol=[0.8, None]).to_csv(
        "1.csv", index=False
    )
    hull(1, firm_id="c", ead=100).to_csv("2.csv", index=False)
    hull(1, firm_id="d", ead=100, **{"LGD (%)": 10}).to_csv("3.csv", index=False)
    config = CONFIG | {"input": "?.csv", "scenarios": "market-crash"}
    obligor.run(config, FIRST)
    night = obligor.run(config, SECOND)
    comparison = night.manifest["comparison"]
    losses = [comparison[when]["expected_loss"] for when in ("before", "tonight")]
    losses.append(pd.read_csv(night.reports / "stress.csv").expected_loss[0])
    assert_allclose(losses, HULL_PD * (20 + 45 + 10))
    assert any("no lgd column" in note for note in night.manifest["notes"])


def test_exposures_in_several_units_need_one_for_the_night():
    hull(1, lgd=1, **{"EAD (000)": 1000}).to_csv("1.csv", index=False)
    hull(1, lgd=1, **{"EAD (m)": 1}).to_csv("2.csv", index=False)
    with pytest.raises(obligor.InputError, match=r"the table \[units\]"):
        obligor.run(CONFIG | {"input": "?.csv"}, FIRST)
    night = obligor.run(CONFIG | {"input": "?.csv", "units": {"money": "millions"}}, FIRST)
    assert night.manifest["comparison"]["tonight"]["exposure"] == 2


def test_an_audit_without_an_output_is_an_audit():
    night = obligor.run(CONFIG, FIRST)
    published = (night.reports / "manifest.json").read_bytes()
    audit = obligor.run(night.reports / "manifest.json")
    assert [check["passed"] for check in audit.manifest["checks"]] == [True, True]
    hull(3).to_csv("in.csv", index=False)
    with pytest.raises(obligor.NightHeld, match="same_files"):
        obligor.run(night.reports / "manifest.json")
    assert (night.reports / "manifest.json").read_bytes() == published
    obligor.run(CONFIG, FIRST, output="other")
    with pytest.raises(obligor.InputError, match="is a night, and no audit"):
        obligor.run(night.reports / "manifest.json", output="other")


def test_a_night_with_no_pd_is_held_and_the_error_can_travel():
    config = CONFIG | {"checks": {"max_psi": 0.1}}
    obligor.run(config, FIRST)
    hull(4, equity_vol=None).to_csv("in.csv", index=False)
    with pytest.raises(obligor.NightHeld, match="no PD to compare") as held:
        obligor.run(config, SECOND)
    arrived = pickle.loads(pickle.dumps(held.value))
    assert (str(arrived), arrived.night) == (str(held.value), held.value.night)


def test_peoples_own_files_outlive_a_redo():
    night = obligor.run(CONFIG, FIRST)
    (night.reports / "signed.pdf").touch()
    obligor.run(CONFIG, FIRST, redo=True)
    assert (night.reports / "signed.pdf").exists()
    (night.data / "memo.txt").touch()
    with pytest.raises(obligor.InputError, match="no part of the night"):
        obligor.run(CONFIG, FIRST, redo=True)
    assert (night.data / "memo.txt").exists()


def test_a_file_system_without_locks(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.raises(obligor.ObligorError, match="supports flock"):
        obligor.run(CONFIG, FIRST)


@pytest.mark.thorough
@pytest.mark.parametrize("stage", ["fingerprints", "scoring"])
def test_a_scheduler_that_is_lost_is_not_the_outputs_fault(stage):
    with (
        dask_cluster(n_workers=1, processes=False, protocol="tcp://") as cluster,
        pytest.raises(obligor.ObligorError, match="Dask cluster failed") as lost,
    ):
        obligor.run(
            CONFIG, FIRST, scheduler=cluster.scheduler_address, log=at_stage(stage, cluster.close)
        )
    assert lost.value.exit_code == 1
