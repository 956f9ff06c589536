"""Basel's IRB formula for corporate exposures."""

from obligor_kernels.formulas.primitives import (
    Real,
    at_least,
    at_most,
    exp,
    formula,
    log,
    normal_cdf,
    sqrt,
    where,
)

CONFIDENCE = 3.090232306167813  # Φ⁻¹(0.999)
RWA_PER_CAPITAL = 12.5
LARGE_FINANCIAL = -1.0  # passed as the relief of a large financial firm, which can have none


@formula
def asset_correlation(pd: Real, relief: Real) -> Real:
    """Return Basel's asset correlation for a corporate exposure.

    `relief` is the firm's `size_relief`, or `LARGE_FINANCIAL` for a large financial firm.
    """
    usual = 0.24 - 0.12 * (1.0 - exp(-50.0 * pd))  # Basel's divisor 1 - e^-50 rounds to 1
    return where(relief == LARGE_FINANCIAL, 1.25 * usual, usual - relief)


@formula
def size_relief(turnover: Real) -> Real:
    """Return how much a small firm's correlation is lowered, from its turnover in EUR millions."""
    return 0.04 * (50.0 - at_most(at_least(turnover, 5.0), 50.0)) / 45.0


@formula
def capital_rate(pd: Real, distance: Real, relief: Real, maturity: Real) -> Real:
    """Return the capital for each unit of LGD × EAD, where `distance` is -Φ⁻¹(pd).

    The caller must floor the PD, as the maturity adjustment has a pole at 2.9e-6.
    """
    correlation = asset_correlation(pd, relief)
    stressed = normal_cdf((sqrt(correlation) * CONFIDENCE - distance) / sqrt(1.0 - correlation))
    root = 0.11852 - 0.05478 * log(pd)
    slope = root * root
    return at_least(stressed - pd, 0.0) * (1.0 + (maturity - 2.5) * slope) / (1.0 - 1.5 * slope)
