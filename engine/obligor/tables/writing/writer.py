"""What a format's writer does."""

from abc import ABC, abstractmethod
from typing import Any

import pyarrow as pa

from obligor.tables.batch import CodedTable, ResidentTable
from obligor.tables.frames import frame_batch
from obligor.tables.options import FormatOptions


class Writer(ABC):
    def encoded(self, frame: Any) -> Any:
        """The work on a frame that needs no other. Several threads do it at once."""
        return as_arrow(frame)

    @abstractmethod
    def append(self, encoded: Any, /) -> None:
        """Is called in the order of the frames."""

    @abstractmethod
    def close(self) -> None: ...


def as_arrow(frame: Any) -> pa.Table:
    if isinstance(frame, CodedTable):
        return frame.spelt_out()
    if isinstance(frame, ResidentTable):
        return frame.to_arrow()
    return frame_batch(frame, FormatOptions()).to_arrow()
