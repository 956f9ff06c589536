"""A model file is checked whole on loading."""

import io
import json

import numpy as np
import pytest

import obligor
from tests.release.surface import STORED
from tests.support.fuzzing import unzipped, zipped


def members(name):
    return unzipped((STORED / "models" / f"{name}.obligor").read_bytes())


def saved(array):
    np.save(content := io.BytesIO(), array)
    return content.getvalue()


def assert_refused(files, tmp_path, message="damaged"):
    (tmp_path / "model").write_bytes(zipped(files))
    with pytest.raises(obligor.InputError, match=message):
        obligor.load_model(tmp_path / "model")


@pytest.mark.parametrize(
    ("name", "path", "change"),
    [
        ("v1-logit", "pooled pipeline classifier weights", lambda weights: weights[:1]),
        ("v1-logit", "pooled pipeline classifier weights", lambda weights: weights * np.nan),
        ("v1-logit", "scale ceilings", lambda ceilings: np.r_[ceilings[:-1], 0.131]),
        ("v1-logit", "pooled calibration log_odds values", lambda values: values[::-1]),
        ("v1-boosted", "pooled pipeline classifier forest children", lambda nodes: nodes + 10**6),
        ("v1-boosted", "pooled pipeline classifier forest children", lambda nodes: nodes * 0),
        ("v1-boosted", "pooled pipeline classifier forest feature", lambda inputs: inputs - 1),
        ("v1-rbf", "pooled pipeline classifier expansion centres", lambda rows: rows[:, :1]),
        ("v1-rbf", "pooled pipeline classifier expansion weights", lambda weights: weights[:-1]),
        ("v1-additive", "features peers years", lambda years: years[:-1]),
        ("v2-additive", "features quantiles", lambda rows: rows[1:]),
    ],
)
def test_a_wrong_shape_index_or_value(tmp_path, name, path, change):
    files = members(name)
    part = json.loads(files["model.json"])["model"]
    for key in path.split():
        part = part[key]
    member = f"arrays/{part['$array']}.npy"
    files[member] = saved(change(np.load(io.BytesIO(files[member]))))
    assert_refused(files, tmp_path)


def test_a_small_file_cannot_ask_for_much_memory(tmp_path):
    files = members("v1-logit")
    content = json.loads(files["model.json"])
    content["model"]["fitted"]["$map"]["more"] = [{"$array": 0}] * 30
    assert_refused(files | {"model.json": json.dumps(content)}, tmp_path, "twice")
    boastful = saved(np.zeros(3)).replace(b"(3,), }           ", b"(300000000000,), }")
    assert_refused(files | {"arrays/0.npy": boastful}, tmp_path, "not what its header says")
