"""The checks that follow a firm through time, on bare arrays."""

import numpy as np
import pytest

from obligor.columns.panels import after_default, jumps, usual_step

NAN = np.nan


def month_ends(count, months):
    return (np.datetime64("2016-02") + months * np.arange(count)).astype("M8[D]") - 1


def marked(check, values, months=12):
    """Return the rows that a check marks in one firm's history, which it is given shuffled."""
    order = np.random.default_rng(0).permutation(len(values))
    days, values = month_ends(len(values), months)[order], np.array(values, float)[order]
    return sorted(order[check(np.zeros(len(values), np.int64), days, values)])


@pytest.mark.parametrize(
    ("labels", "months", "repeats"),
    [
        ([0, 1, 1, 1], 12, [2, 3]),
        ([1, 0, 1, 1], 12, [3]),
        ([1, NAN, 1], 12, [2]),
        ([1, NAN, NAN, NAN, NAN, 1], 12, []),
        ([0, 1, 1, 1, 1], 3, []),
        ([0, 1, 1, 1, 1, 1, 1], 3, [5, 6]),
        ([1] * 13, 1, [12]),
        ([], 12, []),
    ],
)
def test_one_default_explains_a_year_of_labels(labels, months, repeats):
    assert marked(after_default, labels, months) == repeats


def test_loans_of_one_date_other_firms_and_unknown_rows_are_no_repeats():
    firms = np.array([0, 0, 0, 0, 0, 1, -1, -1, 1])
    years = ["2016", "2016", "2016", "2017", "2017", "2018", "2016", "2017", "NaT"]
    labels = np.array([1, 0, 1, 1, 0, 1, 1, 1, 1.0])
    assert np.flatnonzero(after_default(firms, np.array(years, "M8[D]"), labels)).tolist() == [3]


@pytest.mark.parametrize("months", [1, 3, 6, 12, 24])
def test_the_usual_step_ignores_loans_and_gaps(months):
    days = np.delete(month_ends(9, months), 4).repeat(3)[::-1]
    assert usual_step(np.zeros(len(days), np.int64), days) == months / 12


def test_firms_with_one_date_each_have_no_step():
    assert usual_step(np.arange(3), month_ends(3, 12)) is None


@pytest.mark.parametrize(
    ("sizes", "off"),
    [
        ([5, 6, 7000, 8], [2]),
        ([5, 6, 0.007, 0.006, 8, 9], [2, 3]),
        ([5e6, 6, 7], [0]),
        ([5, NAN, 0, 5000], [0, 3]),
        ([1, 40, 1600, 64000], []),
        ([], []),
    ],
)
def test_the_rows_off_a_firms_common_level_are_jumps(sizes, off):
    assert marked(jumps, sizes) == off


def test_neither_firms_nor_the_rows_of_a_single_date_jump_between_each_other():
    days = month_ends(2, 12)[[0, 1, 0, 1, 0, 0]]
    sizes = np.array([1, 1, 1000, 1000, 1, 1000.0])
    assert not jumps(np.array([0, 0, 1, 1, 2, 2]), days, sizes).any()
