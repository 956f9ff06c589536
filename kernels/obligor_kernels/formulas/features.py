"""A firm's features, worked out from its inputs by a table of recipes. NaN stands for missing."""

import math
from typing import Any, NamedTuple

from obligor_kernels.formulas.merton import default_point, naive_distance
from obligor_kernels.formulas.primitives import Real, at_least, at_most, formula, log, where

FARTHEST = 40.0  # a distance to default is capped here, as that of a firm without debt is infinite

# The kinds of recipe. Each takes four operands, and each operand is a signed sum of inputs.
GIVEN = 0  # factor × first
RATIO = 1  # factor × first / second - third
LOGARITHM = 2  # ln(first) - third
# These two kinds take equity, its volatility, short debt and long debt. The factor is the weight of
# long debt.
NAIVE_DISTANCE, DEBT_TO_MARKET = 3, 4
OPERANDS = 4


class Recipes(NamedTuple):
    kinds: Any  # one for each feature
    factors: Any
    starts: Any  # where each operand starts in `inputs` and `signs`, and where the last one ends
    inputs: Any
    signs: Any


@formula
def sound(values: Real, least: float) -> Real:
    """Return a market input, with NaN for any value that is infinite or not above `least`."""
    return where((values > least) & (values < math.inf), values, math.nan)


@formula
def ratio_of(top: Real, bottom: Real) -> Real:
    return where(bottom > 0.0, top / bottom, math.nan)


@formula
def logarithm_of(amount: Real) -> Real:
    return log(where(amount > 0.0, amount, math.nan))


@formula
def debt_to_market(equity: Real, short: Real, long: Real, long_debt_weight: float) -> Real:
    owed = default_point(short, long, long_debt_weight)
    return where((equity > 0.0) & (short >= 0.0) & (long >= 0.0), owed / (equity + owed), math.nan)


@formula
def feature_of(read: Any, firm: Any, zero: Real, recipes: Recipes, feature: int) -> Real:
    """Return one feature. `read(firm, k)` gives input k, as a number or a vector like `zero`."""
    kind, factor, at = recipes.kinds[feature], recipes.factors[feature], OPERANDS * feature
    first = _operand(read, firm, zero, recipes, at)
    if kind == GIVEN:
        return factor * first
    second = _operand(read, firm, zero, recipes, at + 1)
    third = _operand(read, firm, zero, recipes, at + 2)
    if kind == RATIO:
        return ratio_of(factor * first, second) - third
    if kind == LOGARITHM:
        return logarithm_of(first) - third
    fourth = _operand(read, firm, zero, recipes, at + 3)
    if kind == DEBT_TO_MARKET:
        return debt_to_market(first, third, fourth, factor)
    distance = naive_distance(first, second, third, fourth, factor)
    return at_most(at_least(distance, -FARTHEST), FARTHEST)


@formula
def _operand(read: Any, firm: Any, zero: Real, recipes: Recipes, operand: int) -> Real:
    total = zero
    for term in range(recipes.starts[operand], recipes.starts[operand + 1]):
        total = total + recipes.signs[term] * read(firm, recipes.inputs[term])
    return total
