import numpy as np
import pytest
from scipy.spatial.distance import cdist

from obligor_kernels.cpu.backend import HOST
from obligor_kernels.curves import Curve, curve_table, each_curve, sum_of_curves
from obligor_kernels.formulas.smo import Dual
from obligor_kernels.pairs import kernel_matrix, weighted_sums
from obligor_kernels.svm.exact import survey, working_set
from obligor_kernels.svm.space import KernelSpace
from tests.support import sized

KERNELS = {
    "rbf": (lambda o: KernelSpace.gaussian(o, 0.1), lambda x, z: np.exp(-0.1 * cdist(x, z) ** 2)),
    "laplace": (lambda o: KernelSpace.laplace(o, 0.3), lambda x, z: np.exp(-0.3 * cdist(x, z))),
    "poly": (lambda o: KernelSpace.polynomial(o, 0.05, 1, 3), lambda x, z: (x @ z.T / 20 + 1) ** 3),
    "tanh": (lambda o: KernelSpace.sigmoid(o, 0.1, -1), lambda x, z: np.tanh(x @ z.T / 10 - 1)),
}


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize(("dtype", "tolerance"), [("f4", 3e-6), ("f8", 1e-13)])
@pytest.mark.parametrize("shape", [(1, 1, 1), (11, 6, 3), sized((131, 39, 17), (9, 7, 4))])
def test_sums_and_matrix_match_scipy(backend, monkeypatch, name, dtype, tolerance, shape):
    monkeypatch.setattr("obligor_kernels.pairs.SMALLEST_PART", 3)
    random = np.random.default_rng(0)
    x, z = (random.standard_normal((rows, shape[2])) for rows in shape[:2])
    weights = random.standard_normal(len(z))
    space, expected = KERNELS[name][0](np.zeros(shape[2])), KERNELS[name][1](x, z)
    targets, centres = (space.points(backend, rows, dtype) for rows in (x, z))
    kernel = space.similarity(centres)
    matrix = backend.to_host(kernel_matrix(backend, kernel, centres, targets))
    sums = backend.to_host(weighted_sums(backend, kernel, targets, centres, weights))
    np.testing.assert_allclose(matrix.T, expected, tolerance, tolerance)
    np.testing.assert_allclose(sums, expected @ weights, tolerance, 10 * tolerance)


@pytest.mark.parametrize("parts", [False, True])
def test_sums_over_many_tiles_of_centres(backend, monkeypatch, parts):
    monkeypatch.setattr("obligor_kernels.pairs.SMALLEST_PART", 20 if parts else 10**6)
    random = np.random.default_rng(0)
    x, z = (random.standard_normal((rows, 2)) for rows in sized((70, 709), (17, 83)))
    weights, (make, exact) = random.standard_normal(len(z)), KERNELS["rbf"]
    targets, centres = (make(np.zeros(2)).points(backend, rows, "f8") for rows in (x, z))
    sums = weighted_sums(backend, make(np.zeros(2)).similarity(centres), targets, centres, weights)
    np.testing.assert_allclose(backend.to_host(sums), exact(x, z) @ weights, 0, 1e-12)


@pytest.mark.parametrize("name", ["rbf", "laplace"])
@pytest.mark.parametrize("count", [5, 6, 7, 16, 17, 47, 48, 49, 101])
def test_wide_points_at_the_edges_of_the_cpus_groups_and_blocks(name, count):
    random = np.random.default_rng(count)
    x, z = (random.standard_normal((rows, 64)) / 3 for rows in (random.integers(1, 200), count))
    weights, (make, exact) = random.standard_normal(count), KERNELS[name]
    targets, centres = (make(np.zeros(64)).points(HOST, rows, "f4") for rows in (x, z))
    kernel = make(np.zeros(64)).similarity(centres)
    np.testing.assert_allclose(kernel_matrix(HOST, kernel, centres, targets), exact(z, x), 3e-6)
    sums = weighted_sums(HOST, kernel, targets, centres, weights)
    np.testing.assert_allclose(sums, exact(x, z) @ weights, 0, 1e-5)


@pytest.mark.parametrize("size", [4, 10, 16])
@pytest.mark.parametrize("share", [0.125, 0.5, 0.875])
def test_a_working_set_has_the_worst_violators_and_no_row_twice(backend, size, share):
    random, rows = np.random.default_rng(size), sized(1501, 19)
    beta, gradient = random.choice([0.0, 0.5, 1.0], rows), random.standard_normal(rows)
    recent = backend.xp.empty(0, np.int64)
    for _ in range(3):
        gradient = random.permutation(gradient)
        dual = Dual(*map(backend.asarray, (beta, gradient, np.zeros(rows), np.ones(rows))))
        found, least, most = (
            survey(backend, dual),
            gradient[beta < 1].min(),
            gradient[beta > 0].max(),
        )
        active = (beta < 1) & (gradient <= most) | (beta > 0) & (gradient >= least)
        assert found[2:] == (least, most, active.sum())
        kept = backend.to_host(recent)[: size // 2]
        members, recent = working_set(backend, found, size, recent, share)
        members = backend.to_host(members)
        assert len(set(members)) == len(members) <= size
        assert set(kept) <= set(members)
        assert {least, most} <= set(gradient[members])


@pytest.mark.parametrize("share", [0.125, 0.5, 0.75])
def test_a_working_set_shares_its_places_as_asked(backend, share):
    random, rows = np.random.default_rng(0), 1501
    beta = random.choice([0.0, 1.0], rows)  # so each row can either rise or fall
    dual = Dual(*map(backend.asarray, (beta, random.random(rows), np.zeros(rows), np.ones(rows))))
    members, _ = working_set(backend, survey(backend, dual), 64, backend.xp.empty(0, "i8"), share)
    assert np.sum(beta[backend.to_host(members)] == 0) == pytest.approx(64 * share, abs=1)


def test_far_points_keep_their_digits(backend):
    x = np.array([[0.0], [1000.0], [1000.5]])
    space = KernelSpace.gaussian(np.zeros(1), 1.0)
    points = space.points(backend, x, "f4")
    matrix = backend.to_host(kernel_matrix(backend, space.similarity(points), points, points))
    np.testing.assert_allclose(matrix, np.exp(-((x - x.T) ** 2)), atol=2e-4)


def test_curves_match_numpy(backend):
    random = np.random.default_rng(1)
    knots = [np.sort(random.standard_normal(count)) for count in (1, 2, 5, 16, 17)]
    curves = [Curve(k, random.standard_normal(len(k)), 7.0) for k in knots]
    columns = 2 * random.standard_normal((len(curves), sized(1001, 43)))
    columns[:, :3], columns[:, 3] = [np.nan, np.inf, -np.inf], [k[-1] for k in knots]
    expected = np.array(
        [np.interp(x, c.knots, c.values) for x, c in zip(columns, curves, strict=True)]
    )
    expected[:, 0] = 7
    table = curve_table(backend, curves)
    np.testing.assert_allclose(
        backend.to_host(each_curve(backend, table, columns)), expected, 0, 1e-13
    )
    total = backend.to_host(sum_of_curves(backend, table, columns))
    np.testing.assert_allclose(total, expected.sum(axis=0), 0, 1e-13)
