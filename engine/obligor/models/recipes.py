"""A model's features as recipes, by which a kernel works them out from an input's columns."""

import math
from collections.abc import Mapping

from obligor.models.features import FeatureReader
from obligor.models.market_features import (
    DEBT_TO_MARKET,
    DISTANCE,
    MARKET_ITEMS,
    NAIVE_DISTANCE,
    least_of,
)
from obligor.models.ratios import CHANGE, RATIOS, signed_items
from obligor_kernels.backend import Array
from obligor_kernels.formulas import features
from obligor_kernels.hazards import Recipe


class FeatureRecipes:
    """A recipe for each of a model's features, and the list of inputs that the recipes refer to.

    The kernel's inputs are the columns that the reader reads, followed by the values that the
    reader supplies.
    """

    def __init__(self, reader: FeatureReader) -> None:
        self._reader = reader
        self.inputs = list(reader.items)
        # Features that have a kernel of their own: Merton's solved distance, and PDs from peers.
        self.solved: list[str] = []
        self.recipes = [self._recipe(name) for name in reader.features.names]
        self.scales = [reader.scale_of(name) for name in self.inputs]
        self.leasts = [least_of(name) if name in MARKET_ITEMS else math.nan for name in self.inputs]

    def columns(self, read: Mapping[str, Array]) -> list[Array]:
        """Return the kernel's inputs, from what the reader has read of a batch."""
        if self.solved:
            solved = self._reader.derive(self._reader.as_in_training(read), self.solved)
            read = {**read, **dict(zip(self.solved, solved, strict=True))}
        return [read[name] for name in self.inputs]

    def _recipe(self, name: str) -> Recipe:
        reader, ratio = self._reader, RATIOS.get(name.removesuffix(CHANGE))
        if name in reader.absent:
            return Recipe(features.GIVEN, [], math.nan)
        if name != DISTANCE and (name in reader.items or name in reader.features.categories):
            return Recipe(features.GIVEN, [self._operand(name)])
        if name in (NAIVE_DISTANCE, DEBT_TO_MARKET):
            is_naive, weight = name == NAIVE_DISTANCE, reader.features.market.long_debt_weight
            operands = [
                self._operand("market_cap"),
                self._operand("equity_vol") if is_naive else [],
                *map(self._operand, reader.debt),
            ]
            kind = features.NAIVE_DISTANCE if is_naive else features.DEBT_TO_MARKET
            return Recipe(kind, operands, weight)
        if not ratio:
            self.solved.append(name)
            return Recipe(features.GIVEN, [self._operand(name)])
        top, bottom = (
            [(self.inputs.index(item), sign) for item, sign in signed_items(side or "")]
            for side in (ratio.top, ratio.bottom)
        )
        last = self._operand(f"last {name.removesuffix(CHANGE)}") if name not in RATIOS else []
        kind = features.RATIO if bottom else features.LOGARITHM
        return Recipe(kind, [top, bottom, last], ratio.factor)

    def _operand(self, name: str) -> list[tuple[int, float]]:
        if name not in self.inputs:
            self.inputs.append(name)
        return [(self.inputs.index(name), 1.0)]
