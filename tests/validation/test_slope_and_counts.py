"""The calibration slope, bands of size, the power of the test of the level, and counts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import obligor
from obligor.metrics.level_tests import DefaultCount, level_test
from obligor.training.logit import fit_logit

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")


def book(rows, slope, seed=0):
    random = np.random.default_rng(seed)
    risk = random.normal(size=rows)
    defaults = random.random(rows) < expit(slope * risk - 3)
    sizes = 10 ** random.uniform(1, 4, rows)
    return pd.DataFrame({"pd": expit(risk - 3), "default": defaults * 1, "total_assets": sizes})


@pytest.mark.parametrize(
    ("rows", "slope", "words"), [(4000, 1.6, "too flat"), (300_000, 0.7, "too steep")]
)
def test_the_slope_is_that_of_a_logit(rows, slope, words):
    firms = book(rows, slope)
    found = obligor.validate(firms)
    fit = fit_logit(logit(firms[["pd"]].to_numpy()), firms["default"].to_numpy(float))
    assert found.slope == pytest.approx(fit.weights[0], abs=1e-3)
    assert_allclose(
        found.slope_interval, fit.weights[0] + [-1.96, 1.96] * fit.errors[:1], atol=1e-3
    )
    assert found.slope_interval[0] < slope < found.slope_interval[1]
    assert words in found.verdict


@pytest.mark.parametrize("pds", [[0.1, 0.1, 0.2, 0.2], [0.1] * 4, [0.0, 0.0, 1.0, 1.0]])
def test_classes_that_do_not_overlap_have_no_slope(pds):
    assert obligor.validate(pd.DataFrame({"pd": pds, "default": [0, 0, 1, 1]})).slope is None


def test_each_band_of_size_has_the_figures_of_its_rows():
    firms = book(6000, 1.0)
    firms.loc[:99, "total_assets"] = np.nan
    bands = obligor.validate(firms).sizes
    assert [band["size"] for band in bands] == ["under 100", "100 to 1,000", "from 1,000", "(none)"]
    alone = obligor.validate(firms[firms.total_assets.between(100, 1000)])
    for name in ("rows", "auroc", "slope", "mean_pd"):
        assert bands[1][name] == pytest.approx(getattr(alone, name))
    assert bands[1]["expected_rate"] == alone.level["expected_rate"]


@pytest.mark.parametrize("seed", range(6))
def test_just_the_rates_in_the_range_pass(seed):
    random = np.random.default_rng(seed)
    rows = np.round(10 ** random.uniform(1, 5, 1 + seed % 3))
    expected, correlation = rows * 10 ** random.uniform(-3, -0.5), 0.05 * (seed % 2)

    def test(defaults):
        return level_test(
            np.array([rows, np.eye(len(rows))[0] * defaults, expected]), correlation, 0.95
        )

    fewest, most = np.round(np.multiply(test(0)["expected_rate"], rows.sum()))
    assert [test(count)["level"] for count in (fewest, most, most + 1)] == [
        "fits",
        "fits",
        "too low",
    ]
    assert not fewest or test(fewest - 1)["level"] == "too high"
    assert DefaultCount(rows, expected, correlation).quantile(1e-300) <= fewest


def test_one_year_cannot_tell_what_many_years_can():
    year = pd.DataFrame({"pd": 0.005, "default": np.arange(3000) < 38})
    found = obligor.validate(year)
    assert found.level["finding"] == "cannot tell"
    assert "cannot tell" in found.verdict
    assert "in line" not in found.verdict
    assert f"to {found.level['expected_rate'][1]:.2%} would have passed" in found.verdict
    for defaults, finding in ((38, "too low"), (15, "fits")):
        years = [year.assign(year=2000 + k, default=year.index < defaults) for k in range(10)]
        assert obligor.validate(pd.concat(years)).level["finding"] == finding


COUNTS = pd.DataFrame(
    {
        "rating": ["A", "BB", "CCC"],
        "obligors": [900, 500, 40],
        "defaults": [1, 6, 9],
        "pd": [0.001, 0.01, 0.2],
    }
)


def test_counts_by_grade_are_validated_like_their_obligors():
    rows = COUNTS.loc[COUNTS.index.repeat(COUNTS.obligors)]
    rows = rows.assign(default=rows.groupby("rating").cumcount() < rows.defaults)
    expected = obligor.validate(rows[["rating", "pd", "default"]].reset_index(drop=True)).to_dict()
    renamed = COUNTS.rename(columns={"obligors": "n", "defaults": "failed"})
    for found in (
        obligor.validate(COUNTS),
        obligor.validate(renamed, obligors="n", target="failed"),
    ):
        for name in ("rows", "bad", "auroc", "slope", "grades", "level", "verdict"):
            assert getattr(found, name) == expected[name]


@pytest.mark.parametrize("defaults", [901, -1, 0.5])
def test_impossible_counts_are_refused(defaults):
    with pytest.raises(obligor.InputError, match=r"Row 1 .* among 900 obligors"):
        obligor.validate(COUNTS.assign(defaults=[defaults, 0, 0]))


def test_standard_and_poors_counts_fit_the_agency_scale(data):
    found = obligor.validate(data / "sp_defaults.csv", scale="agency")
    counts = pd.read_csv(data / "sp_defaults.csv")
    assert (found.rows, found.bad, len(found.years)) == (
        counts.Obligors.sum(),
        counts.Defaults.sum(),
        20,
    )
    assert [grade["level"] for grade in found.grades[:4]] == ["fits"] * 4
    assert found.grades[2]["mean_pd"] == pytest.approx(0.0072)


@pytest.mark.parametrize("label", ["Total,", ",Total", ","])
def test_a_total_under_the_counts_is_not_counted_again(tmp_path, label):
    rows = "2020,A,1200,1", "2020,BB,1500,12", "2021,A,1250,0", f"{label},3950,13"
    (table := tmp_path / "counts.csv").write_text(
        "\n".join(["year,rating,obligors,defaults", *rows])
    )
    found = obligor.validate(table, scale="agency")
    assert (found.rows, found.bad) == (3950, 13)
    assert any(note.startswith("Left out row 4, which is the sum") for note in found.notes)
