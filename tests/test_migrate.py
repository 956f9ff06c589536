"""Transition matrices, against figures that are worked out by hand, and against plain loops."""

import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import obligor


def history(*rows):
    return pd.DataFrame(rows, columns=["firm_id", "date", "rating"])


def test_twenty_firms_and_three_moves():
    start = [(k, "2025-01-01", "AB"[k // 10]) for k in range(20)]
    moves = [(0, "2025-02-01", "B"), (10, "2025-03-01", "A"), (11, "2025-07-01", "D")]
    found = obligor.migrate(history(*moves, *start), until="2026-01-01")
    assert_allclose(found.cohort["probability"], [[0.9, 0.1, 0], [0.1, 0.8, 0.1]])
    generator = [[-0.10084, 0.10084, 0], [0.10435, -0.20870, 0.10435]]
    assert_allclose(found.duration["generator"], generator, atol=5e-6)
    in_a_year = [[0.90867, 0.08657, 0.00475], [0.08959, 0.81607, 0.09434]]
    assert_allclose(found.duration["probability"], in_a_year, atol=5e-6)
    interval = stats.binomtest(1, 10).proportion_ci()
    assert_allclose([found.cohort[end][1][2] for end in ("low", "high")], interval)
    longer = obligor.migrate(history(*moves, *start), until="2026-01-01", horizon=3)
    assert longer.cohort is None
    assert_allclose(
        longer.duration["probability"],
        np.linalg.matrix_power([*in_a_year, [0, 0, 1]], 3)[:2],
        atol=3e-5,
    )


def test_the_rating_history_as_it_is_equals_a_plain_loop(data, command):
    found = command(
        "migrate", data / "rating_history.csv", "-o", "m.csv", "--report", "m.html", "--json"
    ).json
    rows = pd.read_csv(data / "rating_history.csv")
    rows["Date"] = pd.to_datetime(rows.Date, dayfirst=True)
    worst = rows.sort_values("RatingNum").groupby(["CustomerId", "Date"]).Rating.last()
    cohorts, changes, days = Counter(), Counter(), Counter()
    edges = [rows.Date.min() + pd.DateOffset(years=k) for k in range(7)]
    for _, own in worst.groupby("CustomerId"):
        spells = list(zip(own.index.get_level_values("Date"), own, strict=True))
        for (day, rating), (end, following) in zip(
            spells, [*spells[1:], (rows.Date.max(), None)], strict=True
        ):
            days[rating] += (end - day).days
            changes[rating, following] += rating != following
        for first, last in itertools.pairwise(edges):
            if before := [rating for day, rating in spells if day <= first]:
                during = [before[-1], *(rating for day, rating in spells if first < day <= last)]
                cohorts[
                    before[-1], next((each for each in during if each in ("D", "NR")), during[-1])
                ] += 1
    grades, states = found["grades"], found["states"]
    assert grades == ["AAA", "AA+", "A+", "BBB+", "BB+", "B+", "CCC+"]
    for method, counts in (("cohort", cohorts), ("duration", changes)):
        assert found[method]["counts"] == [[counts[a, b] for b in states] for a in grades]
        assert found[method]["withdrawn"] == [counts[a, "NR"] for a in grades]
    assert_allclose(found["duration"]["at_risk"], [days[a] / 365.25 for a in grades], rtol=1e-3)
    written = pd.read_csv("m.csv").query("method == 'cohort' and figure == 'probability'")
    assert_allclose(written[states], found["cohort"]["probability"])


def test_the_intervals_cover_the_chain_that_made_the_ratings():
    generator = np.array([[-0.2, 0.19, 0.01], [0.15, -0.3, 0.15], [0, 0, 0]])
    truth, covered = linalg.expm(2 * generator)[:2], []
    for seed in range(12):
        random, rows = np.random.default_rng(seed), []
        for firm in range(300):
            time, state, leaves = 0.0, firm % 2, random.exponential(20)
            while time < min(leaves, 6):
                rows.append((firm, time, "ABD"[state]))
                if state == 2:
                    break
                time += random.exponential(-1 / generator[state, state])
                state = random.choice(3, p=generator[state].clip(0) / -generator[state, state])
            else:
                rows.append((firm, leaves, "NR"))
        dated = history(*rows).assign(
            date=lambda each: (
                pd.Timestamp("2000-01-01")
                + pd.to_timedelta((365.25 * each.date).round().clip(upper=4000), "D")
            )
        )
        found = obligor.migrate(dated, horizon=2, level=0.9, until="2006-01-01").duration
        covered.append((found["low"] <= truth) & (truth <= found["high"]))
    assert 0.8 <= np.mean(covered) <= 0.98


def test_a_scored_panel_censors_firms_that_leave_and_counts_its_defaults(data):
    panel = pd.read_csv(
        data / "us_panel.csv.gz", usecols=["firm_id", "year", "default", "equity_vol"]
    )
    panel = (
        panel.assign(pd=(panel.equity_vol / 10).clip(upper=0.9)).drop(columns="equity_vol").dropna()
    )
    scale = pd.DataFrame({"rating": ["calm", "wild"], "max_pd": [0.05, 1]})
    found = obligor.migrate(panel, scale=scale, method="cohort").cohort
    panel["rating"] = np.where(panel.pd > 0.05, "wild", "calm")
    pairs = panel.merge(panel.assign(year=panel.year - 1), "left", ["firm_id", "year"]).query(
        "year < 2018"
    )
    counts = pd.crosstab(pairs.rating_x, pairs.rating_y.mask(pairs.default_x == 1, "x").fillna("y"))
    assert (
        np.column_stack([found["counts"], found["withdrawn"]]).tolist()
        == counts.to_numpy().tolist()
    )


def test_nights_give_what_their_rows_give_as_a_panel(tmp_path, monkeypatch):
    monkeypatch.setattr("obligor.nightly.page.write_night_page", lambda *_: None)
    random, nights = np.random.default_rng(0), []
    for date in ("2025-06-30", "2025-09-30", "2025-12-31", "2026-03-31"):
        rows = pd.DataFrame(
            {
                "firm_id": range(200),
                "pd": random.choice([0.001, 0.01, 0.07, np.nan], 200),
                "in_default": random.random(200) < 0.05,
            }
        )
        rows.sample(frac=0.9, random_state=random).to_csv(tmp_path / "in.csv", index=False)
        config = {"input": tmp_path / "in.csv", "output": tmp_path / "nights", "pd_from": "column"}
        nights.append(pd.read_parquet(obligor.run(config, date).data).assign(date=date))
    panel = pd.concat(nights).dropna(subset="rating")[["firm_id", "date", "rating"]]
    found, expected = (obligor.migrate(each, horizon=0.25) for each in (tmp_path / "nights", panel))
    assert (found.grades, found.cohort) == (expected.grades, expected.cohort)
    assert found.duration["counts"] == expected.duration["counts"]
    assert sum(found.cohort["at_risk"]) + sum(found.cohort["withdrawn"]) == len(
        panel.query("rating != 'D' and date < '2026'")
    )


@pytest.mark.parametrize(
    ("ratings", "options", "grades"),
    [
        (["10", "2", "3+", "3"], {}, ["2", "3+", "3", "10"]),
        (["Baa3", "Aa1", "Baa3 (neg)", "WR"], {}, ["Aa1", "Baa3"]),
        (
            ["weak", "strong", "Weak", "default"],
            {"grades": ["strong", "fair", "weak"]},
            ["strong", "weak"],
        ),
        (["E", "D", "A", "default"], {"grades": list("ABCDE")}, list("ADE")),
    ],
)
def test_the_order_of_the_grades(ratings, options, grades):
    rows = pd.DataFrame({"firm_id": 1, "year": range(2020, 2024), "rating": ratings})
    assert obligor.migrate(rows, **options).grades == grades


@pytest.mark.parametrize(
    ("rows", "options", "phrase"),
    [
        ([(1, "2025-01-01", "good"), (1, "2026-01-01", "bad")], {}, "--grades"),
        ([(1, "2025-01-01", "A"), (2, "2025-01-01", "B")], {}, "at least two dates"),
        (
            [(1, "2025-01-01", "A"), (1, "2025-03-01", "B")],
            {"method": "cohort"},
            "shorter --horizon",
        ),
        (
            [(1, "2025-01-01", "A"), (1, "2026-01-01", "B")],
            {"grades": ["A"]},
            "'B', which the scale lacks",
        ),
        ([(1, "2025-01-01", "NR"), (1, "2026-01-01", "D")], {}, "0 grades"),
        ([(1, "2025-01-01", "A")], {"horizon": 0}, "--horizon"),
    ],
)
def test_ratings_that_give_no_matrix(rows, options, phrase):
    with pytest.raises(obligor.InputError, match=phrase):
        obligor.migrate(history(*rows), **options)
