"""Merton's two equations, solved in unit-free form.

With K = L exp(-rT) the discounted default point, the givens are

    e = E / K        v = σE √T        c = exp(δT) - 1

and the unknowns s = σ √T and x = ln(A exp(-δT) / K), so that d1 = x/s + s/2 and d2 = d1 - s:

    e = exp(x) (Φ(d1) + c) - Φ(d2)        v e = s exp(x) Φ(d1)

Without dividends the pair reduces to one equation in d2, and Halley's method settles nearly every
firm in two steps. The rest go through a search that is slower but keeps a bracket.
Lanes that are done stand still, so a row's result never depends on its neighbours.
"""

from obligor_kernels.formulas.primitives import (
    Mask,
    Real,
    any_lane,
    at_least,
    at_most,
    exp,
    expm1,
    formula,
    log,
    normal_cdf,
    normal_pdf,
    precise,
    rough,
    sqrt,
    where,
)

CERTAIN = 8.3  # Φ is 1 beyond this; stopping here keeps slow subnormal numbers out of the products
ROUGH_STEPS, PRECISE_STEPS, SEARCH_STEPS = 4, 3, 200
# Halley's method cubes the error, so a step this short leaves about 1e-5 and 1e-13.
ROUGH_TOLERANCE, PRECISE_TOLERANCE = 0.04, 5e-5
FLATTEST = 1e-4  # on a flatter residual, rounding alone moves the root by more than 1e-11
SEARCH_TOLERANCE = 1e-8  # Newton's method squares the error, so a step this short is enough
# If equity's trial value is below this share of the target, the search restarts from above.
LOST = 1e-4
NARROW = 0.02  # below this in both x and s, Φ(d1) - Φ(d2) comes from its series

# CORRECTION comes from tools/fit_first_guess.py. It brings the first guess within 0.01 of d2, for v
# up to WIDEST_FITTED.
WIDEST_FITTED = 2.2
CORRECTION = (
    (2.55575, -6.64699, 6.23505, -2.59625, 0.39924),
    (-9.79204, 27.35608, -29.33287, 13.20906, -2.12141),
    (15.23041, -46.49144, 50.47167, -22.58093, 3.59644),
    (-7.3687, 22.94127, -24.89605, 11.07291, -1.7554),
)


@formula
def solve_unit_firm(e: Real, v: Real, c: Real, wanted: Mask) -> tuple[Real, Real, Mask]:
    """Return d2, s and whether they were found, for the `wanted` lanes."""
    d2, s, found = _solve_by_halley(e, v, wanted & (c == 0.0))
    left = wanted & ~found
    if any_lane(left):
        x, searched_s, searched = _solve_by_search(e, v, c, left)
        d2 = where(left, x / searched_s - 0.5 * searched_s, d2)
        s = where(left, searched_s, s)
        found = found | searched
    return d2, s, found


@formula
def _solve_by_halley(e: Real, v: Real, wanted: Mask) -> tuple[Real, Real, Mask]:
    d2 = precise(_first_guess(rough(e), rough(v), wanted))
    s, moving, found = v, wanted, wanted & ~wanted
    for _ in range(PRECISE_STEPS):
        step, next_s, residual, slope = _halley_step(d2, e, v)
        d2, s = where(moving, d2 + step, d2), where(moving, next_s, s)
        close = abs(residual) < PRECISE_TOLERANCE * abs(slope)
        found = found | (moving & close & (abs(slope) > FLATTEST))
        moving = moving & ~close
        if not any_lane(moving):
            break
    return d2, s, found


@formula
def _first_guess(e: Real, v: Real, moving: Mask) -> Real:
    leverage, held_v = 1.0 / (1.0 + e), at_most(v, WIDEST_FITTED)
    s = v * e * leverage  # exact for a firm that cannot default
    correction = _quartic(held_v, CORRECTION[2]) + leverage * _quartic(held_v, CORRECTION[3])
    correction = _quartic(held_v, CORRECTION[1]) + leverage * correction
    correction = _quartic(held_v, CORRECTION[0]) + leverage * correction
    d2 = log(1.0 + e) / s - 0.5 * s + correction * leverage * held_v * held_v
    for _ in range(ROUGH_STEPS):
        step = _halley_step(d2, e, v)[0]
        d2 = where(moving, d2 + step, d2)
        moving = moving & (abs(step) > ROUGH_TOLERANCE)
        if not any_lane(moving):
            break
    return d2


@formula
def _quartic(x: Real, c: tuple[float, ...]) -> Real:
    return c[0] + x * (c[1] + x * (c[2] + x * (c[3] + x * c[4])))


@formula
def _halley_step(d2: Real, e: Real, v: Real) -> tuple[Real, Real, Real, Real]:
    """Return one Halley step in d2, s after the step, and f and f' before it.

    The equation is f(d2) = ln((e + Φ(d2)) / Φ(d1)) - s (d2 + s/2) = 0, where s = v e / (e + Φ(d2)).
    """
    held_d2 = at_most(d2, CERTAIN)
    claims = e + normal_cdf(held_d2)
    per_claim = 1.0 / claims
    s = v * e * per_claim
    d1 = d2 + s
    held_d1 = at_most(d1, CERTAIN)
    per_delta = 1.0 / normal_cdf(held_d1)
    h = normal_pdf(held_d2) * per_claim
    hazard = normal_pdf(held_d1) * per_delta
    ds = -s * h
    dds = -ds * (2.0 * h + d2)
    dd1 = 1.0 + ds
    residual = log(claims * per_delta) - s * (d2 + 0.5 * s)
    slope = h - hazard * dd1 - s - ds * d1
    bend = (hazard + d1) * (hazard * dd1 * dd1 - dds) - h * (d2 + h) - ds * (1.0 + dd1)
    # Far from the root the bend misleads; the floor holds the step to twice Newton's.
    square = slope * slope
    step = -residual * slope / at_least(square - 0.5 * residual * bend, 0.5 * square)
    return step, s + step * (ds + 0.5 * step * dds), residual, slope


@formula
def _solve_by_search(e: Real, v: Real, c: Real, wanted: Mask) -> tuple[Real, Real, Mask]:
    """Return x, s and whether they were found, by Newton's method on ln s inside a bracket.

    A bracket can be kept because the residual of the volatility equation rises with s.
    """
    low = v * e / (1.0 + e)
    high = at_least(2.0 * v * (1.0 + c), sqrt(2.0 * at_least(log((1.0 + c) / e), 0.0)))
    ceiling = richest_assets(e, c)
    s, x = low, ceiling
    moving, found = wanted, wanted & ~wanted
    for _ in range(SEARCH_STEPS):
        x, _, priced = invert_equity(x, s, e, c, ceiling, PRECISE_TOLERANCE, moving)
        d1 = x / s + 0.5 * s
        delta, density = normal_cdf(d1), normal_pdf(d1)
        excess = log(s * delta / (v * e)) + x
        dx = -density / (delta + c)  # how x follows s when equity is held
        step = -excess / (1.0 + s * dx + density / delta * (dx - d1 + s))
        close = abs(step) < SEARCH_TOLERANCE
        low, high = where(excess > 0.0, low, s), where(excess > 0.0, s, high)
        newton = s * exp(step)
        inside = close | ((newton > low) & (newton < high))
        next_s = where(inside, newton, sqrt(low * high))
        x = where(moving & inside, x + dx * (next_s - s), x)
        s = where(moving, next_s, s)
        found = found | (priced & close)
        moving = priced & ~close
        if not any_lane(moving):
            break
    return x, s, found


@formula
def richest_assets(e: Real, c: Real) -> Real:
    """Return an upper bound on x.

    Equity is worth no less than assets minus debt, and no less than its dividends.
    """
    return log(at_most((1.0 + e) / (1.0 + c), e / c)) + 1e-15


@formula
def invert_equity(
    x: Real, s: Real, e: Real, c: Real, ceiling: Real, tolerance: float, wanted: Mask
) -> tuple[Real, Real, Mask]:
    """Return the x at which equity is worth e, its approximate slope there, and where x was found.

    Halley's method starts from the guess `x`, and leaves an error of about s times the cube of
    `tolerance`.
    """
    moving, last_slope = wanted, e
    for _ in range(SEARCH_STEPS):
        value, slope, bend = _unit_equity(x, s, c)
        gap = e - value
        square = slope * slope
        moved = x + gap * slope / at_least(square + 0.5 * gap * (slope + bend), 0.5 * square)
        # Far below the root the steps are short or undefined, and from above they always arrive.
        x = where(moving, where((moved < ceiling) & (value > LOST * e), moved, ceiling), x)
        last_slope = where(moving, slope, last_slope)
        moving = moving & ~(abs(gap) < (tolerance * at_most(s, 1.0) + 1e-14 * abs(x)) * slope)
        if not any_lane(moving):
            break
    return x, last_slope, wanted & ~moving


@formula
def _unit_equity(x: Real, s: Real, c: Real) -> tuple[Real, Real, Real]:
    """Return the value of equity, its slope in x, and its second derivative less that slope."""
    per_s = 1.0 / s
    middle = x * per_s
    d2 = at_most(middle - 0.5 * s, CERTAIN)
    delta = normal_cdf(at_most(middle + 0.5 * s, CERTAIN))
    assets = exp(x)
    call = assets * delta - normal_cdf(d2)
    narrow = (s < NARROW) & (abs(x) < NARROW)
    if any_lane(narrow):  # the two terms above cancel
        x2, s2 = x * x, s * s
        series = 1.0 + (x2 - s2) / 24.0 + (x2 * (x2 - 6.0 * s2) + 3.0 * s2 * s2) / 1920.0
        call = where(narrow, expm1(x) * delta + s * normal_pdf(middle) * series, call)
    return call + c * assets, assets * (delta + c), normal_pdf(d2) * per_s
