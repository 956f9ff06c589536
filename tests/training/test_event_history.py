import numpy as np
import pytest

from obligor.training.event_history import event_history

NAN = np.nan


def events(*rows):
    firms, years, defaults = np.array(rows, float).T
    return event_history(firms.astype(int), years, defaults)


def test_a_default_an_exit_and_the_end_of_the_data():
    found = events(
        *[(0, 2001, 0), (0, 2002, 0), (0, 2003, 1)],
        *[(1, 2001, 0), (1, 2002, 0)],
        *[(2, 2002, 0), (2, 2003, 0), (2, 2004, 0)],
    )
    expected = {
        found.default_in: [0, 1, NAN, 0, NAN, 0, 0, NAN],
        found.leaves_in: [0, NAN, NAN, 1, NAN, 0, NAN, NAN],
        found.default_within: [0, 1, 1, 0, 0, 0, 0, NAN],
    }
    for question, answers in expected.items():
        np.testing.assert_equal(question(2), answers)


def test_a_late_default_counts_only_if_a_survivor_would_too():
    found = events((0, 2003, 0), (0, 2004, 1), (1, 2003, 0), (1, 2004, 0))
    assert np.isnan(found.default_within(3)).all()


def within(history, year, years, final):
    """A firm's years one by one."""
    if year + years - 1 > final:
        return NAN
    labels = (history[each] for each in range(year, year + years) if each in history)
    return next((label for label in labels if label != 0), 0)


@pytest.mark.parametrize("seed", range(5))
def test_against_a_plain_loop_on_a_shuffled_panel_with_gaps(seed):
    random = np.random.default_rng(seed)
    firms, years = np.nonzero(random.random((40, 9)) < 0.7)
    labels = random.choice([0, 1, NAN], len(firms), p=[0.85, 0.1, 0.05])
    firms, years, labels = (
        v[np.random.default_rng(0).permutation(len(v))] for v in (firms, years, labels)
    )
    histories = {f: dict(zip(years[firms == f], labels[firms == f], strict=True)) for f in firms}
    found = event_history(firms, years.astype(float), labels)
    for horizon in (1, 2, 5):
        expected = [within(histories[f], y, horizon, 8) for f, y in zip(firms, years, strict=True)]
        np.testing.assert_equal(found.default_within(horizon), expected)
