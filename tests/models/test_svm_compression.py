import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.exceptions import NotFittedError
from sklearn.metrics import roc_auc_score
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.svm import SVC

import obligor
from obligor import InputError, KernelSVM, ObligorWarning
from obligor.models.svm import compression
from obligor.system.devices import choose_backend
from tests.support import sized
from tests.support.datasets import noisy_classes

X, Y = noisy_classes(3000, 3)
NEW = noisy_classes(4000, 3, seed=1)[0]


def distance(one, other, rows=NEW):
    return np.sqrt(np.mean((one.decision_function(rows) - other.decision_function(rows)) ** 2))


@pytest.fixture(scope="module")
def rbf():
    return KernelSVM(class_weight="balanced", device="cpu").fit(X, Y)


@pytest.mark.parametrize(
    ("parameters", "tolerance"),
    [
        ({"kernel": "rbf"}, 0.01),
        ({"kernel": "rbf", "C": 100, "dtype": "float64"}, 0.03),
        ({"kernel": "rbf", "solver": "nystrom"}, 0.01),
        ({"kernel": "anisotropic"}, 0.01),
        ({"kernel": "poly", "coef0": 1}, 0.01),
        ({"kernel": "sigmoid", "gamma": 0.1, "coef0": -1}, 0.01),
        ({"kernel": "laplace"}, 0.1),
    ],
    ids=str,
)
def test_the_reported_error_holds_on_new_rows(parameters, tolerance):
    whole = KernelSVM(class_weight="balanced", **parameters).fit(X, Y)
    smaller = whole.compress(noisy_classes(3000, 3, seed=2)[0], tolerance)
    reached = smaller.compression_
    assert reached.vectors == len(smaller.support_vectors_) < len(whole.support_vectors_) / 2
    assert reached.error <= min(tolerance, reached.largest_error)
    assert (reached.vectors_before, reached.checked_rows) == (len(whole.support_vectors_), 750)
    assert distance(smaller, whole) < 2 * tolerance  # a few far rows make most of the error
    assert cdist(smaller.support_vectors_, whole.support_vectors_).min(axis=1).max() == 0


@pytest.mark.parametrize("seed", range(4))
def test_on_bounded_features_the_reported_error_is_that_of_new_rows(seed):
    random = np.random.default_rng(seed)
    x, new = random.random((2, 4000, random.integers(2, 5)))
    y = np.sin(5 * x[:, 0]) + x[:, 1] + random.logistic(size=len(x)) / 2 > 1
    whole, tolerance = KernelSVM().fit(x, y), 10 ** random.uniform(-2.5, -1.3)
    smaller = whole.compress(x, tolerance)
    assert distance(smaller, whole, new) == pytest.approx(smaller.compression_.error, rel=0.35)
    assert distance(smaller, whole, new) < 1.2 * tolerance


def test_on_either_device_the_attributes_give_libsvms_scores(device, monkeypatch):
    monkeypatch.setattr(compression, "FEWEST_ROWS", 8)
    monkeypatch.setattr("obligor_kernels.svm.compression.FIRST_COUNT", 7)
    random = np.random.default_rng(0)
    x = random.random((sized(403, 27), sized(2, 1)))
    svc = SVC(gamma=2).fit(x, x[:, 0] + random.standard_normal(len(x)) > 0.5)
    rows = choose_backend(device).asarray(x)
    smaller = KernelSVM.from_svc(svc, device=device).compress(rows, 0.01)
    assert smaller.compression_.vectors < len(svc.support_) / 2
    values = pairwise_kernels(smaller.support_vectors_, x, "rbf", gamma=2)
    scores = smaller.dual_coef_[0] @ values + smaller.intercept_
    assert_allclose(smaller.decision_function(x), scores, atol=5e-4)
    assert np.sqrt(np.mean((scores - svc.decision_function(x)) ** 2)) < 0.01


def test_the_error_is_measured_on_rows_that_took_no_part(rbf, monkeypatch):
    seen, approximate = [], compression.approximate

    def watched(backend, whole, rows, *more):
        seen.append(rows)
        return approximate(backend, whole, rows, *more)

    monkeypatch.setattr(compression, "approximate", watched)
    smaller = rbf.compress(np.vstack([X, X, X[:100]]))
    [(candidates, fitting, checking)] = seen
    assert cdist(checking, np.vstack([candidates, fitting])).min() > 0
    assert smaller.compression_.error == pytest.approx(distance(smaller, rbf, checking), rel=0.01)


def test_a_polynomial_needs_one_vector_for_each_of_its_terms():
    whole = KernelSVM("poly", degree=2, coef0=1, dtype="float64").fit(X, Y)
    smaller = whole.compress(X, 1e-6)
    assert smaller.compression_.vectors == 10
    assert distance(smaller, whole) < 1e-6


def test_a_linear_model_is_as_small_as_can_be():
    whole = KernelSVM("linear").fit(X[:300], Y[:300])
    smaller = whole.compress(X)
    assert smaller.compression_[1:4] == (1, 1, 0)
    assert_array_equal(smaller.coef_, whole.coef_)


def test_a_tighter_tolerance_takes_more_vectors(rbf):
    vectors = [rbf.compress(X, tolerance).compression_.vectors for tolerance in (1e3, 0.1, 0.01)]
    assert 1 == vectors[0] < vectors[1] < vectors[2]


def test_the_copy_is_independent_repeatable_and_can_be_pickled(rbf):
    before, smaller = rbf.decision_function(NEW), rbf.compress(X)
    assert_array_equal(rbf.decision_function(NEW), before)
    assert not hasattr(rbf, "compression_")
    assert not hasattr(smaller, "support_")
    for same in (pickle.loads(pickle.dumps(smaller)), rbf.compress(X[::-1])):
        assert same.compression_ == smaller.compression_
        assert distance(same, smaller) == 0
    assert_allclose(smaller.decision_function(X[:1] + 100), rbf.intercept_)
    assert not hasattr(smaller.fit(X[:100], Y[:100]), "compression_")


@pytest.mark.parametrize(
    ("parameters", "rows", "message"),
    [
        ({"kernel": "laplace"}, X[:300], "needs a tolerance of 0"),
        ({"gamma": 1e4}, X[:300], "needs a tolerance of 0"),
        ({"memory_mb": 0.001}, X[:300], r"\(4 vectors\)"),
        ({}, X[:39].repeat(5, axis=0), "39 distinct rows"),
    ],
)
def test_a_model_that_cannot_meet_the_tolerance_stays_whole(parameters, rows, message):
    whole = KernelSVM(**parameters).fit(X[:300], Y[:300])
    with pytest.warns(ObligorWarning, match=message):
        same = whole.compress(rows, 1e-4)
    assert same.compression_.vectors == same.compression_.vectors_before
    assert distance(same, whole) == same.compression_.error == 0


def test_unusable_input(rbf):
    for tolerance in (0, -1, np.nan, "small"):
        with pytest.raises(InputError, match="tolerance must be"):
            rbf.compress(X, tolerance)
    for rows, message in ((X[:, :2], "3 features"), (X * np.nan, "NaN")):
        with pytest.raises(ValueError, match=message):
            rbf.compress(rows)
    with pytest.raises(NotFittedError):
        KernelSVM().compress(X)
    with pytest.raises(InputError, match="overflows"):
        KernelSVM("poly").fit(X[:200], Y[:200]).compress(X * 1e200)


@pytest.fixture(scope="module")
def firms():
    x, y = noisy_classes(2400, 2)
    columns = {"a": x[:, 0], "b": x[:, 1], "default": y, "firm_id": range(len(y))}
    return pd.DataFrame(columns | {"region": np.resize(["north", "south"], len(y))})


def test_train_keeps_the_pds_and_its_file_keeps_the_model(firms, tmp_path):
    options = {"kind": "rbf", "features": ["a", "b"], "folds": 2}
    whole, path = obligor.train(firms, **options), tmp_path / "smaller.model"
    smaller = obligor.train(firms, output=path, settings={"compress": 0.01}, **options)
    stored = obligor.load_model(path)
    [reached] = stored.fitted["tables"]["compression"]
    assert "compression" not in whole.fitted["tables"]
    assert reached["vectors_before"] == whole.fitted["tables"]["svm"][0]["centres"]
    assert reached["vectors"] == len(stored.pooled.pipeline.classifier.expansion.centres) < 100
    assert 0 < reached["error"] <= 0.01
    pds = [obligor.score(firms, model=model)["pd"] for model in (whole, smaller, stored)]
    assert_array_equal(pds[2], pds[1])
    assert 0 < np.sqrt(np.mean(np.log(pds[1] / pds[0]) ** 2)) < 0.02
    assert pds[1].mean() == pytest.approx(pds[0].mean(), rel=0.005)


def test_the_command_reports_each_segment_and_each_obstacle(command, firms):
    firms[:800].to_csv("firms.csv", index=False)
    train = ["train", "firms.csv", "-o", "m.model", "--features", "a,b", "--folds", 2]
    by_region = ["--segment", "region", "--tables", "tables"]
    shown = command(*train, "--kind", "rbf", "--set", "compress=0.02", *by_region).out
    assert all(word in shown.split("Compression")[1] for word in ("Error", "Vectors", "south"))
    assert pd.read_csv("tables/compression.csv")["error"].between(1e-4, 0.02).sum() == 3
    assert "not compressed" in command(*train, "--kind", "laplace", "--set", "compress=1e-5").out
    assert command(*train, "--kind", "rbf", "--set", "compress=1").refused("from 0 to 0.5")
    assert command(*train, "--kind", "logit", "--set", "compress=0.01").refused("no setting")


@pytest.mark.thorough
def test_the_us_panel_needs_a_twentieth_of_its_vectors(data):
    from benchmarks.svm import ranked_panel

    (x, y), (test_x, test_y) = ranked_panel(data / "us_panel.csv.gz")
    whole = KernelSVM(gamma="scale", class_weight="balanced").fit(x, y)
    smaller = whole.compress(x)
    assert smaller.compression_.vectors < smaller.compression_.vectors_before / 20
    aurocs = [roc_auc_score(test_y, model.decision_function(test_x)) for model in (whole, smaller)]
    assert aurocs[1] == pytest.approx(aurocs[0], abs=0.001)
