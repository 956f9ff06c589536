"""Default over several years, beside leaving for other reasons (Duan, Sun and Wang 2012)."""

from typing import Any, NamedTuple

from obligor_kernels.formulas.primitives import Real, exp, formula

MOST_YEARS = 10
MOST_HAZARDS = 2 * MOST_YEARS


class Hazards(NamedTuple):
    """Log-odds that are weighted sums of the same curves.

    They are those of default in year 1, of leaving in year 1, of default in year 2, and so on.
    """

    features: Any  # the feature that each curve reads
    spans: Any  # for each cohort of firms, its first curve and one past its last
    weights: Any  # by cohort, curve of its span, and hazard
    intercepts: Any  # by cohort and hazard


@formula
def a_year_on(pd: Real, present: Real, default: Real, leaving: Real) -> tuple[Real, Real]:
    """The cumulative PD and the chance of still being there, after a year with these log-odds.

    Only a firm that has not defaulted can leave, so that the chances never add up to more than 1.
    """
    defaulting = present / (1.0 + exp(-default))
    return pd + defaulting, (present - defaulting) / (1.0 + exp(leaving))
