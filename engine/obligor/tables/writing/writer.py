"""The interface that each format's writer implements."""

from abc import ABC, abstractmethod
from typing import Any

import pyarrow as pa

from obligor.tables.batch import CodedTable, ResidentTable
from obligor.tables.frames import frame_batch
from obligor.tables.options import FormatOptions


class Writer(ABC):
    def encoded(self, frame: Any) -> Any:
        """Return the frame prepared for `append`.

        This step needs no other frame, so several threads run it at once.
        """
        return as_arrow(frame)

    @abstractmethod
    def append(self, encoded: Any, /) -> None:
        """Write one encoded frame. Calls come in the order of the frames."""

    @abstractmethod
    def close(self) -> None: ...


def as_arrow(frame: Any) -> pa.Table:
    if isinstance(frame, CodedTable):
        return frame.spelt_out()
    if isinstance(frame, ResidentTable):
        return frame.to_arrow()
    return frame_batch(frame, FormatOptions()).to_arrow()
