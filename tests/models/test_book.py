"""Scoring with a model, ratings, and the model file."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obligor
from obligor.models.scale import master_scale
from obligor_kernels.cpu.backend import CpuBackend
from tests.support import HULL


@pytest.fixture(scope="module")
def model_file(history, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "m.obligor"
    obligor.train(history, path, kind="logit", device="cpu")
    return path


def test_a_saved_model_opens_with_its_fit_record(history, model_file):
    model = obligor.load_model(model_file)
    assert (model.kind, model.fitted["rows_read"]) == ("logit", len(history))


def test_another_horizon_is_said_to_leave_the_model_alone(history, model_file):
    book = history[:300].assign(horizon=2.0)
    with pytest.warns(obligor.ObligorWarning, match="market's PDs only"):
        longer = obligor.score(book, model=model_file)
    usual = obligor.score(history[:300], model=model_file)
    assert_allclose(*(rows.pd[usual.pd_source == "model"] for rows in (longer, usual)))
    with pytest.warns(obligor.ObligorWarning) as heard:
        obligor.stress(book, model=model_file, scenarios="market-crash")
    assert any("as one year's" in str(note.message) for note in heard)


def test_each_firm_of_a_mixed_book_gets_the_right_source(history, model_file, device):
    book = history.dropna().iloc[[0] * 6].reset_index(drop=True)
    book.loc[[1, 3, 4], "market_cap"] = np.nan
    book.loc[[2, 5], "equity_vol"] = 0
    book.loc[[3, 5], ["sales", "total_assets", "current_assets"]] = np.nan
    book.loc[4, "ebit"] = np.inf
    scored = obligor.score(book, model=model_file, premium=True, device=device)
    by_model = obligor.score(book, model=model_file, model_only=True, device=device)
    assert list(scored.pd_source.fillna("")) == ["market", "model", "model", "", "", ""]
    assert list(scored.status) == ["ok"] * 3 + ["missing_input", "invalid_input", "invalid_input"]
    assert_allclose(
        scored.pd, [obligor.score(book).pd[0], *[by_model.pd[0]] * 2, *[np.nan] * 3], rtol=1e-9
    )
    assert scored.reason[2].endswith("so the model is used")
    assert [reason.split()[0] for reason in scored.reason[4:]] == ["ebit", "equity_vol"]
    assert list(scored.rating.notna()) == list(scored.premium.notna()) == list(scored.pd.notna())
    assert list(scored)[-10:-1] == [*list(obligor.score(book))[-6:], "score", "pd_source", "rating"]


def test_the_published_pds_keep_their_grades():
    published = {
        "AAA": [0, 0.01],
        "AA": [0.02, 0.04],
        "A+": [0.05],
        "A": [0.08],
        "A-": [0.11],
        "BBB": [0.15, 0.4],
    }
    published |= {"BB": [0.65, 1.95], "B+": [3.2], "B": [7], "B-": [13], "CCC": [13.0001, 100]}
    for grade, percents in published.items():
        codes, labels = master_scale().ratings(CpuBackend(), np.array(percents) / 100)
        assert {labels[code] for code in codes} == {grade}


def test_a_pd_on_a_ceiling_keeps_the_better_grade():
    scale = master_scale()
    assert list(scale.codes(CpuBackend(), scale.ceilings)) == list(range(len(scale.grades)))


def test_a_scale_from_a_file(command):
    pd.DataFrame(HULL | {"equity_vol": [0.8, 0.1]}).to_csv("in.csv", index=False)
    Path("scale.csv").write_text("Rating;Max PD;Premium\n3;100%;9%\n1;1%;1%\n2;20%;2,5%\n")
    summary = command(
        "score", "in.csv", "-o", "o.parquet", "--scale", "scale.csv", "--premium", "--json"
    ).json
    assert summary["ratings"] == {"1": 1, "2": 1, "3": 0}
    assert list(pd.read_parquet("o.parquet").premium) == [0.025, 0.01]
    Path("scale.csv").write_text("rating,max_pd\nA,0.01\nB,0.5\n")
    assert command("score", "in.csv", "-o", "o.csv", "--scale", "scale.csv").refused(
        "highest must be 1"
    )


def test_damaged_and_newer_files_and_absent_features(command, history, model_file):
    history[:20].to_csv("in.csv", index=False)
    whole = model_file.read_bytes()
    at = whole.index(b"\x93NUMPY") + 140
    for content in (whole[:-100], whole[:at] + b"spoilt" + whole[at + 6 :], b"\x80\x04pickle"):
        Path("m").write_bytes(content)
        assert command("score", "in.csv", "-o", "o.csv", "--model", "m").refused("damaged")
    with zipfile.ZipFile("m", "w") as archive:
        archive.writestr(
            "model.json", json.dumps({"format": "obligor-model", "format_version": 99})
        )
    assert command("score", "in.csv", "-o", "o.csv", "--model", "m").refused(
        "version 99", "Upgrade"
    )
    history[:20].drop(columns="ebit").to_csv("in.csv", index=False)
    assert command("score", "in.csv", "-o", "o.csv", "--model", model_file).refused(
        "ebit for the feature ebit_to_assets"
    )
