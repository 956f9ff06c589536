"""What the readers ask their caller about the names of columns, as they know no meanings."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum, auto
from typing import Generic, Protocol, TypeVar

from obligor.tables.batch import Batch
from obligor.tables.options import FormatOptions
from obligor_kernels.backend import Backend


class Content(Enum):
    """What a column holds."""

    TEXT = auto()
    NUMBER = auto()
    WHOLE = auto()
    DATE = auto()
    LABEL = auto()  # 1 for yes, 0 for no


class Header(Protocol):
    """The columns of one input."""

    names: list[str]
    label: str

    @property
    def notes(self) -> list[str]: ...

    def is_known(self, name: str) -> bool: ...

    def content_of(self, name: str) -> Content | None: ...

    def may_hold_dates(self, name: str) -> bool: ...

    def in_percent(self, name: str) -> bool: ...

    def send_ahead(self, batch: Batch, backend: Backend) -> None: ...


class RowFilter(Protocol):
    """Takes the rows that are no data, such as a row of sums, out of the batches of one pass."""

    notes: list[str]

    def removed_from(self, batch: Batch) -> Batch: ...


HeaderT = TypeVar("HeaderT", bound=Header)


class SourceOptions(FormatOptions, ABC, Generic[HeaderT]):
    @abstractmethod
    def header(self, names: Sequence[str], label: str, *, of_file: bool = True) -> HeaderT:
        """Return the columns of an input. Only the names of a file may be tidied."""

    @abstractmethod
    def row_filter(self, header: HeaderT, *, keeps_sums: bool) -> RowFilter: ...

    @abstractmethod
    def knows(self, name: str) -> bool:
        """Return whether a cell is a known name, which tells a header from a row of data."""

    @abstractmethod
    def holds_codes(self, name: str) -> bool:
        """Return whether a column of this name is text, even if its cells are all digits."""

    @abstractmethod
    def takes_unit(self, name: str) -> bool: ...
