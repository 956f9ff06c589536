"""The loss walk, against a plain loop over loans, and on cases that are worked out by hand."""

import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import obligor
from obligor.nightly.walk import UNTRACED
from tests.nightly.conftest import FIRST, SECOND
from tests.support import HULL_PD, hull, sized

pytestmark = pytest.mark.usefixtures("no_pages")


def random_night(random, size):
    firms = pd.DataFrame(
        {"firm_id": [f"F{k}" for k in range(size)], "pd": np.geomspace(1e-3, 0.2, size)}
    )
    firms["pd"] *= random.choice([1, 1, 1.5, np.nan], size, p=[0.3, 0.3, 0.35, 0.05])
    number = np.arange(3 * size)
    loans = pd.DataFrame({"firm_id": [f"F{k % size}" for k in number], "loan_id": number // size})
    loans = loans.assign(
        ead=(10.0 + number) * random.choice([1, 0.9], len(loans)),
        lgd=random.choice([0.4, 0.6], len(loans), p=[0.8, 0.2]),
        best_estimate=random.choice([0.7, np.nan], len(loans)),
        currency=np.array(["EUR", "USD", "JPY"])[number % 7 % 3],
        in_default=random.random(len(loans)) < 0.06,
    )
    rates = {"EUR": 1.0, "USD": random.uniform(0.8, 1), "JPY": random.uniform(0.005, 0.007)}
    overrides = firms.sample(size // 8, random_state=random).assign(pd=0.05)
    return (
        firms.sample(frac=0.95, random_state=random),
        loans.sample(frac=0.9, random_state=random),
        rates,
        overrides,
    )


def plain_loans(firms, loans, rates, overrides):
    pds = firms.set_index("firm_id").pd.to_dict()
    overridden, defaulted = set(overrides.firm_id) & set(pds), set(loans.firm_id[loans.in_default])
    found = {}
    for loan in loans.itertuples():
        pd_, lgd, state = pds.get(loan.firm_id, np.nan), loan.lgd, "model"
        if loan.firm_id in defaulted:
            pd_, lgd, state = 1, np.nan_to_num(loan.best_estimate, nan=lgd), "default"
        elif loan.firm_id in overridden:
            pd_, state = 0.05, "override"
        elif np.isnan(pd_):
            pd_, state = 0, "none"
        found[loan.firm_id, loan.loan_id] = loan.ead, lgd, rates[loan.currency], pd_, state
    return found


def plain_walk(before, after):
    steps = Counter()
    for key in before.keys() | after.keys():
        if key not in before or key not in after:
            loss = np.prod((before.get(key) or after[key])[:4])
            steps["repaid loans" if key in before else "new loans"] += (
                -loss if key in before else loss
            )
            continue
        (*figures, was), (*new, state) = before[key], after[key]
        order = ["exposure", "LGD", "exchange rates", UNTRACED]
        if (was == "default") != (state == "default"):
            order[1] = order[3] = "cures" if was == "default" else "new defaults"
        elif "override" in (was, state):
            order[3] = "overrides"
        elif was != state:
            order[3] = "PD lost or gained"
        for k in (0, 2, 1, 3) if order[1] != "LGD" else range(4):
            loss, figures[k] = np.prod(figures), new[k]
            steps[order[k]] += np.prod(figures) - loss
    return steps


@pytest.mark.parametrize(("form", "seed"), [("tape", 0), ("tape", 1), ("book", 2), ("book", 3)])
def test_random_nights_walk_as_a_plain_loop_does(tmp_path, device, monkeypatch, form, seed):
    monkeypatch.setattr("obligor.nightly.comparison.PARTITION_ROWS", 100)
    random, plain = np.random.default_rng(seed), []
    for date in (FIRST, SECOND):
        firms, loans, rates, overrides = random_night(random, sized(120, 40))
        config = {"input": tmp_path / "in.parquet", "output": tmp_path / "nights", "fx": rates}
        config |= {"pd_from": "column", "overrides": tmp_path / "o.csv", "part_rows": 50}
        if form == "tape":
            loans.to_csv(config.setdefault("exposures", tmp_path / "tape.csv"), index=False)
        else:
            loans = loans[loans.firm_id.isin(firms.firm_id)]
            config["keep"] = ["firm_id"]
        (firms if form == "tape" else loans.merge(firms)).to_parquet(
            config["input"], index=False, row_group_size=50
        )
        overrides.to_csv(config["overrides"], index=False)
        plain.append(plain_loans(firms, loans, rates, overrides))
        if seed % 2:  # then the last night is read again
            shutil.rmtree(tmp_path / "nights" / ".partitions", ignore_errors=True)
        comparison = obligor.run(config, date, device=device).manifest["comparison"]
    walk, expected = comparison["loss_walk"], plain_walk(*plain)
    assert len(+expected + -expected) >= 9
    assert walk == pytest.approx(dict.fromkeys(walk, 0) | expected, rel=1e-9)
    assert sum(walk.values()) == pytest.approx(comparison["expected_loss_change"], rel=1e-12)
    for move in comparison["largest_loss_moves"]:
        own = plain_walk(
            *({k: v for k, v in each.items() if k[0] == move["firm_id"]} for each in plain)
        )
        assert move["loss_causes"] == pytest.approx(
            {k: v for k, v in own.items() if abs(v) > 1e-12}
        )


def test_a_default_raises_the_loss(night_of):
    firms = hull(2, firm_id=["A", "B"], ead=500, lgd=0.4)
    night_of(FIRST, firms)
    night = night_of(SECOND, firms.assign(in_default=[1, 0]))
    comparison, rise = night.manifest["comparison"], 200 * (1 - HULL_PD)
    assert comparison["expected_loss_change"] == pytest.approx(rise)
    assert comparison["largest_moves"][0]["loss_causes"] == {"new defaults": pytest.approx(rise)}
    table = pd.read_csv(night.reports / "loss_walk.csv")
    assert table.amount[:-1].sum() == pytest.approx(table.amount.iloc[-1])
    assert table.amount.iloc[-1] == pytest.approx(200 + 200 * HULL_PD)


def test_each_cause_has_its_amount(night_of, device):
    firms = hull(3, firm_id=list("abc"), ead=100.0, lgd=0.5)
    later = firms.assign(ead=[200, 100, 100], market_cap=[2, 3, 3], equity_vol=[0.8, 0.9, 0.8])
    night_of(FIRST, firms)
    comparison = night_of(SECOND, later, device=device).manifest["comparison"]
    rises = obligor.score(later).pd - HULL_PD
    of_a = {"exposure": 50 * HULL_PD, "PD: share price": 100 * rises[0]}
    first = comparison["largest_loss_moves"][0]
    assert (first["loss_causes"], first["loss_cause"]) == (pytest.approx(of_a), "exposure")
    steps = {step: size for step, size in comparison["loss_walk"].items() if size}
    assert steps == pytest.approx(of_a | {"PD: volatility": 50 * rises[1]})


@pytest.mark.parametrize("traced", [0, 30, None])
def test_what_is_not_traced_is_said_to_be_so(night_of, traced):
    firms = hull(60, firm_id=range(60), ead=np.arange(1.0, 61), lgd=1.0)
    night_of(FIRST, firms)
    settings = {} if traced is None else {"traced_firms": traced}
    manifest = night_of(SECOND, firms.assign(market_cap=2), **settings).manifest
    walk = manifest["comparison"]["loss_walk"]
    assert (
        (walk[UNTRACED] > 0)
        == ("traced_firms" in " ".join(manifest["notes"]))
        == (traced is not None)
    )
    assert walk["PD: share price"] + walk[UNTRACED] == pytest.approx(
        manifest["comparison"]["expected_loss_change"]
    )


def test_a_new_method_is_the_models_step_and_rows_without_a_firm_have_their_own(night_of):
    firms = hull(2, firm_id=["a", None], ead=100.0, lgd=1.0)
    night_of(FIRST, firms)
    walk = night_of(SECOND, firms, method="naive").manifest["comparison"]["loss_walk"]
    change = 100 * (obligor.score(firms, method="naive").pd[0] - HULL_PD)
    expected = {"model": change, "rows without firm_id": change}
    assert {step: size for step, size in walk.items() if size} == pytest.approx(expected)
