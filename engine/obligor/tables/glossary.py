"""What the readers ask their caller about the names of columns, as they know no meanings."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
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

    @property
    def key_names(self) -> list[str]:
        """Return the columns that give each row's firm and time."""

    @property
    def figure_names(self) -> list[str]:
        """Return the known columns of numbers."""

    @property
    def covers_periods(self) -> bool:
        """Return whether the input has figures for a period, and not only for a day."""

    def is_known(self, name: str) -> bool: ...

    def content_of(self, name: str) -> Content | None: ...

    def may_hold_dates(self, name: str) -> bool: ...

    def adds_up(self, name: str) -> bool:
        """Return whether the column is summed over rows, so that no cell may count twice."""

    def in_percent(self, name: str) -> bool: ...

    def send_ahead(self, batch: Batch, backend: Backend) -> None: ...


class RowFilter(Protocol):
    """A filter that removes rows that are not data, such as a row of sums, during one pass."""

    notes: list[str]

    def removed_from(self, batch: Batch) -> Batch: ...

    def conclude(self, *, may_start_again: bool) -> set[int]:
        """Return the rows that were kept, and that the whole input has shown to be no data."""


HeaderT = TypeVar("HeaderT", bound=Header)


class SourceOptions(FormatOptions, ABC, Generic[HeaderT]):
    @abstractmethod
    def header(self, names: Sequence[str], label: str, *, of_file: bool = True) -> HeaderT:
        """Return the columns of an input. Only the names of a file may be tidied."""

    @abstractmethod
    def row_filter(self, header: HeaderT, known: Collection[int], is_text: bool) -> RowFilter:
        """Return a filter for one pass, which takes out the `known` rows in any case."""

    @abstractmethod
    def may_name_a_sum(self, text: bytes) -> bool:
        """Return whether the row filter may take one of these lines out."""

    @abstractmethod
    def knows(self, name: str) -> bool:
        """Return whether a cell is a known name, which tells a header from a row of data."""

    @abstractmethod
    def leaves_as_it_is(self, items: Iterable[str]) -> bool:
        """Return whether the caller itself will turn a statement with these items in rows."""

    @abstractmethod
    def holds_codes(self, name: str) -> bool:
        """Return whether a column of this name is text, even if its cells are all digits."""

    @abstractmethod
    def takes_unit(self, name: str) -> bool: ...
