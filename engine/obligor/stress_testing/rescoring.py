"""A batch's hybrid model, laid out so that the stress kernel can work out its PDs itself."""

import functools
from collections.abc import Callable

import numpy as np

from obligor.models.bound import Accounts, BoundHybrid
from obligor.scenarios.model_shocks import ModelShocks
from obligor_kernels.backend import Array, Backend
from obligor_kernels.formulas import rescoring, shocks
from obligor_kernels.formulas.hazards import NO_PART, as_in_training
from obligor_kernels.formulas.rescoring import Rescoring
from obligor_kernels.stress import fill_reached_terms

_OF_ASSETS = [shocks.LOG_ASSETS, shocks.ASSET_VOL]
_BEFORE_ASSETS = [shocks.EQUITY, shocks.LOG_MARKET, shocks.VOL, shocks.DEBT, shocks.RATE]


class HybridLayout:
    """A batch's hybrid model and its inputs, in the form that the stress kernel takes.

    The methods' `sizes` have a row for each sector, and a column for each shock. Shocks that the
    model does not feel are zero.
    """

    def __init__(
        self,
        backend: Backend,
        model: BoundHybrid,
        accounts: Accounts,
        model_shocks: ModelShocks,
        by_model: Array,
        columns: int,
        place: Callable[[Array, int, Array], None],
    ) -> None:
        """Lay out the model for one batch.

        `place(table, row, values)` must write each firm's value into that row, in the book's order.
        """
        self._backend, self._model, self._shocks, self._place = backend, model, model_shocks, place
        self._columns = model.recipes.columns(accounts.read)
        self._tables, found = model.scorer.with_patterns(self._columns)
        self._firms = backend.xp.zeros((rescoring.INPUTS + len(self._columns), columns))
        place(self._firms, rescoring.PART, backend.xp.where(by_model, found.parts, NO_PART))
        place(self._firms, rescoring.PATTERN, found.patterns)
        for row, values in enumerate(found.sizing):
            place(self._firms, row, values)
        self._placed: set[int] = set()
        self._solved_for: bytes | None = None

    def setting_of(self, sizes: np.ndarray) -> tuple[tuple[int, ...], bytes] | None:
        """Return what steps must share to run in one launch, or None if the kernel cannot serve.

        They must reach the same features. Under a shock to the assets they must also start from
        the same solution of Merton's equations.
        """
        reader = self._model.reader
        names = reader.reached_by(self._shocks.reached(sizes))
        needs_solving = not set(names.values()).isdisjoint(self._model.recipes.solved)
        if needs_solving or self._shocks.has_events(sizes):
            return None
        moves_assets = sizes[:, _OF_ASSETS].any()
        return tuple(names), sizes[:, _BEFORE_ASSETS].tobytes() if moves_assets else b""

    def rescoring(self, sizes: np.ndarray) -> Rescoring:
        """Return the kernel's model for steps like this one. It is valid until the next call."""
        backend, recipes = self._backend, self._model.recipes
        features, start = self.setting_of(sizes) or ((), b"")
        operands = (operand for k in features for operand in recipes.recipes[k].operands)
        for column in {column for operand in operands for column, _ in operand} - self._placed:
            values = backend.fused(self._as_in_training, self._columns[column], column)
            self._place(self._firms, rescoring.INPUTS + column, values)
            self._placed.add(column)
        if start and start != self._solved_for:
            _, solved = self._shocks.solved(sizes)
            self._place(self._firms, rescoring.ASSETS, solved.asset_value)
            self._place(self._firms, rescoring.ASSET_VOL, solved.asset_vol)
            self._solved_for = start
        reached = backend.asarray([[k, *self._curves_of(k)] for k in features or [0]], np.int64)
        model = self.idle._replace(
            reached=reached, reached_count=len(features), knows_assets=bool(start)
        )
        if features:
            fill_reached_terms(backend, model)
        return model

    @functools.cached_property
    def idle(self) -> Rescoring:
        """Return the kernel's model for steps that it does not feel or that were scored before."""
        backend, tables, scorer = self._backend, self._tables, self._model.scorer
        moves = [
            self._shocks.moves.get(name, shocks.UNMOVED) for name in self._model.recipes.inputs
        ]
        weights = [
            of_layer[:, : last - first, 0].T
            for of_layer, spans in zip(
                backend.to_host(tables.hazards.weights), scorer.spans, strict=True
            )
            for first, last in spans
        ]
        return Rescoring(
            firms=self._firms,
            moves=backend.asarray(moves, np.int64),
            recipes=tables.recipes,
            curves=tables.curves,
            reached=backend.asarray(np.zeros((1, 1 + NO_PART)), np.int64),
            reached_count=0,
            weights=backend.asarray(np.concatenate(weights)),
            knows_assets=False,
        )

    def _as_in_training(self, values: Array, column: int) -> Array:
        return as_in_training(values, self._model.reading.inputs, column)

    def _curves_of(self, feature: int) -> list[int]:
        """Return the feature's curve in each sub-model of each layer, or -1."""
        scorer = self._model.scorer
        return [
            next((k for k in range(first, last) if scorer.features[k] == feature), -1)
            for first, last in scorer.spans[:, :NO_PART].reshape(-1, 2)
        ]
