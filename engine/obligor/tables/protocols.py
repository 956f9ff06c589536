"""What the public functions take as a table, for a type checker. No frame library is imported."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeVar

from obligor.system.paths import PathLike


class Frame(Protocol):
    """A pandas, polars or cuDF DataFrame, or an Arrow table or record batch."""

    @property
    def columns(self) -> Any: ...

    def equals(self, other: Any, /) -> Any: ...


class LazyFrame(Protocol):
    def collect_schema(self) -> Any: ...


class ArrowStream(Protocol):
    def __arrow_c_stream__(self) -> object: ...


FrameT = TypeVar("FrameT", bound=Frame)
Readable = PathLike | Sequence[PathLike] | Frame | LazyFrame | ArrowStream
