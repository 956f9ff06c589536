import numpy as np
import pytest
from scipy import special

from obligor_kernels.cpu.columns import read_rows, write_rows
from obligor_kernels.cpu.compiler import cpu_loop
from obligor_kernels.cpu.lanes import DOUBLES
from obligor_kernels.formulas import primitives

EDGES = [0.0, np.inf, -np.inf, np.nan, -1e30, 1e30]


def on_lanes(primitive, x):
    @cpu_loop
    def loop(x, result):
        for row in range(0, x.size, DOUBLES):
            write_rows(result, row, primitive(read_rows(x, row)))

    result = np.empty_like(x)
    loop(x, result)
    return result


@pytest.mark.parametrize(
    ("name", "reference", "dtype", "points", "tolerance"),
    [
        ("exp", np.exp, "f8", np.linspace(-708, 709, 20_001), 5e-16),
        ("exp", np.exp, "f4", np.linspace(-87, 88, 20_001), 2e-7),
        ("expm1", np.expm1, "f8", np.geomspace(1e-30, 700, 9_999) * [[1], [-1]], 5e-16),
        ("log", np.log, "f8", np.r_[np.geomspace(1e-307, 1e308, 9_999), 1 + 1e-15, 0.99], 5e-16),
        ("log", np.log, "f4", np.r_[np.geomspace(1e-37, 1e38, 9_999), 1 + 1e-6, 0.99], 3e-7),
        # Rounding x² costs x² / 2 units in the last place, here and in SciPy.
        ("normal_cdf", special.ndtr, "f8", np.linspace(-37, 9, 20_001), 4e-13),
        ("normal_cdf", special.ndtr, "f8", np.linspace(-2, 9, 20_001), 3e-15),
        ("normal_cdf", special.ndtr, "f4", np.linspace(-6, 9, 20_001), 3e-6),
    ],
)
@pytest.mark.thorough
def test_simd_form_matches_the_library(name, reference, dtype, points, tolerance):
    x = np.r_[points.ravel(), EDGES].astype(dtype)
    with np.errstate(all="ignore"):
        expected = reference(x.astype(float))
    np.testing.assert_allclose(on_lanes(getattr(primitives, name), x), expected, rtol=tolerance)
