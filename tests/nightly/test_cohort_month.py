"""The cohort's last twenty trading days as nights, with all that can happen in a month."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obligor
from obligor.models.file import save_model
from obligor.nightly.walk import UNTRACED

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")]

CONFIG = {
    "input": "books/{as_of}.parquet",
    "exposures": "tapes/{as_of}.parquet",
    "output": "nights",
}
CONFIG |= {
    "model": "model.obligor",
    "overrides": "overrides.csv",
    "fx": "fx.csv",
    "grade_buffer": 0.1,
}
OVERRIDE, DEFAULT, NEW_MODEL, CORRECTED = 4, 8, 12, 15  # the nights on which these come


def write_month(data):
    """Write the books, tapes, rates and overrides. Return the dates, and two firms with loans."""
    cohort = data / "cohort"
    prices = pd.read_parquet(cohort / "prices.parquet")
    how = {
        "balance": cohort / "balance.csv",
        "rate": 0.014,
        "model": "reference",
        "with_accounts": True,
    }
    rows = obligor.calibrate(prices, every="day", min_days=240, **how)
    rows = rows.drop(columns=["pd", "pd_source", "rating", "merton_pd", "status", "reason"])
    dates = sorted(rows.date.astype(str).unique())[-20:]
    random, firms = np.random.default_rng(28), rows.firm_id.unique()
    groups = pd.Series(
        random.choice([*(f"G{k}" for k in range(150)), *[None] * 450], len(firms)), firms
    )
    tape = pd.DataFrame({"firm_id": random.choice(firms, 6400), "loan_id": range(6400)}).assign(
        ead=random.lognormal(1, 1, 6400),
        lgd=random.uniform(0.2, 0.7, 6400),
        currency=random.choice(["USD", "EUR"], 6400),
    )
    overridden, failing = tape.firm_id[[3000, 3001]]
    for folder in ("books", "tapes"):
        Path(folder).mkdir()
    for number, date in enumerate(dates):
        own = rows[rows.date.astype(str) == date]
        own.assign(group_id=own.firm_id.map(groups)).to_parquet(
            f"books/{date}.parquet", index=False
        )
        loans = tape[20 * number : 6000 + 20 * number]
        loans = loans.assign(
            ead=loans.ead * 0.999**number,
            in_default=(loans.firm_id == failing) & (number >= DEFAULT),
        )
        loans.to_parquet(f"tapes/{date}.parquet", index=False)
    euro = 1.18 * np.exp(random.normal(0, 0.004, 20).cumsum())
    pd.DataFrame(
        {"date": dates * 2, "currency": ["EUR"] * 20 + ["USD"] * 20, "rate": [*euro, *[1] * 20]}
    ).to_csv("fx.csv", index=False)
    Path("overrides.csv").write_text(
        "firm_id,rating,reason,author,start,end\n"
        f"{overridden},B,covenant breach,desk,{dates[OVERRIDE]},2017-11-15\n"
    )
    return dates, overridden, failing


def run_month(dates):
    """Run the nights, and the late correction. Return the first version of the corrected tape."""
    for number, date in enumerate(dates):
        if number in (0, NEW_MODEL):
            save_model(obligor.load_model(f"reference-{1 + bool(number)}"), Path("model.obligor"))
        obligor.run(CONFIG, date)
        if number == CORRECTED + 1:
            tape = Path(f"tapes/{dates[CORRECTED]}.parquet")
            first = shutil.copy(tape, "first-tape.parquet")
            pd.read_parquet(tape).assign(lgd=lambda loans: loans.lgd * 1.1).to_parquet(tape)
            obligor.run(CONFIG, dates[CORRECTED], redo=True, reason="late file")
    return first


@pytest.mark.usefixtures("no_pages")
def test_a_month_of_the_cohort(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dates, overridden, failing = write_month(data)
    first_tape = run_month(dates)
    Path("model.obligor").unlink()
    Path("overrides.csv").unlink()

    manifests = sorted(Path("nights").glob("_re*/**/manifest.json"))
    assert len(manifests) == 21
    walks = {}
    for file in manifests:  # the earlier revision comes last
        if "_revisions" in file.parts:
            shutil.copy(first_tape, f"tapes/{dates[CORRECTED]}.parquet")
        audit = obligor.run(file).manifest
        assert [check["value"] for check in audit["checks"]] == [0, 0]
        assert not any("gone" in note for note in audit["notes"])
        if audit["previous"]:
            steps = pd.read_csv(file.parent / "loss_walk.csv", index_col="step").amount
            assert steps[:-1].sum() == pytest.approx(steps.iloc[-1], rel=1e-12)
            assert steps[1:-1].to_dict() == pytest.approx(audit["comparison"]["loss_walk"])
            walks.setdefault(dates.index(audit["as_of"]), steps)
    walks = pd.DataFrame(walks).T
    for step, night in (
        ("overrides", OVERRIDE),
        ("new defaults", DEFAULT),
        ("model", NEW_MODEL),
        ("LGD", CORRECTED),
    ):
        assert walks.index[walks[step] != 0].tolist() == [night]
    assert walks[
        ["new loans", "repaid loans", "exposure", "exchange rates", "PD: share price"]
    ].all(axis=None)
    assert not walks[UNTRACED].any()

    firms = [overridden, failing, "C_1"]
    history = obligor.history("nights", firms=firms).rows.to_pandas()
    totals = obligor.history("nights").rows.to_pandas()
    for number, date in enumerate(dates):
        rows = pd.read_parquet(f"nights/{date}").set_index("firm_id")
        rows["loss"] = rows.pd * rows.ead * rows.lgd
        own, found = rows.loc[firms], history[history.as_of.astype(str) == date]
        assert_allclose(
            found[["pd", "model_pd", "exposure", "expected_loss"]],
            own[["pd", "model_pd", "ead", "loss"]],
        )
        assert found.rating.tolist() == own.rating.tolist()
        assert found.override_reason.notna().tolist() == [number >= OVERRIDE, False, False]
        assert totals.expected_loss[number] == pytest.approx(rows.loss.sum())
    assert totals.revision.tolist() == [1 + (number == CORRECTED) for number in range(20)]
    migration = obligor.migrate("nights", horizon=1 / 52)
    assert sum(row[-1] for row in migration.duration["counts"]) == 1
