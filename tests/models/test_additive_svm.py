import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from sklearn.svm import SVC

from obligor import AdditiveSVM, InputError
from tests.support import sized
from tests.support.datasets import noisy_classes


def encoded(model, x, intervals):
    """The piecewise-linear encoding, written out."""
    columns = []
    for values, curve in zip(x.T, model.curves_, strict=True):
        places = np.arange(len(curve.knots))
        cuts = np.unique(np.linspace(0, places[-1], intervals + 1).round())
        place = np.interp(values, curve.knots, places)
        columns += [np.interp(place, cuts[k : k + 2], [0, 1]) for k in range(len(cuts) - 1)]
    return np.column_stack(columns)


def test_it_is_the_mean_of_linear_svms_on_encoded_features(device):
    x, y = noisy_classes(sized(600, 45), 2)
    ours = AdditiveSVM(0.3, partitions=(2, 5), tol=1e-4, device=device).fit(x, y)
    designs = [encoded(ours, x, intervals) for intervals in (2, 5)]
    each = [SVC(kernel="linear", C=0.3, tol=1e-5).fit(z, y).decision_function(z) for z in designs]
    assert_allclose(ours.decision_function(x), np.mean(each, axis=0), atol=1e-2)


def test_monotone_curves_are_the_constrained_optimum():
    x, y = noisy_classes(800, 3)
    frame = pd.DataFrame(x, columns=list("abc"))
    ours = AdditiveSVM(monotone={"b": 1, 2: -1}, partitions=[4], loss="squared_hinge", tol=1e-6)
    ours.fit(frame, y)
    z, signs = encoded(ours, x, 4), 2 * y - 1

    def objective(w):
        return w[1:] @ w[1:] / 2 + (np.maximum(1 - signs * (z @ w[1:] + w[0]), 0) ** 2).sum()

    bounds = [(None, None)] * 5 + [(0, None)] * 4 + [(None, 0)] * 4
    best = minimize(objective, np.zeros(13), bounds=bounds, tol=1e-14).x
    assert_allclose(ours.decision_function(frame), z @ best[1:] + best[0], atol=1e-3)
    assert (np.diff(ours.curves_[1].values) >= 0).all()
    assert (np.diff(ours.curves_[2].values) <= 0).all()
    assert (np.diff(AdditiveSVM().fit(x, y).curves_[1].values) < 0).any()


def test_contributions_importances_and_missing_values():
    x, y = noisy_classes(4000, 4)
    x[(y == 1) & (np.arange(4000) % 3 == 0), 2] = np.nan
    x[:, 3] = 1e12
    model = AdditiveSVM().fit(x, y)
    parts = model.contributions(x)
    assert_allclose(parts.sum(axis=1) + model.intercept_, model.decision_function(x), atol=1e-12)
    assert_allclose(
        model.feature_importances_, parts.std(axis=0) / parts.std(axis=0).sum(), atol=1e-12
    )
    assert model.feature_importances_[3] < 1e-12
    assert model.curves_[2].missing > model.curves_[2].values.max() + 1
    middle = model.curves_[0].values[len(model.curves_[0].knots) // 2]
    assert model.curves_[0].missing == pytest.approx(middle)


@pytest.mark.parametrize(
    "parameters",
    [{"monotone": [1]}, {"monotone": {"z": 1}}, {"monotone": [2, 0]}, {"partitions": 5}],
)
def test_unusable_parameters(parameters):
    with pytest.raises(InputError, match=next(iter(parameters))):
        AdditiveSVM(**parameters).fit(*noisy_classes(40, 2))
