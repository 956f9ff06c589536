"""What a GPU is asked to do, as counted on the emulator. Nothing here asserts a time."""

import pytest

from tests import STREAM
from tests.support import EMULATED

pytestmark = [
    pytest.mark.cuda,
    pytest.mark.skipif(not EMULATED, reason="it takes the emulator"),
    pytest.mark.skipif(STREAM != "default", reason="the counts do not depend on the stream"),
    pytest.mark.filterwarnings("ignore::obligor.ObligorWarning"),  # the panel has real dirt
]


@pytest.mark.parametrize("kind", ["merton", "rbf", "score", "bus", "svm"])
def test_the_work_is_within_its_budget(kind):
    from benchmarks import gpu_counts

    budgets = list(getattr(gpu_counts, f"{kind}_budgets")())
    assert budgets
    assert [budget for budget in budgets if not 0 < budget.count <= budget.at_most] == []


def test_csv_as_output_misses_the_budget_by_one_launch_and_one_wait_at_most():
    from benchmarks import gpu_counts

    excess = [max(budget.count - budget.at_most, 0) for budget in gpu_counts.csv_budgets()]
    assert max(excess) <= 1
    assert sum(excess) <= 2
