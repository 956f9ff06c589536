import pytest
from hypothesis import HealthCheck, given, settings

from tests.support.fuzzing import READERS, is_accepted


@pytest.mark.thorough
@pytest.mark.parametrize("reader", READERS)
def test_any_bytes_give_a_result_or_an_input_error(reader):
    outcomes = set()

    @settings(
        max_examples=80,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(READERS[reader][1])
    def attempt(content):
        outcomes.add(is_accepted(reader, content))

    attempt()
    assert outcomes == {True, False}
