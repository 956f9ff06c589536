"""A hybrid's PD under a scenario, from only the features that the scenario's shocks reach."""

from typing import Any, NamedTuple

from obligor_kernels.formulas.curves import CurveTable, curve_at
from obligor_kernels.formulas.features import Recipes, feature_of
from obligor_kernels.formulas.hazards import NO_PART, SIZING
from obligor_kernels.formulas.primitives import Real, any_lane, floor, formula, take, where

# The rows of `Rescoring.firms`. Those of `Forecasts.sizing` come first, and the inputs last.
PART, PATTERN, TERMS, FLOOR_TERMS, GAPS, ASSETS, ASSET_VOL, INPUTS = range(SIZING, SIZING + 8)


class Rescoring(NamedTuple):
    """The tables with which a hybrid model rescores a book under a scenario.

    In `firms`, the rows `TERMS`, `FLOOR_TERMS` and `GAPS` hold today's `reached_terms`, and the
    assets are those of Merton's model.
    """

    firms: Any  # a column for each firm of the book, in its order
    moves: Any  # how each input moves, as `shocked_input` takes it
    recipes: Recipes
    curves: CurveTable
    reached: Any  # a row for each feature: its number, and its curve in each layer's sub-models
    reached_count: int  # 0 if the shocks reach no feature
    weights: Any  # for default in the first year, by curve and pattern
    knows_assets: bool


@formula
def reached_terms(
    read: Any, firm: Any, part: Real, pattern: Real, model: Rescoring, with_floor: bool
) -> tuple[Real, Real, Real]:
    """Return what the reached features add in each layer, and a code for which of them are NaN.

    `read(firm, k)` gives the model's input k. The terms are not yet multiplied by the slope.
    """
    terms = floor_terms = gaps = zero = 0.0 * part
    mark = 1.0  # no two sets of powers of 1.5 have the same sum
    for position in range(model.reached_count):
        value = feature_of(read, firm, zero, model.recipes, model.reached[position, 0])
        gaps, mark = where(value != value, gaps + mark, gaps), 1.5 * mark
        for column in range(model.reached.shape[1] - 1 if with_floor else NO_PART):
            curve, is_own = model.reached[position, 1 + column], part == column % NO_PART
            if curve >= 0 and any_lane(is_own):
                weight = take(model.weights[curve], floor(pattern))
                term = where(is_own, weight * curve_at(model.curves, curve, value), 0.0)
                if column < NO_PART:
                    terms = terms + term
                else:
                    floor_terms = floor_terms + term
    return terms, floor_terms, gaps


@formula
def with_odds_factor(pd: Real, factor: Real) -> Real:
    return factor * pd / (factor * pd + (1.0 - pd))
