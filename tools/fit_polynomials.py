"""Fit the polynomials behind the SIMD exp, log and normal CDF, and print their module.

    python tools/fit_polynomials.py > kernels/obligor_kernels/formulas/coefficients.py

Each fit minimises the largest relative error by Lawson's reweighted least squares, in 60 digits.
"""

from collections.abc import Callable

import mpmath as mp

mp.mp.dps = 60
POINTS, ROUNDS = 160, 25

Function = Callable[[mp.mpf], mp.mpf]
Coefficients = list[mp.mpf]


def fit(
    target: Function, nodes: list[mp.mpf], top_degree: int, bottom_degree: int = 0
) -> tuple[Coefficients, Coefficients, mp.mpf]:
    """Fit a rational function to `target` at the `nodes`.

    Return its numerator and its denominator, lowest power first, and the largest relative error.
    """
    values = [target(x) for x in nodes]
    weights = [mp.mpf(1)] * len(nodes)
    bottom = [mp.mpf(1)]
    for round_ in range(ROUNDS):
        rows, right = [], []
        for x, y, weight in zip(nodes, values, weights, strict=True):
            scale = mp.sqrt(weight) / (y * evaluate(bottom, x))
            rows.append(
                [scale * x**k for k in range(top_degree + 1)]
                + [-scale * y * x**k for k in range(1, bottom_degree + 1)]
            )
            right.append(scale * y)
        solution = list(mp.lu_solve(mp.matrix(rows), mp.matrix(right)))
        top, bottom = solution[: top_degree + 1], [mp.mpf(1), *solution[top_degree + 1 :]]
        errors = [
            abs(evaluate(top, x) / evaluate(bottom, x) / y - 1)
            for x, y in zip(nodes, values, strict=True)
        ]
        if round_ >= 5:  # the denominator has to settle before the errors mean anything
            weights = [w * error / max(errors) for w, error in zip(weights, errors, strict=True)]
    return top, bottom, max(errors)


def evaluate(coefficients: Coefficients, x: mp.mpf) -> mp.mpf:
    return mp.fsum(c * x**k for k, c in enumerate(coefficients))


def chebyshev_nodes(low: float, high: float) -> list[mp.mpf]:
    return [
        low + (high - low) * (1 - mp.cos(mp.pi * (k + 0.5) / POINTS)) / 2 for k in range(POINTS)
    ]


def tail_nodes(high: float) -> list[mp.mpf]:
    """Return nodes on [0, high], crowded toward 0, where the Mills ratio bends."""
    return [3 * t / (1 - t) for t in chebyshev_nodes(0, high / (3 + high))]


def show(name: str, coefficients: Coefficients) -> None:
    print(f"{name} = (", *(f"    {float(c)!r}," for c in coefficients), ")", sep="\n")


def main() -> None:
    half_ln2 = float(mp.log(2)) / 2 * 1.001
    widest_z2 = float((mp.sqrt(2) - 1) / (mp.sqrt(2) + 1)) ** 2 * 1.001
    near_zero, squares = chebyshev_nodes(-half_ln2, half_ln2), chebyshev_nodes(0, widest_z2)
    fits = [
        ("EXPM1", "(exp(r) - 1) / r", lambda r: mp.expm1(r) / r, [(near_zero, 11), (near_zero, 5)]),
        (
            "EXP2",
            "(2^r - 1) / r",
            lambda r: (2**r - 1) / r,
            [(chebyshev_nodes(-0.5, 0.5), degree) for degree in (10, 4)],
        ),
        (
            "LOG",
            "2 atanh(z) / z, in powers of z^2",
            lambda w: 2 * mp.atanh(mp.sqrt(w)) / mp.sqrt(w),
            [(squares, 7), (squares, 3)],
        ),
        (
            "MILLS",
            "Phi(-x) / phi(x)",
            lambda x: mp.ncdf(-x) / mp.npdf(x),
            [(tail_nodes(38.0), 9, 10), (tail_nodes(13.5), 3, 4)],
        ),
    ]
    print('"""Minimax coefficients, lowest power first. Written by tools/fit_polynomials.py."""')
    for name, meaning, target, shapes in fits:
        for bits, shape in zip((64, 32), shapes, strict=True):
            top, bottom, error = fit(target, *shape)
            print(f"\n# {meaning}; relative error {float(error):.1e}")
            show(f"{name}_{bits}", top)
            if len(bottom) > 1:
                show(f"{name}_DENOMINATOR_{bits}", bottom)


if __name__ == "__main__":
    main()
