import _thread
import pickle
import signal
import tracemalloc
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning
from sklearn.kernel_approximation import Nystroem
from sklearn.svm import SVC, LinearSVC
from sklearn.utils.estimator_checks import check_estimator

from obligor import AdditiveSVM, DeviceError, InputError, KernelSVM
from obligor_kernels.cpu import pairs
from obligor_kernels.svm import exact
from tests.support import sized
from tests.support.datasets import haerdle, noisy_classes, polish_ranks

DEFINITE = ["linear", "rbf", "anisotropic", "poly", "laplace"]
pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


def gram(kernel, x, gamma, weights=None):
    if kernel == "anisotropic":
        inverse = np.linalg.pinv(np.cov(x.T, fweights=weights), rcond=1e-12)
        cross = x @ inverse @ x.T
        return np.exp((2 * cross - np.add.outer(np.diag(cross), np.diag(cross))) / (2 * 2.0**2))
    return {
        "linear": lambda: x @ x.T,
        "rbf": lambda: np.exp(-gamma * cdist(x, x, "sqeuclidean")),
        "poly": lambda: (gamma * x @ x.T + 1) ** 3,
        "sigmoid": lambda: np.tanh(gamma * x @ x.T + 1),
        "laplace": lambda: np.exp(-gamma * cdist(x, x)),
    }[kernel]()


def dual_objective(model, matrix):
    beta = model.dual_coef_[0]
    return beta @ matrix[np.ix_(model.support_, model.support_)] @ beta / 2 - abs(beta).sum()


def assert_optimal(model, matrix, y, costs):
    signs, beta = np.where(y > 0, 1, -1), np.zeros(len(y))
    beta[model.support_] = model.dual_coef_[0]
    margins, share = signs * (matrix @ beta + model.intercept_), beta * signs / costs
    assert abs(beta.sum()) < 1e-9
    assert 0 <= share.min() <= share.max() <= 1 + 1e-12
    assert (margins[share < 1 - 1e-12] > 1 - model.tol).all()
    assert (margins[share > 0] < 1 + model.tol).all()


@pytest.fixture(params=["made up", "Polish", "Härdle"])
def sample(request):
    if request.param == "made up":
        return noisy_classes(1101, 8)
    return (polish_ranks if request.param == "Polish" else haerdle)(request.getfixturevalue("data"))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("kernel", DEFINITE)
@pytest.mark.thorough
def test_the_solution_is_libsvms(sample, kernel, weighted):
    x, y = sample
    weights = np.random.default_rng(0).integers(1, 4, len(y)) if weighted else None
    gamma, balance = 1 / x.shape[1], "balanced" if weighted else None
    matrix = gram(kernel, x, gamma, weights)
    # SVC's own "balanced" counts each row once, whatever its weight.
    classes, rows = np.unique(np.repeat(y, weights if weighted else 1), return_counts=True)
    by_class = dict(zip(classes, rows.mean() / rows, strict=True)) if weighted else None
    libsvm = SVC(kernel="precomputed", class_weight=by_class, tol=1e-5).fit(matrix, y, weights)
    expected = libsvm.decision_function(matrix)
    errors = []
    for tolerance in (1e-3, 1e-6):
        ours = KernelSVM(kernel, 1, gamma, balance, "exact", coef0=1, tol=tolerance)
        objective = dual_objective(ours.fit(x, y, weights), matrix)
        assert objective == pytest.approx(dual_objective(libsvm, matrix), rel=1e-4)
        assert objective == pytest.approx(ours.objective_, rel=1e-5)
        costs = ours.class_weight_[(y > 0).astype(int)] * (1 if weights is None else weights)
        assert_optimal(ours, matrix, y, costs)
        errors.append(abs(ours.decision_function(x) - expected).max())
    assert errors[0] < 1e-2
    assert errors[1] < max(errors[0], 1e-4)  # LIBSVM itself holds its kernel in float32


def test_a_small_working_set_with_shrinking(device, backend, monkeypatch):
    monkeypatch.setattr(type(backend), "trifling_rows", 0)
    x, y = noisy_classes(sized(700, 37), 3)
    ours = KernelSVM(gamma=0.5, device=device, memory_mb=sized(0.01, 0.0006)).fit(x, y)
    libsvm, matrix = SVC(gamma=0.5, tol=1e-5).fit(x, y), gram("rbf", x, 0.5)
    assert dual_objective(ours, matrix) == pytest.approx(dual_objective(libsvm, matrix), rel=1e-4)
    assert_allclose(ours.decision_function(x), libsvm.decision_function(x), atol=1e-2)


@pytest.mark.parametrize("seed", range(6))
def test_any_balance_of_costs_ends_at_the_optimum(seed):
    random = np.random.default_rng(seed)
    x, y = noisy_classes(600, int(random.integers(2, 30)), seed)
    costs, gamma = 10 ** random.uniform(-1, 2, 2), 1 / x.shape[1]
    ours = KernelSVM(gamma=gamma, class_weight=dict(enumerate(costs)), memory_mb=0.02).fit(x, y)
    assert_optimal(ours, gram("rbf", x, gamma), y, costs[y])


@pytest.mark.parametrize(("gamma", "is_warm"), [(0.05, True), (20, False)])
def test_a_warm_start_is_for_fits_whose_vectors_are_at_their_bounds(monkeypatch, gamma, is_warm):
    monkeypatch.setattr(exact, "WARM_START_ABOVE", 500)
    with mock.patch.object(exact._Solver, "start_from") as start_from:
        KernelSVM(gamma=gamma, class_weight="balanced").fit(*noisy_classes(2000))
    assert start_from.called == is_warm


def test_an_indefinite_kernel_meets_the_optimality_conditions(sample):
    x, y = sample
    assert_optimal(
        KernelSVM("sigmoid", gamma=0.2, coef0=1).fit(x, y), gram("sigmoid", x, 0.2), y, 1
    )


def test_the_grades_of_haerdle_moro_and_schaefer(data):
    x, y = haerdle(data)
    scores = KernelSVM("anisotropic", C=1, radius=2).fit(x, y).decision_function(x)
    grades = [y[scores < -0.0115] > 0, y[scores > 0.0115] > 0]
    assert [(len(grade), round(grade.mean(), 2)) for grade in grades] == [(41, 0.22), (42, 0.79)]


@pytest.mark.thorough
def test_scoring_thirty_thousand_support_vectors():
    # So large a fit would take LIBSVM minutes, so it is handed ours to score.
    x, y = noisy_classes(61_000, 7)
    fitted = KernelSVM(gamma=1 / 7, class_weight="balanced").fit(x, y)
    libsvm = SVC(gamma=1 / 7).fit(x[:50], y[:50])
    order = np.argsort(y[fitted.support_], kind="stable")
    libsvm.support_ = fitted.support_[order].astype("i4")
    libsvm.support_vectors_ = fitted.support_vectors_[order]
    libsvm.dual_coef_, libsvm.intercept_ = fitted.dual_coef_[:, order].copy(), fitted.intercept_
    libsvm._dual_coef_, libsvm._intercept_ = -libsvm.dual_coef_, -libsvm.intercept_
    libsvm._n_support = np.bincount(y[fitted.support_]).astype("i4")
    assert len(libsvm.support_) >= 30_000
    new = noisy_classes(500, 7, seed=1)[0]
    expected = libsvm.decision_function(new)
    single, double = (
        KernelSVM.from_svc(libsvm, dtype=d).decision_function(new) for d in ("float32", "float64")
    )
    assert 1e-8 < abs(single - expected).max() < 2e-4
    assert abs(double - expected).max() < 1e-9


@pytest.mark.parametrize("kernel", ["linear", "rbf", "poly", "sigmoid"])
def test_importing_an_svc(device, kernel):
    x, y = noisy_classes(sized(300, 30))
    frame, labels = pd.DataFrame(x + 3, columns=list("abcde")), np.array(["good", "bad"])[y]
    svc = SVC(kernel=kernel, coef0=0.5, degree=2).fit(frame, labels)
    ours = pickle.loads(pickle.dumps(KernelSVM.from_svc(svc, dtype="float64", device=device)))
    assert_allclose(ours.decision_function(frame), svc.decision_function(frame), atol=1e-9)
    assert list(ours.predict(frame)) == list(svc.predict(frame))


def test_what_can_be_imported():
    x, y = noisy_classes(60)
    from_sparse = KernelSVM.from_svc(SVC().fit(sparse.csr_matrix(x), y))
    assert_allclose(
        from_sparse.decision_function(x), SVC().fit(x, y).decision_function(x), atol=1e-4
    )
    for svc, message in ((SVC(), "fitted SVC"), (SVC().fit(x, np.arange(60) % 3), "3 classes")):
        with pytest.raises(InputError, match=message):
            KernelSVM.from_svc(svc)


@pytest.mark.parametrize(
    "model",
    [KernelSVM(), KernelSVM(solver="nystrom"), KernelSVM("linear", solver="primal"), AdditiveSVM()],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.thorough
def test_scikit_learns_checks(model):
    results = check_estimator(model, on_fail=None)
    assert {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"} == {}


def test_neither_row_order_nor_threads_change_the_model():
    x, y = noisy_classes(3000)
    order = np.random.default_rng(0).permutation(len(y))
    one, other = KernelSVM(threads=1).fit(x, y), KernelSVM(threads=3).fit(x[order], y[order])
    assert one.objective_ == other.objective_
    assert sorted(order[other.support_]) == list(one.support_)


def test_nystrom_with_every_row_a_landmark_is_the_exact_solution(device):
    x, y = noisy_classes(sized(300, 14), 2)
    ours = KernelSVM(gamma=1.0, solver="nystrom", device=device, tol=sized(1e-4, 1e-3)).fit(x, y)
    assert_allclose(
        ours.decision_function(x),
        SVC(gamma=1.0, tol=1e-6).fit(x, y).decision_function(x),
        atol=1e-2,
    )


def test_nystrom_is_liblinear_on_the_same_landmarks(monkeypatch):
    monkeypatch.setattr("obligor_kernels.svm.primal.WARM_START_ABOVE", 5000)
    x, y = noisy_classes(20_000)
    ours = KernelSVM(
        "rbf", 1, 0.2, "balanced", "nystrom", landmarks=40, loss="squared_hinge", tol=1e-5
    )
    ours.fit(x, y)
    features = Nystroem(gamma=0.2, n_components=40).fit(ours.support_vectors_).transform(x)
    liblinear = LinearSVC(class_weight="balanced", intercept_scaling=100, tol=1e-9).fit(features, y)
    assert_allclose(ours.decision_function(x), liblinear.decision_function(features), atol=1e-3)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
def test_the_primal_linear_svm(device, loss):
    x, y = noisy_classes(800)
    weights = np.random.default_rng(0).uniform(0, 2, len(y))
    ours = KernelSVM("linear", solver="primal", loss=loss, tol=1e-4, device=device).fit(
        x + 5, y, weights
    )
    peer = (
        SVC(kernel="linear", tol=1e-5)
        if loss == "hinge"
        else LinearSVC(intercept_scaling=1e3, tol=1e-10)
    )
    peer.fit(x, y, weights)
    assert_allclose(ours.coef_, peer.coef_, atol=3e-3)
    assert_allclose(ours.decision_function(x[:20] + 5), peer.decision_function(x[:20]), atol=1e-2)


def test_auto_picks_by_size_and_says_so(monkeypatch, capsys):
    monkeypatch.setattr("obligor.models.svm.kernel.EXACT_UP_TO", 100)
    monkeypatch.setattr("obligor.models.svm.kernel.EXACT_LINEAR_UP_TO", 100)
    cases = [("rbf", 100), ("rbf", 101), ("linear", 101)]
    taken = [KernelSVM(k, verbose=True).fit(*noisy_classes(rows)).solver_ for k, rows in cases]
    assert taken == ["exact", "nystrom", "primal"]
    assert "nystrom solver" in capsys.readouterr().out


@pytest.mark.parametrize(("solver", "rows"), [("exact", 8000), ("nystrom", 60_000)])
def test_the_memory_budget_holds(solver, rows):
    x, y = noisy_classes(rows, 3)
    model = KernelSVM(solver=solver, memory_mb=0.5, landmarks=100)
    model.fit(x[:200], y[:200])
    tracemalloc.start()
    model.fit(x, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20 + 45 * 8 * rows  # the features alone would be 100 numbers a row
    with pytest.raises(InputError, match="need memory_mb=46"):
        KernelSVM(solver="nystrom", memory_mb=1, landmarks=1000).fit(x, y)


def test_money_units_with_a_polynomial_kernel_warn():
    x, y = noisy_classes(200)
    with pytest.warns(ConvergenceWarning, match="Standardise"):
        model = KernelSVM("poly", gamma=1).fit(np.exp(x) * 1e6, y)
    assert np.isfinite(model.decision_function(np.exp(x) * 1e6)).all()


def test_a_large_c_with_outliers_ends_with_finite_scores():
    x, y = noisy_classes(300)
    x[:3] *= 1e7
    with pytest.warns(ConvergenceWarning, match="lower C"):
        model = KernelSVM("linear", C=1e9, max_iter=200_000).fit(x, y)
    assert np.isfinite(model.decision_function(x)).all()
    assert KernelSVM(C=1e6, gamma=1).fit(x, y).score(x, y) == 1


@pytest.mark.parametrize("solver", ["exact", "nystrom"])
@pytest.mark.parametrize("kernel", [*DEFINITE, "sigmoid"])
def test_overflow_names_the_remedy(kernel, solver):
    x, y = noisy_classes(50)
    with pytest.raises(InputError, match="Standardise"):
        KernelSVM(kernel, gamma=1, solver=solver).fit(x * 1e200, y)


def test_scoring_far_out_of_range():
    x, y = noisy_classes(50)
    rbf = KernelSVM().fit(x, y)
    assert_allclose(rbf.decision_function(x[:2] * 1e60), rbf.intercept_[0])
    with pytest.raises(InputError, match="overflow"):
        KernelSVM("poly").fit(x, y).decision_function(x * 1e200)


@pytest.mark.parametrize("kernel", DEFINITE)
def test_columns_that_add_nothing(kernel):
    x, y = noisy_classes(200, 2)
    extra = [x @ [1, 2]] if kernel == "anisotropic" else []  # makes the covariance singular
    wide = np.column_stack([x, np.full(200, 0 if kernel == "poly" else 0.1), *extra])
    plain, padded = (
        KernelSVM(kernel, gamma=0.5, tol=1e-6).fit(z, y).decision_function(z) for z in (x, wide)
    )
    assert_allclose(padded, plain, atol=1e-3)


@pytest.mark.parametrize("solver", ["exact", "nystrom"])
@pytest.mark.parametrize("kernel", DEFINITE)
def test_nothing_but_constants(kernel, solver):
    model = KernelSVM(kernel, solver=solver).fit(np.zeros((5, 2)), [0, 0, 0, 1, 1])
    assert_allclose(model.decision_function(np.zeros((1, 2))), -1, atol=1e-2)


def test_duplicates_with_opposite_labels_and_zero_weights():
    x, y = noisy_classes(150)
    x, y = np.vstack([x, x[:60], x[:20]]), np.r_[y, 1 - y[:60], y[:20]]
    weights = np.arange(len(y)) % 3
    ours = KernelSVM(gamma=0.3).fit(x, y, weights)
    libsvm = SVC(gamma=0.3, tol=1e-6).fit(x[weights > 0], y[weights > 0], weights[weights > 0])
    assert_allclose(ours.decision_function(x), libsvm.decision_function(x), atol=1e-2)
    assert (abs(ours.dual_coef_[0]) <= weights[ours.support_] + 1e-12).all()


@pytest.mark.parametrize(
    ("parameters", "change", "message"),
    [
        ({}, {"y": np.ones(40)}, "one class"),
        ({}, {"sample_weight": noisy_classes(40)[1]}, "one class"),
        ({}, {"sample_weight": -np.ones(40)}, "negative"),
        ({}, {"X": np.full((40, 2), np.nan)}, "NaN"),
        ({}, {"X": np.full((40, 2), np.inf)}, "infinity"),
        ({"C": 0}, {}, "C must be"),
        ({"gamma": "big"}, {}, "gamma"),
        ({"kernel": "rfb"}, {}, "choose from"),
        ({"solver": "primal"}, {}, "nystrom"),
        ({"solver": "exact", "loss": "squared_hinge"}, {}, "hinge loss only"),
    ],
)
def test_unusable_input(parameters, change, message):
    x, y = noisy_classes(40)
    with pytest.raises(ValueError, match=message):
        KernelSVM(**parameters).fit(**{"X": x, "y": y} | change)


def test_cuml_needs_a_gpu():
    with pytest.raises(DeviceError, match="needs a GPU"):
        KernelSVM(solver="cuml", device="cpu").fit(*noisy_classes(40))


@pytest.mark.parametrize("solver", ["exact", "nystrom"])
@pytest.mark.thorough
def test_ctrl_c_is_heard_after_one_small_task(monkeypatch, solver):
    tasks, loop = [], pairs._sum_tiles

    def interrupt_the_first(start, stop, tile, kernel, targets, centres, *more):
        tasks.append((stop - start) * tile.coordinates.size * len(centres))
        loop(start, stop, tile, kernel, targets, centres, *more)
        _thread.interrupt_main()

    monkeypatch.setattr(pairs, "_sum_tiles", interrupt_the_first)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts deaf to it
    with pytest.raises(KeyboardInterrupt):
        KernelSVM(solver=solver, threads=1).fit(*noisy_classes(90_000))
    assert len(tasks) == 1
    assert tasks[0] <= pairs.TASK_WORK


@pytest.mark.parametrize("cost", [0.1, 1, 300])
def test_a_warm_start_ends_at_libsvms_answer(monkeypatch, cost):
    monkeypatch.setattr("obligor_kernels.svm.exact.WARM_START_ABOVE", 500)
    monkeypatch.setattr("obligor_kernels.svm.exact.MOST_FREE", 2)
    random = np.random.default_rng(0)
    x = random.standard_normal((1500, 3))
    y = x[:, 0] + x[:, 1] ** 2 + random.logistic(size=1500) > 2
    same = {"C": cost, "gamma": 0.2, "class_weight": "balanced", "tol": 1e-5}
    ours = KernelSVM(solver="exact", dtype="float64", device="cpu", **same).fit(x, y)
    expected = SVC(**same).fit(x, y).decision_function(x)
    np.testing.assert_allclose(ours.decision_function(x), expected, atol=5e-3)
