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
    """A firm keeps its last grade until its PD has left that grade by more than the `width`."""

    width: float  # as a share of the boundary
    scale: Scale
    firms: NameIndex
    grades: np.ndarray  # of each firm, and last the code for none, which an unknown firm gets

    @classmethod
    def of(cls, width: float, scale: Scale, firms: pa.Table) -> "GradeBuffer":
        """`firms` has the `firm_id` and the last `rating` of each firm."""
        none = len(scale.grades)
        grades = pc.index_in(firms["rating"], pa.array(scale.grades, pa.string())).fill_null(none)
        codes = np.append(grades.to_numpy(), none).astype(np.uint8)
        return cls(width, scale, NameIndex(firms["firm_id"].chunks), codes)

    def last_grades(self, columns: Columns, batch: Batch) -> np.ndarray:
        starts, names = columns.runs(batch, "firm_id")
        return self.grades[self.firms.find(names)].repeat(np.diff(starts, append=len(batch)))

    def codes(self, pd: Array, last: Array) -> Array:
        """Return the position of each row's grade. This is NumPy code for `backend.fused`."""
        reach, codes = 1 + self.width, self.scale.codes(HOST, pd)
        safest = self.scale.codes(HOST, pd / reach)
        riskiest = self.scale.codes(HOST, np.where(pd * reach > 1, 1.0, pd * reach))
        stays = (last >= safest) & (last <= riskiest) & ~np.isnan(pd)
        return np.where(stays, last, codes)
