"""What the user has said about an input's columns."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from obligor.columns.checks import Check
from obligor.columns.layouts import FileLayout
from obligor.errors import check_choice
from obligor.tables.options import FormatOptions, name_list


@dataclass(frozen=True)
class ColumnChoices(FormatOptions):
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    percent: Sequence[str] = ()  # columns in which 35 means 0.35
    fraction: Sequence[str] = ()  # columns that are not in percent, however large
    skip_checks: Sequence[str] = ()
    layout: FileLayout | None = None  # a layout stops all guessing of names and conventions
    # The verdicts that a pass over the whole input has given.
    verdicts: Mapping[str, int] = field(default_factory=dict)
    own_names: Collection[str] = ()  # the columns that options name for this very file
    one_of_several: bool = False  # if True, a column that an option names may be in another input
    # Whether % in a header also counts for a column outside the vocabulary.
    percent_headers: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "units", {name: str(unit) for name, unit in self.units.items()})
        for name in ("percent", "fraction", "skip_checks"):
            object.__setattr__(self, name, name_list(getattr(self, name)))
        for name in self.skip_checks:
            check_choice("--skip-check", name, [check.value for check in Check])

    def runs(self, check: Check) -> bool:
        return check not in self.skip_checks
