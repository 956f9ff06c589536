"""Fit the correction to the Merton solver's first guess, and print it.

    python -m tools.fit_first_guess

It only saves steps: the solver's results do not depend on it beyond rounding.
"""

import numpy as np

import obligor
from obligor_kernels.formulas.merton_solver import WIDEST_FITTED

IN_LEVERAGE, IN_VOL = 4, 5  # the number of powers of each variable


def main() -> None:
    grid = np.meshgrid(np.linspace(0.002, 0.998, 200), np.linspace(0.05, WIDEST_FITTED, 200))
    leverage, v = (axis.ravel() for axis in grid)
    e = 1 / leverage - 1
    s = v * (1 - leverage)
    gap = obligor.merton(e, v, 1, 0).distance_to_default - (np.log1p(e) / s - s / 2)
    terms = [leverage ** (i + 1) * v ** (j + 2) for i in range(IN_LEVERAGE) for j in range(IN_VOL)]
    weights = np.ones(len(gap))
    for _ in range(30):  # Lawson's reweighting, which minimises the largest error
        basis = np.column_stack(terms)
        fit = np.linalg.lstsq(basis * weights[:, None] ** 0.5, gap * weights**0.5)[0]
        errors = abs(basis @ fit - gap)
        weights *= errors / errors.max() + 1e-3
    print(f"# The largest error is {errors.max():.3f}.")
    print("CORRECTION =", tuple(map(tuple, fit.reshape(IN_LEVERAGE, IN_VOL).round(5).tolist())))


if __name__ == "__main__":
    main()
