"""What the user can say about an input, for every command."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypedDict, get_args

from obligor.errors import InputError, check_choice, first_unknown
from obligor.words import suggestion

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]

# Options that may be repeated on the command line are mappings in Python, under these names.
_KEYWORDS = {
    "column": "'columns'",
    "unit": "'units'",
    "set": "'settings' (train) or 'sensitivities' (stress)",
}


class Reading(TypedDict, total=False):
    """The keywords that say how to read an input. Every function that reads a table takes them.

    Attributes:
        columns: The input's name for each of our columns. Of several, the first that it has.
        units: The unit of a column, such as "bp", "thousands" or "months"; under "money", that of
            all amounts that have none.
        percent: Columns in which 35 means 35%.
        fraction: Columns that look like percentages but are not.
        decimal: The decimal mark, where the numbers do not show it.
        dates: Whether day or month comes first, where the dates do not show it.
        encoding: The code page of a text file that is not Unicode, such as "cp1250".
        names: The columns of a file without a header.
        sheet: The sheet of a workbook: its name, or its number from 1.

    Examples:
        >>> import pandas as pd
        >>> firms = pd.DataFrame({"cap": [3], "equity_vol": [80], "default_point": [10]})
        >>> reading = obligor.Reading(columns={"market_cap": "cap"}, percent=["equity_vol"])
        >>> print(obligor.score(firms, rate=0.05, **reading).pd[0].round(4))
        0.127
    """

    columns: Mapping[str, str | Sequence[str]]
    units: Mapping[str, str]
    percent: Sequence[str]
    fraction: Sequence[str]
    decimal: DecimalMark | None
    dates: DateOrder | None
    encoding: str | None
    names: Sequence[str]
    sheet: str | None


@dataclass(frozen=True)
class ReadOptions:
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    percent: Sequence[str] = ()  # columns in which 35 means 0.35
    fraction: Sequence[str] = ()  # columns that are not in percent, however large
    decimal: DecimalMark | None = None
    dates: DateOrder | None = None
    encoding: str | None = None
    names: Sequence[str] = ()  # for a file without a header
    sheet: str | None = None  # of a workbook: its name, or its number from 1
    one_of_several: bool = False  # then a column that an option names may be in another input
    percent_headers: bool = False  # whether % in a header also counts for a column that is not ours
    as_hints: bool = False  # whether `encoding` and `decimal` only settle what the file leaves open

    @classmethod
    def of(cls, reading: Reading) -> "ReadOptions":
        known = list(Reading.__annotations__)
        if name := first_unknown(reading, known):
            hint = f" Did you mean {_KEYWORDS[name]}?" if name in _KEYWORDS else ""
            raise TypeError(f"There is no option {name!r}.{hint or suggestion(name, known)}")
        return cls(**reading)

    @property
    def for_side_files(self) -> "ReadOptions":
        """For scenarios, a scale or a matrix, which may have been saved otherwise than the book."""
        return ReadOptions(
            decimal=self.decimal,
            dates=self.dates,
            encoding=self.encoding,
            percent_headers=True,
            as_hints=True,
        )

    @property
    def sure_decimal(self) -> DecimalMark | None:
        return None if self.as_hints else self.decimal

    def __post_init__(self) -> None:
        object.__setattr__(self, "units", {name: str(unit) for name, unit in self.units.items()})
        for name in ("percent", "fraction", "names"):
            object.__setattr__(self, name, name_list(getattr(self, name)))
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
    """Names given as a sequence, or as one string with commas."""
    if isinstance(names, str):
        return tuple(name.strip() for name in names.split(",") if name.strip())
    return tuple(names)
