"""`check`, and the layouts that it saves."""

import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obligor
from obligor.columns.vocabulary import VOCABULARY
from obligor.tables.values.units import Measure
from tests.checking.conftest import loss_of
from tests.release.surface import STORED

TOLD = "--column", "market_cap=Boersenwert", "--percent", "risk_free_rate"


def save(firms, path):
    """As a German bank might."""
    theirs = firms.assign(risk_free_rate=firms.risk_free_rate * 100, Stichtag="30.06.2025")
    theirs = theirs.assign(cost_of_sales=-firms.cost_of_sales)
    theirs.rename(columns={"market_cap": "Boersenwert"}).to_csv(
        path, sep=";", decimal=",", index=False
    )
    return path


@pytest.fixture
def pinned(command, firms):
    assert command("check", save(firms, "theirs.csv"), *TOLD, "-o", "layout.toml").code == 0

    def score(rows, *options):
        path = rows if isinstance(rows, str) else save(rows, "tomorrow.csv")
        how = "--layout", "layout.toml", "--model", "reference"
        return command("score", path, *how, "-o", "pd.parquet", *options)

    return score


def assert_scored_as(rows):
    expected = obligor.score(rows, "expected.parquet", model="reference")
    assert expected.scored == len(rows)
    assert_allclose(*(pd.read_parquet(f"{n}.parquet").pd for n in ("pd", "expected")), rtol=1e-9)


def test_check_shows_what_pandas_finds(command, firms):
    [found] = command("check", save(firms, "theirs.csv"), *TOLD, "--json").json["files"]
    columns = {each["read_as"]: each for each in found["columns"]}
    assert (found["rows"], found["ignored"]) == (len(firms), ["Stichtag"])
    assert found["suggestions"] == ["--column 'date=Stichtag'"]
    assert (columns["market_cap"]["name"], columns["risk_free_rate"]["unit"]) == (
        "Boersenwert",
        "%",
    )
    for name in firms.select_dtypes(float):
        shown, values = columns[name], firms[name]
        assert [shown["least"], shown["most"]] == pytest.approx([values.min(), values.max()])
        assert shown["empty_share"] == pytest.approx(values.isna().mean())
        assert shown["typical"] == pytest.approx(
            values[values != 0].abs().quantile(0.5, "lower"), rel=0.06
        )


def test_all_problems_come_at_once_and_their_remedies_end_them(command, firms):
    theirs = firms.assign(equity_vol=firms.equity_vol * 100, lgd=45, maturity=firms.maturity * 24)
    theirs = theirs.assign(date="03/04/2025", currency=np.resize(["EUR", "USD"], len(firms)))
    theirs.to_csv("in.csv", index=False)
    finished = command("check", "in.csv", "--column", "pd=Absent", "-o", "layout.toml")
    remedies = [
        "--percent 'equity_vol'",
        "--percent 'lgd'",
        "--unit 'maturity=",
        "--dates dmy",
        "--fx EUR=1",
    ]
    assert finished.code == 2
    assert [remedy for remedy in [*remedies, "'Absent'"] if remedy not in finished.out] == []
    assert "Found 6 problems" in finished.out
    assert not Path("layout.toml").exists()
    options = shlex.split(" ".join(remedies).replace("maturity=", "maturity=months'") + " USD=0.9")
    assert command("check", "in.csv", *options, "-o", "layout.toml").code == 0


def test_doubts_name_their_rows_in_any_batch(tmp_path, monkeypatch, firms):
    monkeypatch.setattr("obligor.tables.parquet.BATCH_ROWS", 20)
    panel = pd.concat(
        [firms.assign(year=year, default=0) for year in (2021, 2022, 2023)], ignore_index=True
    )
    panel.loc[[4, 77], "sales"] *= -1
    panel.loc[listed := len(firms) + firms.market_cap.idxmax(), "market_cap"] /= 1000
    panel.loc[panel.firm_id == firms.firm_id[2], "default"] = 1
    panel.assign(Valuta=np.resize(["EUR", "CHF"], len(panel))).to_parquet(
        tmp_path / "panel.parquet"
    )
    [found] = obligor.check(tmp_path / "panel.parquet").files
    rows = {each["check"]: each["first_rows"] for each in found.doubts}
    again = [len(firms) + 3, 2 * len(firms) + 3]
    assert rows == {
        "signs": [5, 78],
        "jumps": [listed + 1],
        "defaults": again,
        "currencies": [],
    }


def test_a_large_book_is_followed_by_some_of_its_firms(monkeypatch, firms):
    monkeypatch.setattr("obligor.checking.firms.MOST_HELD", 100)
    twice = pd.concat([firms, firms]).drop(columns="ead")
    [found] = obligor.check(twice).files
    assert "took one firm in" in found.notes[-1]
    assert 0 < found.doubts[0]["rows"] <= 50


def test_check_says_what_a_file_can_serve(firms, loans):
    def possible(rows):
        return [use["command"].split()[0] for use in obligor.check(rows).uses if use["possible"]]

    assert possible(loans) == ["stress,"]
    assert possible(loans.assign(default=0)) == ["stress,", "train", "validate"]
    assert possible(firms) == ["score", "score", "stress,"]
    assert possible(firms.drop(columns="equity_vol")) == ["score", "stress,"]


def test_users_text_stays_text_in_a_page_and_a_layout(command, loans):
    name = '<b>"Obligo"</b> \\ {0} ü'
    loans.rename(columns={"ead": name}).assign(**{"<i>": 1}).to_csv("in.csv", index=False)
    options = "--column", f"ead={name}", "-o", "layout.toml", "--report", "page.html"
    assert command("check", "in.csv", *options).code == 0
    assert not {"<b>", "<i>"} & set(Path("page.html").read_text().replace("<", " <").split())
    assert obligor.simulate("in.csv", layout="layout.toml", paths=100).expected_loss == loss_of(
        loans
    )


@pytest.mark.parametrize("damage", ["", "a,b\n1,2,3\n4,5\n"])
def test_a_file_that_cannot_be_read_is_a_problem(command, damage):
    Path("in.csv").write_text(damage)
    finished = command("check", "in.csv", "--json")
    assert (finished.code, '"ok": false' in finished.out) == (2, True)


def test_a_layout_stands_for_the_options(pinned, firms):
    assert pinned(firms[:3]).code == 0  # too few rows to show their own conventions
    assert_scored_as(firms[:3])
    layout = tomllib.loads(Path("layout.toml").read_text())
    assert (layout["format_version"], layout["input"]["decimal"]) == (1, "comma")
    assert layout["input"]["columns"]["cost_of_sales"]["negative"] is True


def test_a_layout_stops_the_guessing_of_names(pinned, firms):
    finished = pinned(firms.assign(dlc=1e6, horizon=1.0))
    assert "does not list horizon" in finished.out
    assert_scored_as(firms)


@pytest.mark.parametrize("rate", [0.0, 0.001, 0.08])
def test_a_crash_passes(pinned, firms, rate):
    crash = firms.assign(market_cap=firms.market_cap / 5, equity_vol=firms.equity_vol * 3.5)
    crash = crash.assign(equity_return=firms.equity_return * 0 - 0.8, risk_free_rate=rate)
    assert pinned(crash).code == 0
    assert_scored_as(crash)


def in_thousands(firms):
    money = [name for name in firms if VOCABULARY[name].measure is Measure.MONEY]
    return firms.assign(**{name: firms[name] * 1000 for name in money})


@pytest.mark.parametrize(
    ("changed", "named", "remedy"),
    [
        (lambda f: f.assign(equity_vol=f.equity_vol / 252**0.5), "equity_vol", "equity_vol=daily"),
        (
            lambda f: f.assign(risk_free_rate=f.risk_free_rate / 100),
            "risk_free_rate",
            "risk_free_rate=1",
        ),
        (lambda f: f.assign(sales=-f.sales), "sales", "sales=negative"),
        (in_thousands, "is far larger", None),
        (lambda f: f.drop(columns="ebitda"), "'ebitda'", None),
        (lambda f: f.assign(ebitda=np.nan), "ebitda", None),
    ],
)
def test_a_departure_is_refused_and_can_be_accepted(command, pinned, firms, changed, named, remedy):
    refused = pinned(later := changed(firms))
    assert refused.refused(
        named, "--unit" if remedy else "obligor check FILE --layout layout.toml -o"
    )
    assert command("check", "tomorrow.csv", "--layout", "layout.toml").code == 2
    if remedy:
        assert pinned(later, "--unit", remedy).code == 0
    else:
        assert (
            command("check", "tomorrow.csv", "--layout", "layout.toml", "-o", "new.toml").code == 0
        )
        Path("new.toml").replace("layout.toml")
        assert pinned(later).code == 0
    assert_scored_as(firms if remedy else later)


def test_another_decimal_mark_or_name_is_refused(pinned, firms):
    text = Path("theirs.csv").read_text()
    Path("points.csv").write_text(text.replace(",", "."))
    assert pinned("points.csv").refused("unlike in the layout", "--decimal point")
    assert pinned("points.csv", "--decimal", "point").code == 0
    assert_scored_as(firms)
    Path("renamed.csv").write_text(text.replace("Boersenwert", "Marktwert"))
    assert pinned("renamed.csv").refused("'Boersenwert'", "--column market_cap=NAME")
    assert pinned("renamed.csv", "--column", "market_cap=Marktwert").code == 0


def test_each_file_has_its_own_sheet_columns_and_units(command, stressed, loans):
    book = loans[["firm_id", "pd"]].assign(pd=loans.pd * 100).rename(columns={"firm_id": "Kunde"})
    tape = (
        loans[["firm_id", "ead", "lgd"]].assign(lgd=4500, Kunde=0).rename(columns={"firm_id": "Nr"})
    )
    scale = pd.DataFrame({"Note": ["good", "bad"], "Bis": [2, 100]})
    with pd.ExcelWriter("all.xlsx") as writer:
        for name, table in {"Firms": book, "Loans": tape, "Grades": scale}.items():
            table.to_excel(writer, sheet_name=name, index=False)
    files = "--exposures", "all.xlsx", "--scale", "all.xlsx"
    told = shlex.split(
        "--sheet Firms --sheet exposures:Loans --sheet scale:Grades --column input:firm_id=Kunde "
        "--column exposures:firm_id=Nr --column scale:rating=Note --column scale:max_pd=Bis "
        "--percent pd --percent scale:max_pd --unit exposures:lgd=bp"
    )
    assert stressed("all.xlsx", *files, *told)["expected_loss"] == loss_of(loans)
    assert command("check", "all.xlsx", *files, *told, "-o", "layout.toml").code == 0
    assert stressed("all.xlsx", *files, "--layout", "layout.toml")["expected_loss"] == loss_of(
        loans
    )
    assert stressed("all.xlsx", *files, *told, "--percent", "exposures:pd").refused("no column pd")


def test_a_night_follows_its_layout_and_outlives_it(command, pinned, firms):
    config = 'input = "tomorrow.csv"\noutput = "nights"\nmodel = "reference"\nlayout = "{}"\n'
    Path("night.toml").write_text(config.format("layout.toml"))
    save(firms, "tomorrow.csv")
    first = obligor.run("night.toml", "2026-01-01").manifest["comparison"]["tonight"]
    save(firms.assign(equity_vol=firms.equity_vol / 16), "tomorrow.csv")
    assert command("run", "night.toml", "--as-of", "2026-01-02").refused(
        "equity_vol is far smaller"
    )
    Path("layout.toml").rename("moved.toml")
    Path("night.toml").write_text(config.format("moved.toml") + 'scale = "scale.csv"\n')
    Path("scale.csv").write_text("rating,max_pd\ngood,0.01\nbad,1\n")  # so the first is read again
    save(firms.assign(market_cap=firms.market_cap / 2), "tomorrow.csv")
    second = obligor.run("night.toml", "2026-01-02").manifest["comparison"]
    assert second["before"]["expected_loss"] == pytest.approx(first["expected_loss"])
    assert second["largest_moves"][0]["cause"]


def test_a_layout_is_never_replaced_by_an_output(command, pinned):
    assert pinned("theirs.csv", "--json").code == 0
    again = "check", "theirs.csv", "--layout", "layout.toml"
    assert (
        command(*again, "-o", "layout.toml").code == command(*again, "-o", "theirs.csv").code == 2
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 1", "format_version = 2", "Upgrade Obligor"),
        ('format = "obligor-layout"', "", "is not a layout"),
        ("decimal =", "decimals =", "Did you mean 'decimal'?"),
        ('"comma"', '"dot"', "choose from point, comma"),
        ("negative = true", 'negative = "yes"', "must be true or false"),
        ('name = "Boersenwert", ', "", "needs the name in the file"),
        ("[input]", "[input]\nnames = 3", "a list of texts"),
    ],
)
def test_a_spoilt_layout_is_named(pinned, old, new, message):
    Path("layout.toml").write_text(Path("layout.toml").read_text().replace(old, new))
    assert pinned("theirs.csv").refused(message)


def test_a_layout_of_format_1_opens(firms, tmp_path):
    stored = STORED / "layouts" / "v1.toml"
    found = obligor.score(save(firms, tmp_path / "in.csv"), layout=stored, model="reference-1")
    assert_allclose(found["pd"], obligor.score(firms, model="reference-1").pd, rtol=1e-9)


@pytest.mark.parametrize("blank", [0.0, np.nan])
def test_a_column_that_has_mostly_gone_blank_is_refused_and_one_half_blank_is_noted(
    pinned, firms, blank
):
    def with_one_in(rows):
        return firms.assign(ebit=firms.ebit.where(np.arange(len(firms)) % rows == 0, blank))

    pinned(with_one_in(10)).refused("ebit in tomorrow.csv is empty or zero in 90%", "obligor check")
    assert "is empty or zero in 50%" in " ".join(pinned(with_one_in(2), "--json").json["notes"])


def test_a_new_column_with_a_known_alias_is_named_and_its_remedy_works(pinned, firms):
    late = firms.assign(DPD=np.resize([0, 120], len(firms)))
    [note] = [note for note in pinned(late, "--json").json["notes"] if "DPD" in note]
    found = pinned(late, "--json", *shlex.split(note.partition("add ")[2].rstrip("."))).json
    assert found["statuses"]["in_default"] == len(firms) // 2


def test_a_new_money_unit_is_accepted_once_it_is_given(command, firms):
    firms.to_csv("book.csv", index=False)
    tape = pd.DataFrame({"firm_id": firms.firm_id, "ead": firms.total_assets, "lgd": 0.4})
    tape.to_csv("tape.csv", index=False)
    both = "book.csv", "--exposures", "tape.csv"
    assert command("check", *both, "--unit", "money=thousands", "-o", "layout.toml").code == 0
    stress = "stress", *both, "--layout", "layout.toml", "-o", "out.csv"
    assert command(*stress).code == 0
    before = pd.read_csv("out.csv").expected_loss

    tape.assign(ead=tape.ead / 1000).to_csv("tape.csv", index=False)
    command(*stress).refused("--unit 'exposures:ead=UNIT'", "check INPUT --exposures FILE")
    assert command(*stress, "--unit", "exposures:ead=millions").code == 0
    assert_allclose(pd.read_csv("out.csv").expected_loss, before)

    amounts = [n for n in firms if n in VOCABULARY and VOCABULARY[n].measure is Measure.MONEY]
    firms.assign(**{name: firms[name] / 1000 for name in amounts}).to_csv("book.csv", index=False)
    command(*stress, "--unit", "exposures:ead=millions").refused("--unit 'money=UNIT'")
    assert command(*stress, "--unit", "money=millions").code == 0
    assert_allclose(pd.read_csv("out.csv").expected_loss, before / 1000)


def test_check_refuses_a_tape_that_stress_would(command, firms):
    firms.to_csv("book.csv", index=False)
    firms[["firm_id", "lgd"]].assign(Saldo=5).to_csv("tape.csv", index=False)
    finished = command("check", "book.csv", "--exposures", "tape.csv")
    assert finished.code == 2
    assert "has no column ead for a tape of loans" in " ".join(finished.out.split())


@pytest.mark.parametrize("sign", ["", "%"])
@pytest.mark.parametrize(
    "told",
    [
        {"units": {"equity_vol": "daily percent"}},
        {"units": {"equity_vol": "daily"}, "percent": ["equity_vol"]},
    ],
)
def test_a_volatility_may_be_both_daily_and_in_percent(firms, tmp_path, told, sign):
    daily = (firms.equity_vol * 100 / 252**0.5).astype(str) + sign
    firms.assign(equity_vol=daily).to_csv(path := tmp_path / "in.csv", index=False)
    assert_allclose(obligor.score(path, **told)["pd"], obligor.score(firms).pd, 1e-9)


def test_saving_a_layout_accepts_no_problem_of_the_model_whatever_the_files_name(firms, tmp_path):
    amounts = [
        name for name in firms if name in VOCABULARY and VOCABULARY[name].measure is Measure.MONEY
    ]
    firms.assign(**{name: firms[name] * 1e6 for name in amounts}).to_csv(
        path := tmp_path / "layout.csv", index=False
    )
    found = obligor.check(
        path, tmp_path / "saved.toml", model=STORED / "models" / "v3-hybrid.obligor"
    )
    assert any("larger than in its training" in problem for problem in found.problems)
    assert found.layout is None
