"""What the user can say about an input's format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

from obligor.errors import InputError, check_choice

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]


class Notation(NamedTuple):
    """How one column writes its numbers or its dates."""

    decimal: DecimalMark | None = None
    dates: DateOrder | None = None
    holds_dates: bool = False  # of a column that may hold numbers instead
    is_text: bool = False  # even if all its cells are numbers
    problem: str = ""  # why its numbers cannot be read
    remark: str = ""


@dataclass(frozen=True)
class FormatOptions:
    decimal: DecimalMark | None = None
    dates: DateOrder | None = None
    encoding: str | None = None
    names: Sequence[str] = ()  # for a file without a header
    sheet: str | None = None  # of a workbook: its name, or its number from 1
    notations: Mapping[str, Notation] = field(default_factory=dict)  # that are settled already
    is_part: bool = False  # of an input, whose other files may have the columns that options name
    is_pinned: bool = False  # whether `decimal` is a layout's, from which no cell may depart
    lenient: bool = False  # whether a column that cannot be read stays text, to be reported later
    likely_sheet: str | None = None  # which counts only if a workbook has several, and this one
    role: str | None = None  # the option that names the file, unless the file is the main input
    as_hints: bool = False  # whether `encoding` and `decimal` only settle what the file leaves open

    @property
    def sure_decimal(self) -> DecimalMark | None:
        return None if self.as_hints else self.decimal

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", name_list(self.names))
        if self.decimal is not None:
            check_choice("decimal", self.decimal, get_args(DecimalMark))
        if self.dates is not None:
            check_choice("dates", self.dates, get_args(DateOrder))
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise InputError(
                f"There is no encoding {self.encoding!r}. Try utf-8, utf-16, cp1252 or cp1250."
            ) from None


def name_list(names: Sequence[str]) -> tuple[str, ...]:
    """Return names as a tuple, given a sequence or one string with commas."""
    if isinstance(names, str):
        return tuple(name.strip() for name in names.split(",") if name.strip())
    return tuple(names)
