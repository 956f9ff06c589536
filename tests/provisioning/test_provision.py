"""Provisions, against published examples and a plain loop."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obligor
from tests.provisioning import plain
from tests.support import sized

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")

SHIFTS = {"slump": ([0.1, 0.4, 0.6, 0.5, 0.3, -0.1], 4), "boom": ([-0.2], 1), "calm": ([], 1)}
SCENARIOS = {
    "slump": {"probit_shift": SHIFTS["slump"][0], "periods_per_year": 4, "weight": 30},
    "boom": {"probit_shift": -0.2, "weight": 20},
    "calm": {"weight": 50},
}


def loans(**columns):
    return pd.DataFrame(
        {"pd": [0.01], "ead": 100.0, "lgd": 0.5, "maturity": 3} | columns,
        range(max((len(v) for v in columns.values() if isinstance(v, list)), default=1)),
    )


@pytest.mark.parametrize(("repayment", "lifetime"), [("annuity", 6722), ("bullet", 10_736)])
def test_the_loan_of_ifrscommunity(device, repayment, lifetime):
    pds = dict(
        zip(["pd", "pd_2y", "pd_3y", "pd_4y", "pd_5y"], [0.03, 0.06, 0.09, 0.13, 0.17], strict=True)
    )
    loan = {
        "drawn": 100_000,
        "lgd": 0.8,
        "interest_rate": 0.079308,
        "maturity": 5,
        "repayment": repayment,
    }
    found = obligor.provision(pd.DataFrame([pds | loan]), device=device)
    assert_allclose([found.ecl, found.ecl_lifetime], [2224, lifetime], atol=0.5)


def test_example_8_of_the_iasb():
    assert obligor.provision(loans(pd=0.005, ead=1e6, lgd=0.25, maturity=10)).ecl == pytest.approx(
        1250
    )


def test_the_balances_of_djurovics_annuity():
    """A month's loss, over its chance of default, is the month's opening balance."""
    loan = loans(
        ead=5000,
        lgd=1,
        maturity=1.5,
        interest_rate=0.0649,
        payments_per_year=12,
        repayment="annuity",
    )
    path = {"months": {"probit_shift": [0] * 18, "periods_per_year": 12}}
    balances = obligor.stress(loan, scenarios=path).period_loss[1:] / -np.diff(
        0.99 ** (np.arange(19) / 12)
    )
    assert_allclose(balances[[5, 12, 18]], [3930.4576, 2002.3243, 290.6957], atol=5e-5)
    assert balances[18] * (1 + 0.0649 / 12) == pytest.approx(292.2678, abs=5e-5)


@pytest.mark.parametrize("seed", range(2))
def test_a_random_tape_equals_a_plain_loop(device, seed, tmp_path):
    tape = plain.random_tape(sized(70, 9), seed)
    result = obligor.provision(tape, scenarios=SCENARIOS, device=device)
    found, stages = result.by_loan, np.array([plain.stage(loan) for loan in tape.itertuples()])
    in_default = (tape.drawn + tape.ccf * tape.undrawn) * tape.lgd
    year, life = (
        {
            n: np.where(
                stages == 3, in_default, [plain.loss(x, *path, until) for x in tape.itertuples()]
            )
            for n, path in SHIFTS.items()
        }
        for until in (1, np.inf)
    )
    weighted = [
        sum(SCENARIOS[n]["weight"] / 100 * each[n] for n in SHIFTS) for each in (year, life)
    ]
    assert found.stage.tolist() == stages.tolist()
    assert_allclose([found.ecl_12m, found.ecl_lifetime], weighted, rtol=1e-9)
    assert_allclose(found.ecl, np.where(stages == 1, *weighted), rtol=1e-9)
    assert_allclose(
        found.ecl_under_slump, np.where(stages == 1, year["slump"], life["slump"]), rtol=1e-9
    )
    for key in ("stage", "rating", "sector"):
        sums = {row[key]: (row["exposure"], row["ecl"]) for row in getattr(result, f"by_{key}")}
        expected = found.groupby(key)[["ead", "ecl"]].sum()
        assert_allclose([sums[name] for name in expected.index], expected)
    assert sum(row["weight"] * row["ecl"] for row in result.by_scenario) == pytest.approx(
        result.ecl
    )
    assert obligor.provision(tape, scenarios=SCENARIOS, standard="cecl").ecl == pytest.approx(
        weighted[1].sum()
    )

    # The stress test and the simulation have the same treatment of time.
    performing = tape[stages < 3]
    stressed = obligor.stress(
        performing, tmp_path / "stress.csv", scenarios=SCENARIOS, device=device
    )
    assert stressed.lifetime_loss == pytest.approx(weighted[1][stages < 3].sum(), rel=1e-9)
    undiscounted = [
        sum(
            plain.loss(x, *SHIFTS["slump"], until, discounted=False)
            for x in performing.itertuples()
        )
        for until in (0.75, 1.5, 3)
    ]
    assert_allclose(
        [stressed.scenarios[k]["cumulative_loss"] for k in (3, 6)], undiscounted[:2], rtol=1e-9
    )
    slump = {
        "scenarios": {"slump": SCENARIOS["slump"] | {"weight": 1}},
        "paths": 100,
        "device": device,
    }
    simulated = [
        obligor.simulate(performing, years=years, **slump).expected_loss for years in (None, 3)
    ]
    assert_allclose(simulated, undiscounted[1:], rtol=1e-9)


def test_a_path_and_the_lifetime_give_one_figure(history, hybrid):
    firms = history.drop_duplicates("firm_id")[:50].assign(maturity=3, ead=1000.0, lgd=0.4)
    flat = {"flat": {"probit_shift": [0, 0, 0]}}
    found = obligor.stress(firms, model=hybrid, scenarios=flat, discount_rate=0.0).iloc[-1]
    expected = 400 * obligor.score(firms, model=hybrid, horizons=[3]).pd_3y.sum()
    assert_allclose([found.cumulative_loss, found.lifetime_loss], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("columns", "options", "stages"),
    [
        ({"days_past_due": [30, 31, 90, 91]}, {}, [1, 2, 2, 3]),
        (
            {"days_past_due": [30, 31, 91, 181]},
            {"stage_2_days": 60, "stage_3_days": 180},
            [1, 1, 2, 3],
        ),
        ({"days_past_due": [10, 61], "in_default": [1, 0]}, {"stage_3_days": 60}, [3, 3]),
        ({"forborne": ["no", "yes", None]}, {}, [1, 2, 1]),
        ({"pd": [0.03, 0.0301, 0.002], "origination_pd": [0.01, 0.01, 1e-4]}, {}, [1, 2, 2]),
        (
            {"pd": [0.03, 0.002], "origination_pd": [0.01, 1e-4]},
            {"pd_ratio": 2, "low_risk_pd": 0.003},
            [2, 1],
        ),
        ({"stage": ["Stage 2", "1", None, "3"], "days_past_due": [0, 45, 45, 0]}, {}, [2, 1, 2, 3]),
        ({"stage": [2, 1], "days_past_due": [0, 45]}, {"stage_from": "rules"}, [1, 2]),
        ({"firm_id": ["a", "a", "b"], "stage": [1, 3, 1]}, {}, [3, 3, 1]),
    ],
)
def test_the_stage_rules(columns, options, stages):
    found = obligor.provision(loans(**columns), **options).by_loan
    assert found.stage.tolist() == stages
    assert_allclose(
        found.ecl, np.choose(np.array(stages) - 1, [found.ecl_12m, found.ecl_lifetime, 50])
    )


def test_each_assumption_has_a_note_and_no_loan_is_dropped(tmp_path):
    firms = pd.DataFrame({"firm_id": ["a", "b"], "pd": [0.01, None]})
    tape = pd.DataFrame(
        {
            "firm_id": ["gone", "a", "b", "lost"],
            "drawn": 10.0,
            "undrawn": 5.0,
            "repayment": "annuity",
        }
    )
    result = obligor.provision(
        firms, tmp_path / "ecl.csv", exposures=tape.assign(in_default=[0, 0, 0, 1])
    )
    found = pd.read_csv(tmp_path / "ecl.csv").sort_values("row")
    assert found.firm_id.tolist() == tape.firm_id.tolist()
    assert_allclose(found.ecl, [np.nan, 0.01 * 15 * 0.45, np.nan, 15 * 0.45])
    assert (result.loans, result.loans_without_ecl, result.exposure_without_ecl) == (2, 2, 30)
    notes = " ".join(result.notes)
    wanted = "ccf lgd maturity payments_per_year interest_rate days_past_due forborne"
    wanted += " origination_pd best_estimate"
    assert [word for word in wanted.split() if word not in notes] == []
    assert "apital" not in notes


def test_amounts_in_other_units_and_currencies():
    tape = pd.DataFrame(
        {
            "pd": 0.01,
            "lgd": 1,
            "Drawn (m)": [2.0],
            "Undrawn (000)": 500.0,
            "CCF (%)": 40,
            "currency": "USD",
        }
    )
    assert obligor.provision(tape, fx={"EUR": 1, "USD": 0.5}).exposure == pytest.approx(1.1)


def test_a_maturity_date_adds_no_payment_by_its_leap_days():
    loan = loans(repayment="linear", stage=2).drop(columns="maturity")
    dated = obligor.provision(loan.assign(maturity_date="2032-12-31"), as_of="2027-12-31").ecl
    assert dated == pytest.approx(obligor.provision(loan.assign(maturity=5)).ecl, rel=1e-3)


@pytest.mark.parametrize(
    ("columns", "options", "phrase"),
    [
        ({"repayment": "balloon"}, {}, "row 1 .* 'balloon', and must be bullet, linear or annuity"),
        ({"payments_per_year": 1.5}, {}, "whole number"),
        ({"interest_rate": 5.5}, {}, "--percent"),
        ({"undrawn": 1.0, "ccf": 40}, {}, "fraction"),
        ({"pd": None}, {}, "has a PD"),
        ({}, {"scenarios": ["mild-recession", "market-crash"]}, "no weights"),
        ({}, {"macro": "us-business-loans"}, "need --scenarios"),
        ({}, {"stage_2_days": 100}, "--stage-2-days"),
        ({}, {"previous": loans()}, "no column stage"),
        ({}, {"previous": loans(stage=1, ecl=1.0)}, "firm_id and loan_id"),
    ],
)
def test_what_cannot_be_provided_for(columns, options, phrase, tmp_path):
    with pytest.raises(obligor.InputError, match=phrase):
        obligor.provision(loans(**columns), tmp_path / "ecl.csv", **options)
    assert not (tmp_path / "ecl.csv").exists()


@pytest.mark.parametrize("form", ["parquet", "xlsx", "night"])
def test_the_movement_is_that_of_a_join(command, form):
    before, now = (
        plain.random_tape(300, 0)[20:],
        plain.random_tape(300, 1)[:-30].sample(frac=1, random_state=0),
    )
    before.to_parquet("2026-09-30.parquet", index=False, row_group_size=100)
    now.to_parquet("2026-12-31.parquet", index=False, row_group_size=100)
    if form == "night":
        config = {
            "input": "{as_of}.parquet",
            "output": "nights",
            "pd_from": "column",
            "provision": True,
            "part_rows": 100,
        }
        reports = [
            obligor.run(config | {"workbook": True}, date).reports
            for date in ("2026-09-30", "2026-12-31")
        ]
        found = pd.read_json(reports[1] / "provision.json", typ="series", precise_float=True)
        assert "Transfers between stages" in pd.read_excel(
            reports[1] / "report.xlsx", None, engine="openpyxl"
        )
    else:
        assert command("provision", "2026-09-30.parquet", "-o", f"old.{form}").code == 0
        found = command(
            "provision",
            "2026-12-31.parquet",
            "-o",
            "new.csv",
            "--previous",
            f"old.{form}",
            "--json",
        ).json
    old, new = (obligor.provision(each).by_loan for each in (before, now))
    both = old.merge(new, on="loan_id")
    steps = pd.DataFrame(found["movement"]).set_index("step")
    assert_allclose(steps[:-1].sum(), steps.iloc[-1])
    assert_allclose(
        steps.iloc[[0, -1], :3], [each.groupby("stage").ecl.sum() for each in (old, new)]
    )
    assert steps.total["new loans"] == pytest.approx(new.ecl[~new.loan_id.isin(old.loan_id)].sum())
    to_two = both.query("stage_y == 2 != stage_x").groupby("stage_x").ecl_x.sum()
    assert_allclose(steps.loc["transfers to stage 2"], [-to_two[1], to_two.sum(), -to_two[3], 0])
    moved = both.query("stage_x != stage_y").groupby(["stage_x", "stage_y"]).size()
    assert {
        (row["from_stage"], row["to_stage"]): row["loans"] for row in found["transfers"]
    } == moved.to_dict()


@pytest.mark.parametrize(
    ("cell", "stage"), [("90+", 3), (">180", 3), ("91-180", 3), ("31-60", 2), ("1-30", 1), ("0", 1)]
)
def test_a_band_of_arrears_counts_as_its_first_day(cell, stage, tmp_path):
    loans(days_past_due=[cell, "0"]).to_csv(tape := tmp_path / "tape.csv", index=False)
    assert obligor.provision(tape).by_loan["stage"].to_pylist() == [stage, 1]
    today = obligor.stress(tape).to_pylist()[0]
    assert today.get("firms_in_default", 0) == (stage == 3)


@pytest.mark.parametrize("column", ["days_past_due", "payments_per_year"])
def test_an_unknown_word_is_no_empty_cell(column):
    with pytest.raises(obligor.InputError, match=f"{column} in row 2 .* is 'late'"):
        obligor.provision(loans(**{column: ["12", "late"]}))


def test_a_frequency_in_words():
    found = obligor.provision(loans(payments_per_year=["Monthly", "12", "4"], repayment="linear"))
    in_words, as_number, other = found.by_loan["ecl"]
    assert in_words == as_number != other


def test_one_empty_amount_is_zero_with_a_note():
    tape = loans(drawn=[None, 100, None], undrawn=[100, None, None], ccf=0.5).drop(columns="ead")
    found = obligor.provision(tape)
    assert_allclose(found.by_loan["ead"], [50, 100, np.nan])
    assert "No drawn for 1 loan" in (said := " ".join(found.notes))
    assert "No undrawn for 1 loan" in said


def test_the_length_of_a_scenario_changes_no_lifetime_loss(device):
    tape, flat = loans(maturity=[None, 4]), {"flat": {"probit_shift": [0.0] * 10}}
    expected = 50 * (1 - 0.99**2.5) + 50 * (1 - 0.99**4)
    found = obligor.provision(tape, scenarios=flat, standard="cecl", device=device)
    last = obligor.stress(tape, scenarios=flat, lifetime=True, device=device).iloc[-1]
    assert_allclose([found.ecl, last["lifetime_loss"]], expected)
    assert_allclose(last["cumulative_loss"], 50 * (1 - 0.99**10) + 50 * (1 - 0.99**4))


def test_a_gap_in_the_data_is_no_release():
    tape = loans(loan_id=["a", "b"], stage=3)
    found = obligor.provision(
        tape.assign(lgd=[0.4, None]), previous=obligor.provision(tape).by_loan
    )
    steps = {row["step"]: row["total"] for row in found.movement}
    assert (steps["remeasured in the same stage"], steps["data missing then or now"]) == (-10, -50)


def test_an_earlier_result_on_another_basis():
    tape, fx = loans(loan_id=["a"], currency="USD"), {"USD": 1, "EUR": 1.18}
    before = obligor.provision(tape, fx=fx).by_loan
    with pytest.raises(obligor.InputError, match="is in USD, and this one is in EUR"):
        obligor.provision(tape, fx={"USD": 0.85, "EUR": 1}, previous=before)
    found = obligor.provision(tape, fx=fx, previous=before, standard="cecl")
    assert any("change of standard" in note for note in found.notes)


def test_a_likely_column_is_suggested():
    tape = loans(**{"Arrears days": 45, "Payment frequency": 12})
    said = " ".join(obligor.provision(tape).notes)
    assert "days_past_due=Arrears days" in said
    assert "payments_per_year=Payment frequency" in said
