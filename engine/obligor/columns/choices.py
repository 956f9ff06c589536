"""What the user has said about an input's columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from obligor.tables.options import FormatOptions, name_list


@dataclass(frozen=True)
class ColumnChoices(FormatOptions):
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    percent: Sequence[str] = ()  # columns in which 35 means 0.35
    fraction: Sequence[str] = ()  # columns that are not in percent, however large
    one_of_several: bool = False  # then a column that an option names may be in another input
    percent_headers: bool = False  # whether % in a header also counts for a column that is not ours

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "units", {name: str(unit) for name, unit in self.units.items()})
        for name in ("percent", "fraction"):
            object.__setattr__(self, name, name_list(getattr(self, name)))
