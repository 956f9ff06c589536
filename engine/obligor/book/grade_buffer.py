"""A buffer around the boundaries of the grades, so that a PD near one does not flicker."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.book.name_index import NameIndex
from obligor.columns.columns import Columns
from obligor.models.scale import Scale
from obligor.tables.batch import Batch
from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import HOST


@dataclass(frozen=True)
class GradeBuffer:
    """A rule that keeps a firm's last grade until its PD has left it by more than `width`."""

    width: float  # as a share of the boundary
    scale: Scale
    firms: NameIndex
    grades: np.ndarray  # of each firm, and last the code for none, which an unknown firm gets

    @classmethod
    def of(cls, width: float, scale: Scale, firms: pa.Table) -> "GradeBuffer":
        """Build the buffer from `firms`, which has each firm's `firm_id` and last `rating`."""
        none = len(scale.grades)
        grades = pc.index_in(firms["rating"], pa.array(scale.grades, pa.string())).fill_null(none)
        codes = np.append(grades.to_numpy(), none).astype(np.uint8)
        return cls(width, scale, NameIndex(firms["firm_id"].chunks), codes)

    def last_grades(self, columns: Columns, batch: Batch, is_near: np.ndarray) -> np.ndarray:
        """Return the last grade of the rows that are near a boundary. No other row needs one."""
        last, rows = np.full(len(batch), len(self.scale.grades), np.uint8), np.flatnonzero(is_near)
        last[rows] = self.grades[self.firms.find(columns.texts(batch, "firm_id").take(rows))]
        return last

    def is_near_boundary(self, pd: Array) -> Array:
        """Return whether more than one grade is within reach of each PD.

        This method and `codes` are NumPy code for `backend.fused`.
        """
        safest, riskiest = self._within_reach(pd)
        return safest != riskiest

    def codes(self, pd: Array, last: Array) -> Array:
        """Return the position of each row's grade."""
        safest, riskiest = self._within_reach(pd)
        return np.where((last >= safest) & (last <= riskiest), last, self.scale.codes(HOST, pd))

    def _within_reach(self, pd: Array) -> tuple[Array, Array]:
        higher = pd * (1 + self.width)
        return self.scale.codes(HOST, pd / (1 + self.width)), self.scale.codes(
            HOST, np.where(higher > 1, 1.0, higher)
        )
