"""What a release has stored opens, whole, in every later one."""

import pickle
import shutil

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import obligor
from obligor.models.file import FORMAT_VERSION
from obligor.training.kinds import KINDS
from tests.release.surface import STORED
from tests.support import HULL, python, sized

MODELS = sorted((STORED / "models").glob("*.obligor"))
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning", "ignore::obligor.ObligorWarning"
)


def assert_gives_its_pds(model, name, device="cpu"):
    book = pd.read_csv(STORED / "models" / "book.csv")[: sized(None, 9)]
    scored = obligor.score(book, model=model, model_only=True, device=device)
    in_float32 = name.split("-", 1)[1] in ("rbf", "laplace", "anisotropic", "poly", "sigmoid")
    assert_allclose(scored.pd, book[f"pd of {name}"], rtol=1e-4 if in_float32 else 1e-9)


@pytest.mark.parametrize("file", MODELS, ids=lambda file: file.stem)
def test_a_model_file_gives_its_pds(file):
    assert_gives_its_pds(file, file.stem)


@pytest.mark.cuda
@pytest.mark.parametrize("name", ["v1-rbf", "v1-logit", "v2-scorecard"])
def test_a_model_file_gives_its_pds_on_a_gpu(name):
    assert_gives_its_pds(STORED / "models" / f"{name}.obligor", name, "cuda")


def test_every_kind_and_format_version_has_a_stored_file():
    versions, kinds = zip(*(file.stem.split("-", 1) for file in MODELS), strict=True)
    assert set(versions) == {f"v{k + 1}" for k in range(FORMAT_VERSION)}
    assert set(kinds) == set(KINDS)


@pytest.mark.parametrize("file", MODELS, ids=lambda file: file.stem)
def test_a_kind_keeps_its_settings_and_their_defaults(file):
    model = obligor.load_model(file)
    released, present = model.fitted["settings"], KINDS[model.kind].settings
    assert released.keys() <= present.keys()
    chosen = {"trees", "floor"}  # by tools.store_release
    assert all(present[name] == released[name] for name in released.keys() - chosen)


@pytest.mark.thorough
def test_scoring_needs_no_library_that_fitted():
    program = f"""
import sys, pathlib, warnings, obligor
warnings.simplefilter("ignore", obligor.ObligorWarning)
for model in pathlib.Path({str(STORED / "models")!r}).glob("*.obligor"):
    obligor.score(model.with_name("book.csv"), model=model)
assert not {{"sklearn", "optbinning", "optuna"}} & sys.modules.keys()
"""
    assert python("-c", program).stderr == ""


@pytest.mark.parametrize("file", sorted(STORED.glob("*-estimators.pickle")), ids=lambda f: f.stem)
def test_pickled_estimators_score_and_fit_again(file):
    stored = pickle.loads(file.read_bytes())
    rows = pd.DataFrame(stored["rows"])
    assert {type(svm) for svm in stored["estimators"].values()} == {
        obligor.KernelSVM,
        obligor.AdditiveSVM,
    }
    for name, svm in stored["estimators"].items():
        scores = stored["scores"][name]
        assert_allclose(svm.decision_function(rows), scores, atol=1e-4, err_msg=name)
        assert list(svm.predict(rows)) == list(svm.classes_[(scores > 0) * 1])
        again = clone(svm).fit(rows, stored["labels"])
        assert_allclose(again.decision_function(rows), scores, atol=0.02, err_msg=name)


@pytest.mark.parametrize("file", sorted(STORED.glob("*-models.pickle")), ids=lambda f: f.stem)
def test_pickled_models_give_their_pds(file):
    for name, model in pickle.loads(file.read_bytes()).items():
        assert_gives_its_pds(model, name)


@pytest.mark.parametrize("stored", sorted((STORED / "nights").glob("v*")), ids=lambda f: f.name)
def test_a_night_stays_published_and_can_be_compared_with(stored, tmp_path):
    shutil.copytree(stored, tmp_path / "nights")
    pd.DataFrame(HULL | {"firm_id": ["a"]}).to_csv(tmp_path / "in.csv", index=False)
    config = {"input": tmp_path / "in.csv", "output": tmp_path / "nights"}
    assert obligor.run(config, "2026-12-17").state == "already published"
    comparison = obligor.run(config, "2026-12-18").manifest["comparison"]
    assert (comparison["before"]["rows"], comparison["changes"]["new"]) == (20, 1)


@pytest.mark.parametrize(
    "stored", sorted((STORED / "nights").glob("*/nightly.toml")), ids=lambda f: f.parent.name
)
def test_a_night_with_loans_passes_its_audit_and_the_next_night_sees_no_change(stored, tmp_path):
    folder = shutil.copytree(stored.parent, tmp_path / "night")
    for record in folder.glob("nights/_reports/*/manifest.json"):
        record.write_text(record.read_text().replace("/FOLDER", str(folder)))
    published = obligor.run(folder / "nightly.toml", "2026-12-17")
    assert (published.state, published.remark) == ("already published", None)

    audit = obligor.run(published.reports / "manifest.json").manifest
    assert [check["passed"] for check in audit["checks"]] == [True, True]

    comparison = obligor.run(folder / "nightly.toml", "2026-12-18").manifest["comparison"]
    loss = published.manifest["comparison"]["tonight"]["expected_loss"]
    assert comparison["before"]["expected_loss"] == pytest.approx(loss, rel=1e-9)
    assert comparison["tonight"]["expected_loss"] == pytest.approx(loss, rel=1e-9)
    assert not any(comparison["changes"].values())
