"""A hybrid model in one kernel: from a firm's raw columns to its PD at every horizon."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obligor_kernels.backend import Array, Backend, twin
from obligor_kernels.formulas import features
from obligor_kernels.formulas.curves import CurveTable
from obligor_kernels.formulas.features import Recipes
from obligor_kernels.formulas.hazards import MOST_HAZARDS, SIZING, Forecasts, Gaps, Hazards, Inputs


class Recipe(NamedTuple):
    """The recipe for one feature. Each operand lists the inputs that it adds, with their signs."""

    kind: int
    operands: Sequence[Sequence[tuple[int, float]]]
    factor: float = 1.0


class HybridTables(NamedTuple):
    inputs: Inputs
    recipes: Recipes
    gaps: Gaps
    curves: CurveTable
    hazards: Hazards


def recipe_table(backend: Backend, recipes: Sequence[Recipe]) -> Recipes:
    operands = [
        recipe.operands[k] if k < len(recipe.operands) else ()
        for recipe in recipes
        for k in range(features.OPERANDS)
    ]
    terms = [term for operand in operands for term in operand] or [(0, 0.0)]
    return Recipes(
        backend.asarray([recipe.kind for recipe in recipes], np.int64),
        backend.asarray([recipe.factor for recipe in recipes]),
        backend.asarray(np.cumsum([0, *map(len, operands)]), np.int64),
        backend.asarray([column for column, _ in terms], np.int64),
        backend.asarray([sign for _, sign in terms]),
    )


def forecasts(
    backend: Backend,
    tables: HybridTables,
    columns: Sequence[Array],
    stride: int,
    *,
    with_sizing: bool = False,
) -> Forecasts:
    """Run the model on columns of equal length, and keep the features of every `stride`-th firm."""
    xp, rows, hazards = backend.xp, len(columns[0]), tables.hazards.intercepts.shape[2]
    if hazards % 2 or hazards > MOST_HAZARDS:
        raise ValueError(f"{hazards} hazards are not two for each year")
    if len(columns) != len(tables.inputs.scales) or any(len(each) != rows for each in columns):
        raise ValueError("the columns do not fit the model's inputs, or differ in length")
    found = Forecasts(
        xp.empty((1 + hazards // 2, rows)),
        xp.empty(rows, np.int16),
        xp.empty(rows, np.uint8),
        xp.empty(rows, np.int32),
        xp.empty((len(tables.recipes.kinds), -(-rows // stride))),
        stride,
        xp.asarray(np.zeros(1, np.int32)),  # a copy, since filling it would take a launch
        xp.empty((SIZING, rows if with_sizing else 0)),
    )
    if rows:
        fill_forecasts(backend, tables, columns, found)
    return found


@twin
def fill_forecasts(
    backend: Backend, tables: HybridTables, columns: Sequence[Array], found: Forecasts
) -> None:
    """Fill `found`. Each curve is read once, and is added to the log-odds of every hazard."""
