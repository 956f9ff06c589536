"""A fitted model: everything from an input's columns to a PD and a grade."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from obligor.market.outcomes import Outcome
from obligor.models.calibration import Calibration
from obligor.models.features import FeatureReader, Features, first_fault
from obligor.models.scale import Scale
from obligor.models.scorers import Pipeline
from obligor.tables.batch import Batch
from obligor.tables.source import Source
from obligor.tables.values.names import UNKNOWN, positions
from obligor_kernels.backend import Array, Backend


@dataclass(frozen=True)
class Predictor:
    pipeline: Pipeline
    calibration: Calibration


@dataclass(frozen=True, repr=False)
class Model:
    """What `train` and `load_model` give, and `score`, `stress` and `explain` take.

    Attributes:
        kind: Such as "additive" or "scorecard".
        features: What it reads; `features.names` lists them.
        pooled: The predictor that was fitted on all rows. It serves segments that have none.
        segment_column: The column that chooses among `segments`, or None.
        segments: The predictor of each segment.
        scale: Its `grades`, and their `ceilings`.
        fitted: The account of the fit: settings, figures, tables and notes.

    Examples:
        >>> model = obligor.load_model("obligor-demo/model.obligor")
        >>> [row["sample"] for row in model.fitted["figures"]]
        ['training', 'out of fold', 'held out']
    """

    kind: str
    features: Features
    pooled: Predictor
    segment_column: str | None
    segments: Mapping[str, Predictor]
    scale: Scale
    fitted: dict[str, Any]

    def __repr__(self) -> str:
        return f"<obligor model: {self.kind} on {', '.join(self.features.names)}>"

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return self.fitted

    def predictors(self) -> list[tuple[int, Predictor]]:
        """List the predictors.

        Returns:
            Each with the code of the rows that it serves, as `segment_codes` gives it.
        """
        return list(enumerate([self.pooled, *self.segments.values()], -1))

    def predict(
        self, backend: Backend, features: Array, segments: Array | None
    ) -> tuple[Array, Array]:
        """Score features that are already computed. For a table, use `score`.

        Args:
            backend: That of the arrays.
            features: A row for each feature, a column for each firm.
            segments: Each firm's code from `segment_codes`, or None for the pooled predictor.

        Returns:
            The scores and the PDs.
        """
        if segments is None:
            scores = self.pooled.pipeline.scores(backend, features)
            return scores, self.pooled.calibration.pd(backend, scores)
        scores, pd = backend.xp.empty(len(segments)), backend.xp.empty(len(segments))
        for code, predictor in self.predictors():
            if len(rows := backend.xp.flatnonzero(segments == code)):
                scores[rows] = part = predictor.pipeline.scores(backend, features[:, rows])
                pd[rows] = predictor.calibration.pd(backend, part)
        return scores, pd

    def segment_codes(self, values: pa.Array) -> np.ndarray:
        """Find each row's segment.

        Args:
            values: The segment column, as text.

        Returns:
            Each row's position in `segments`, or -1.
        """
        return positions(values, list(self.segments))[0]


class Prediction(NamedTuple):
    score: Array
    pd: Array
    outcome: Array


class Accounts(NamedTuple):
    """What a model has read of a batch."""

    inputs: dict[str, Array]
    segments: Array | None


class BoundModel:
    """A model, ready for one input on one backend."""

    def __init__(
        self, model: Model, source: Source, backend: Backend, rate: float | None = None
    ) -> None:
        self.model, self._columns, self._backend = model, source.columns, backend
        self.reader = FeatureReader(model.features, source, backend, rate)
        if model.segment_column:
            self._columns.require(model.segment_column, "the model's segments")
        first, *others = names = model.features.names
        unreadable = [f"{item} must be a finite number" for item in self.reader.items]
        nothing = f"{first} and all other features are missing" if others else f"{first} is missing"
        pooled = f"{model.segment_column} has no model of its own, so the pooled one is used"
        lacking = [f"{name} is missing or undefined, which the model allows for" for name in names]
        unseen = [f"{name} has a value that training had not" for name in model.features.categories]
        # In the order of the masks in `predict`.
        self.outcomes = [
            Outcome("ok"),
            *(Outcome("invalid_input", reason) for reason in unreadable),
            Outcome("missing_input", nothing),
            *(Outcome("ok", reason) for reason in (pooled, *unseen, *lacking)),
        ]

    def read(self, batch: Batch) -> Accounts:
        segments = None
        if column := self.model.segment_column:
            names, known = self._columns.texts(batch, column), list(self.model.segments)
            codes = self._columns.positions(names, column, known)
            segments = self._backend.asarray(codes, np.int32)
        return Accounts(self.reader.gather(batch), segments)

    def predict(self, accounts: Accounts) -> Prediction:
        backend, xp = self._backend, self._backend.xp
        features = self.reader.derive(accounts.inputs)
        missing, rows = xp.isnan(features), features.shape[1]
        fatal = [xp.isinf(accounts.inputs[item]) for item in self.reader.items]
        fatal.append(missing.all(axis=0))
        pooled = xp.zeros(rows, bool) if accounts.segments is None else accounts.segments < 0
        unseen = [accounts.inputs[name] == UNKNOWN for name in self.model.features.categories]
        outcome = first_fault(
            backend, [*fatal, pooled, *unseen, *(missing[k] for k in range(len(missing)))], rows
        )
        refused = (outcome > 0) & (outcome <= len(fatal))
        scores, pd = self.model.predict(backend, features, accounts.segments)
        return Prediction(xp.where(refused, np.nan, scores), xp.where(refused, np.nan, pd), outcome)
