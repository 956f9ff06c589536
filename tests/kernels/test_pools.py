import numpy as np
from numpy.testing import assert_allclose
from scipy.special import ndtr

from obligor_kernels.formulas.defaults import Paths
from obligor_kernels.formulas.pools import Knots
from obligor_kernels.pools import knot_sums, pool_moments
from tests.support import sized


def test_the_sums_over_knots_and_over_paths_are_scipys(backend):
    random, size, count = np.random.default_rng(0), sized(1101, 7), sized(2101, 67)
    threshold, loading = random.normal(-2, 1, size), random.uniform(0, 2, size)
    threshold[:3] = -np.inf, np.inf, -1e60
    knots = Knots(threshold, loading, *random.random((2, size)), random.integers(0, 3, size))
    paths = Paths(np.arange(count), random.uniform(0.3, 2, count), random.normal(size=(3, count)))
    weights = random.random((2, count))
    pds = ndtr(np.outer(threshold, paths.scale) - loading[:, None] * paths.factors[knots.sector])
    variances = pds * (1 - pds)
    assert_allclose(
        pool_moments(backend, knots, paths),
        [knots.loss @ pds, knots.squared_loss @ variances],
        rtol=1e-5,
        atol=1e-6,
    )
    assert_allclose(
        knot_sums(backend, knots, paths, weights),
        [pds @ weights[0], variances @ weights[1]],
        rtol=1e-5,
    )
