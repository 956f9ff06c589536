"""The members of a group default together, and each keeps its PD."""

import numpy as np
import pandas as pd
import pytest

import obligor
from tests.support import sized
from tests.support.pooling import loosen_the_bound

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")


def test_a_group_loses_by_the_order_of_its_pds(device):
    """With PDs of 2%, 10% and 30%, the loss is 7 in 2% of the years, 6 in 8% and 4 in 20%."""
    book = pd.DataFrame(
        {"pd": [0.02, 0.1, 0.3], "ead": [1, 2, 4], "lgd": 1, "group_id": "G", "sector": list("xyx")}
    )
    how = {
        "levels": [0.6, 0.8, 0.95, 0.995],
        "paths": sized(50_000, 1500),
        "sector_correlation": 0.2,
    }
    result = obligor.simulate(book, group_defaults=True, device=device, **how)
    assert list(result.var.values()) == [0, 4, 6, 7]
    assert result.expected_loss == pytest.approx(1.42)


@pytest.mark.parametrize("pool", [False, True])
def test_equal_members_are_one_borrower(pool, monkeypatch):
    loosen_the_bound(monkeypatch)
    random = np.random.default_rng(0)
    whole = pd.DataFrame(
        {"firm_id": range(3000), "pd": random.beta(1, 60, 3000), "ead": 1.0, "lgd": 1}
    )
    whole.loc[:19, "ead"] = 50.0
    members = whole.loc[np.arange(20).repeat(50)].assign(
        group_id=lambda each: each.firm_id, ead=1.0
    )
    split = pd.concat([members.assign(firm_id=range(5000, 6000)), whole[20:]])
    how = {"paths": 40_000, "correlation": 0.02, "levels": [0.99], "pool": pool}
    together, apart = (
        obligor.simulate(split, group_defaults=each, **how) for each in (True, False)
    )
    expected = obligor.simulate(whole, **how).expected_shortfall["0.99"]
    assert together.expected_shortfall["0.99"] == pytest.approx(expected, rel=0.03)
    assert apart.expected_shortfall["0.99"] < 0.8 * expected
    with pytest.raises(obligor.InputError, match="group_id"):
        obligor.simulate(whole, group_defaults=True)
