"""A fitted model: everything from an input's columns to a PD and a grade."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from obligor.models.calibration import Calibration
from obligor.models.features import Features
from obligor.models.hybrid import Hybrid
from obligor.models.scale import Scale
from obligor.models.scorers import Pipeline
from obligor.tables.values.names import positions
from obligor_kernels.backend import Array, Backend


@dataclass(frozen=True)
class Predictor:
    pipeline: Pipeline
    calibration: Calibration


@dataclass(frozen=True, repr=False)
class Model:
    """A fitted model, which `train` and `load_model` return.

    `score`, `stress` and `explain` take it.

    Attributes:
        kind: The kind of model, such as "hybrid" or "scorecard".
        features: The features that the model reads. `features.names` lists them.
        pooled: The predictor that was fitted on all rows. It scores the segments that have no
            predictor of their own.
        segment_column: The column that chooses among `segments`, or None.
        segments: The predictor of each segment.
        scale: The rating scale. `scale.grades` lists the grades, and `scale.ceilings` gives the
            highest PD of each grade.
        fitted: The record of the fit: its settings, figures, tables and notes.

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

    @property
    def hybrid(self) -> Hybrid | None:
        """Return the sub-models and curves of a hybrid model, or None for any other kind."""
        classifier = self.pooled.pipeline.classifier
        return classifier if isinstance(classifier, Hybrid) else None

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return self.fitted

    def predictors(self) -> list[tuple[int, Predictor]]:
        """List the predictors.

        Returns:
            A pair for each predictor: the code that `segment_codes` gives to the rows that it
            scores, and the predictor itself. The pooled predictor has the code -1.
        """
        return list(enumerate([self.pooled, *self.segments.values()], -1))

    def predict(
        self, backend: Backend, features: Array, segments: Array | None
    ) -> tuple[Array, Array]:
        """Score features that are already computed. For a table, use `score`.

        Args:
            backend: The backend that holds the arrays.
            features: An array with a row for each feature and a column for each firm.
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
