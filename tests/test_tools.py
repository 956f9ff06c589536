"""The maintainers' tools, in the cases that their everyday use does not reach."""

import pytest

from tools.fit_reference import newest
from tools.fuzz import fault_name
from tools.store_release import is_stored


def test_version_ten_is_newer_than_version_nine():
    assert newest(["reference-9", "reference-10", "reference-2"]) == "reference-10"


def test_a_stored_model_is_found_by_its_whole_kind_in_any_version(tmp_path):
    (tmp_path / "v10-pca-logit.obligor").touch()
    assert is_stored(tmp_path, "pca-logit")
    assert not is_stored(tmp_path, "logit")


def test_a_fault_outside_our_code_is_named_by_its_last_line():
    with pytest.raises(ZeroDivisionError) as caught:
        exec(compile("\n1 / 0", "library.py", "exec"))
    error = caught.value.with_traceback(caught.tb.tb_next)
    assert fault_name(error) == "ZeroDivisionError-library-2"
