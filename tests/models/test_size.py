"""Size in the reference model: its unit, its currency, and the floor under small firms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obligor
from obligor.models.events import ITEMS
from obligor.models.exchange_rates import rates_in
from obligor.models.scale import AGENCY_PERCENTS, agency_scale
from obligor.tables.values.units import CURRENCY_CODES

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")
PDS = ["pd", "pd_3y", "pd_5y"]


def scored(book, unit=None, **options):
    units = {"money": unit} if unit else {}
    return obligor.score(book, model="reference-2", horizons=[3, 5], units=units, **options)


@pytest.fixture(scope="module")
def book(history):
    return history[:600].drop(columns="default")


def test_reference_means_the_second_model():
    assert obligor.load_model("reference").fitted["name"] == "reference-2"


@pytest.mark.parametrize("unit", [None, "millions", "1000"])
def test_without_a_currency_size_does_not_count_and_a_note_says_so(book, unit, tmp_path):
    amounts = [name for name in book if name in ITEMS or "interest" in name]
    thousandfold = book.assign(**{name: 1000 * book[name] for name in amounts})
    assert_allclose(scored(thousandfold, unit)[PDS], scored(book)[PDS], 1e-9)
    notes = " ".join(scored(book, unit, output=tmp_path / "pd.csv").notes)
    assert "--unit 'money=USD m'" in notes
    assert "Brier skill from" in notes
    assert "log_assets" not in notes


def test_units_and_currencies_are_converted(book, tmp_path):
    in_dollars = scored(book, "USD m")[PDS]
    assert not np.allclose(in_dollars, scored(book)[PDS], 0.01, equal_nan=True)
    assert_allclose(scored(book, "USD 1e6")[PDS], in_dollars, 1e-9)
    assert_allclose(scored(book, "NOK m")[PDS], scored(book, f"USD {1.18e6 / 11.3}")[PDS], 1e-9)
    notes = " ".join(scored(book, "NOK m", output=tmp_path / "pd.csv").notes)
    assert "one NOK as 0.104 USD" in notes
    assert "money=USD m" not in notes
    assert rates_in("USD").keys() == CURRENCY_CODES


def test_being_small_never_lowers_a_pd(book, device):
    book = book.dropna(subset="total_assets")[:60]
    size_free = scored(book, device=device)[PDS]
    for largest in (99.9e6, 1e6, 1e3):
        small = scored(book, f"USD {largest / book.total_assets.max():f}", device=device)[PDS]
        assert not (small < size_free * (1 - 1e-12)).any(axis=None)


def test_the_pd_does_not_jump_where_the_floor_ends(book):
    firm = book.dropna(subset="total_assets").nsmallest(1, "ebit")
    worths = np.geomspace(80e6, 350e6, 40) / firm.total_assets.iloc[0]
    pds = [scored(firm, f"USD {worth:f}").pd.iloc[0] for worth in worths]
    assert abs(np.diff(np.log(pds))).max() < 0.1


def test_contributions_add_up_on_both_sides_of_the_floor(book):
    worth = 150e6 / book.total_assets.median()
    firms = obligor.explain(book, model="reference-2", units={"money": f"USD {worth:f}"}).firms
    for prefix in ("contribution_", "effect_"):
        total = firms.filter(regex=f"^{prefix}").sum(axis=1, skipna=False) + firms.baseline
        assert_allclose(total, firms.score, 1e-9)


def test_the_agency_scale_gives_each_published_rate_its_letter(command):
    published = {"AA": 0.02, "A": 0.06, "BBB": 0.18, "BB": 0.72, "B": 3.76, "CCC": 26.78}
    assert published.items() <= AGENCY_PERCENTS.items()
    pds = [0, *(np.array(list(published.values())) / 100)]
    assert list(np.searchsorted(agency_scale().ceilings, pds)) == list(range(7))
    pd.DataFrame({"pd": pds, "ead": 1, "lgd": 0.5}).to_csv("book.csv", index=False)
    options = "--scale", "agency", "--detail", "detail.csv", "-o", "stress.csv"
    assert command("stress", "book.csv", *options).code == 0
    today = pd.read_csv("detail.csv").query("scenario == 'base'")
    assert list(today.rating) == ["AAA", *published]
