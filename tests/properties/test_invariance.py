"""What must not change a result: the format, the index, the order of rows, and other firms."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import obligor
from obligor.portfolio.synthetic import portfolio_batches
from tests.market.test_series import simulated
from tests.release.surface import STORED
from tests.support import ROOT

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")]
MODEL = STORED / "models" / "v2-scorecard.obligor"
FEATURES = "ratios,distance_to_default,current_ratio_change"
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))]


def book(seed):
    firms = next(portfolio_batches(600, seed, listed_share=0.7, dirt=0.05)).to_pandas()
    random = np.random.default_rng(seed)
    numbers = firms.firm_id.str[-6:].astype(int)  # which formats write as 7, 7.0 and "7"
    return firms.assign(firm_id=numbers, default=(random.random(600) < 0.1) * 1)


def scored(seed):
    rows = obligor.score(book(seed), model=MODEL)
    return rows[["firm_id", "year", "sector", "default", "pd", "rating", "ead", "lgd"]]


def prices(seed):
    """Firms with their own holidays, of which one is weekly and one splits."""
    rows, random = simulated(6, 130, seed=seed), np.random.default_rng(seed)
    rows = rows[
        (random.random(len(rows)) > 0.03) & ((rows.firm_id != "F0001") | (rows.index % 5 == 0))
    ]
    halved = (rows.firm_id == "F0002") & (rows.date > "2024-04-01")
    return rows.assign(market_cap=rows.market_cap.mask(halved, rows.market_cap / 3)).reset_index(
        drop=True
    )


def column(frame, name):
    return np.asarray(frame[name], float)


def trained_pds(source, **options):
    model = obligor.train(source, **{"kind": "lda", "features": FEATURES, "folds": 2} | options)
    return obligor.score(book(9), model=model, model_only=True).pd


def simulated_figures(source):
    losses = obligor.simulate(source, paths=500, sector_correlation=0.5)
    return [
        losses.expected_loss,
        *losses.var.values(),
        *column(losses.contributions, "shortfall_0.99"),
    ]


def validated_figures(source):
    found = obligor.validate(source, by="year")
    return [
        found.auroc,
        found.brier,
        found.ks,
        *(row["mean_pd"] for row in found.by + found.grades),
    ]


def stressed_figures(source):
    found = obligor.stress(source, model=MODEL, by="sector")
    return [column(found, name) for name in ("firms", "expected_loss", "capital")]


# Each command's input, and the figures that it gives.
COMMANDS = {
    "score": (book, lambda source: column(obligor.score(source, model=MODEL), "pd")),
    "calibrate": (
        prices,
        lambda source: column(obligor.calibrate(source, rate=0.03, min_days=20), "pd"),
    ),
    "train": (book, trained_pds),
    "stress": (book, stressed_figures),
    "simulate": (scored, simulated_figures),
    "validate": (scored, validated_figures),
}


def forms(frame, folder):
    indexed = frame.set_index(list(frame.columns[:2]))
    yield from {
        "polars": pl.from_pandas(frame),
        "arrow": pa.table(frame),
        "indexed": indexed,
    }.items()
    yield "arrow types", frame.convert_dtypes(dtype_backend="pyarrow")
    yield "floats for whole numbers", frame.astype(dict.fromkeys(frame.select_dtypes(int), float))
    yield "arrow from an index", pa.Table.from_pandas(indexed)
    for name, rows in {"plain": frame, "indexed": indexed}.items():
        for suffix, writer in {
            "csv": "to_csv",
            "parquet": "to_parquet",
            "xlsx": "to_excel",
        }.items():
            options = {"merge_cells": False} if suffix == "xlsx" else {}
            getattr(rows, writer)(
                path := folder / f"{name}.{suffix}", index=rows is indexed, **options
            )
            yield path.name, path


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", COMMANDS)
def test_every_form_gives_the_same(name, seed, tmp_path):
    make, figures = COMMANDS[name]
    expected = figures(frame := make(seed))
    for form, source in forms(frame, tmp_path):
        assert_allclose(figures(source), expected, rtol=1e-9, err_msg=form)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", ["calibrate", "train", "stress", "validate"])
def test_the_order_of_rows_changes_nothing(name, seed):
    make, figures = COMMANDS[name]
    frame = make(seed)
    assert_allclose(figures(frame.sample(frac=1, random_state=seed)), figures(frame), rtol=1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "forest", "settings": {"trees": 5}, "good_share": 0.7},
        {"kind": "peers", "features": "peer_pd"},
        {"kind": "lda", "segment": "lgd"},
    ],
    ids=str,
)
@pytest.mark.parametrize("without", [[], ["firm_id", "year"]], ids=str)
def test_no_fit_depends_on_the_order_of_rows(options, without):
    frame, options = book(0).drop(columns=without), {"features": "ratios"} | options
    shuffled = frame.sample(frac=1, random_state=0)
    assert_allclose(trained_pds(shuffled, **options), trained_pds(frame, **options), rtol=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_firms_pd_is_its_own(seed, tmp_path):
    frame, losses = book(seed), scored(seed)
    model = obligor.train(frame, kind="lda", features=f"{FEATURES},peer_pd", folds=2)

    def stressed(rows):
        obligor.stress(
            rows, model=model, scenarios="severe-recession", detail=tmp_path / "d.parquet"
        )
        return pd.read_parquet(tmp_path / "d.parquet").pd[len(rows) :].set_axis(rows.index)

    for rows, pds in (
        (frame, lambda rows: obligor.score(rows, model=model, model_only=True).pd),
        (frame, lambda rows: obligor.score(rows).pd),
        (frame, stressed),
        (losses, lambda rows: obligor.simulate(rows, paths=100).contributions.expected_loss),
    ):
        some = rows[rows.firm_id % 3 == 0].sample(frac=1, random_state=seed)
        assert_allclose(pds(some), pds(rows)[some.index], rtol=1e-12)
    days = prices(seed)
    together = obligor.calibrate(days, rate=0.03, min_days=20, every="month")
    alone = [
        obligor.calibrate(own, rate=0.03, min_days=20, every="month")
        for _, own in days.groupby("firm_id")
    ]
    pd.testing.assert_frame_equal(pd.concat(alone, ignore_index=True), together, check_exact=True)


def documented_as_undetectable():
    """The column and the factor of each entry in the manual's table."""
    section = (ROOT / "docs" / "units.md").read_text().partition("## What cannot be detected")[2]
    rows = [line.split("|")[1:3] for line in section.splitlines() if line.startswith("| `")]
    return {
        (name.strip(" `"), float(factor.replace(",", "")))
        for names, factors in rows
        for name in names.split(", ")
        for factor in factors.replace("×", "").split(", ")
    }


def outcome(figures, source):
    """The figures, and what was said about them; None for a refusal."""
    with warnings.catch_warnings(record=True, action="always") as heard:
        try:
            found = figures(source)
        except obligor.InputError:
            return None
    return found, {str(note.message) for note in heard}


def said(result):
    for note in result["notes"] if isinstance(result, dict) else result.notes:
        warnings.warn(note, obligor.ObligorWarning, stacklevel=1)
    return result


def trained_and_said(source):
    fitted = said(obligor.train(source, kind="lda", features=FEATURES, folds=2).fitted)
    return [row["coefficient"] for row in fitted["tables"]["coefficients"]]


def with_sheets(rows):
    balance = rows.groupby("firm_id")[["default_point", "shares"]].first()
    return obligor.calibrate(rows.drop(columns=list(balance)), balance=balance, min_days=20).pd


def quotes(seed):
    rows = simulated(25, 30, seed=seed).rename(columns={"market_cap": "price"})
    return rows.assign(shares=1.0, risk_free_rate=0.03)


def fuller_book(seed):
    return book(seed).assign(horizon=1.0, dividend_yield=0.01, turnover=30.0)


SPOKEN = {
    "score": (fuller_book, lambda rows: obligor.score(rows, model=MODEL, drift="equity").pd),
    "calibrate": (quotes, with_sheets),
    "train": (book, trained_and_said),
    "stress": (
        fuller_book,
        lambda rows: (
            obligor.stress(rows, model=MODEL, scenarios={"s": {"market_shock": -0.3}}).capital
        ),
    ),
    "simulate": (scored, lambda rows: said(obligor.simulate(rows, paths=100)).expected_loss),
    "validate": (scored, lambda rows: said(obligor.validate(rows)).mean_pd or 0),
}


@pytest.mark.parametrize("name", SPOKEN)
def test_a_column_in_another_unit_is_named_or_documented_as_undetectable(name):
    make, figures = SPOKEN[name]
    frame, silent = make(0), set()
    expected, usual_notes = outcome(figures, frame)
    for spoilt in frame.select_dtypes(float):
        for factor in (100, 1000, 1e6):
            found = outcome(figures, frame.assign(**{spoilt: frame[spoilt] * factor}))
            if (
                found
                and found[1] <= usual_notes
                and not np.allclose(found[0], expected, equal_nan=True)
            ):
                silent.add((spoilt, factor))
    assert silent <= documented_as_undetectable()
