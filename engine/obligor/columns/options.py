"""What the user can say about an input's format and columns, for every command."""

import functools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

from obligor.columns.checks import Check
from obligor.columns.choices import ColumnChoices
from obligor.columns.columns import Columns
from obligor.columns.layouts import FileLayout, read_layout
from obligor.columns.roles import ALL, INPUT, LIKE_THE_INPUT, merged, split_by_role
from obligor.columns.total_rows import TotalRows, has_sum_word
from obligor.columns.vocabulary import VOCABULARY, heading, is_identifier, spelling
from obligor.columns.yahoo import are_yahoos
from obligor.errors import first_unknown
from obligor.system.paths import PathLike
from obligor.tables.glossary import SourceOptions
from obligor.tables.options import DateOrder, DecimalMark
from obligor.words import suggestion

# Options that may be repeated on the command line are mappings in Python, under these names.
_KEYWORDS = {
    "column": "'columns'",
    "unit": "'units'",
    "skip_check": "'skip_checks'",
    "set": "'settings' (train) or 'sensitivities' (stress)",
}
_HINTS = ("decimal", "dates", "encoding", "skip_checks")


class Reading(TypedDict, total=False):
    """The keywords that say how to read an input. Every function that reads a table takes them.

    Attributes:
        columns: The input's name for each of Obligor's columns. If several names are given, the
            first that the input has is used. Here and in `units`, `percent`, `fraction` and
            `sheet`, a prefix such as "exposures:" or "scenarios:" limits an entry to that file.
        units: The unit of a column, such as "bp", "thousands" or "months". In place of a column,
            "money" sets the unit of all amounts that state none.
        percent: Columns in which 35 means 35%.
        fraction: Columns that look like percentages but are not.
        decimal: The decimal mark, where the numbers do not show it.
        dates: Whether day or month comes first, where the dates do not show it.
        encoding: The code page of a text file that is not Unicode, such as "cp1250".
        names: The column names for a file that has no header.
        sheet: The sheet of a workbook: its name, or its number from 1.
        layout: A layout file that `check` has saved. It replaces all these options and stops all
            guessing, and an input that departs from it is refused. Options that are also given
            overrule it.
        skip_checks: The checks on meaning to switch off, by the names that `check` lists.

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
    sheet: str | Sequence[str] | None
    layout: PathLike | None
    skip_checks: Sequence[str]


@dataclass(frozen=True)
class ReadOptions(ColumnChoices, SourceOptions[Columns]):
    """The options for reading an input, which also give the readers the vocabulary of credit."""

    by_role: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # see `roles`
    layouts: Mapping[str, FileLayout] = field(default_factory=dict)  # by role

    @classmethod
    def of(cls, reading: Reading) -> "ReadOptions":
        known = list(Reading.__annotations__)
        if name := first_unknown(reading, known):
            hint = f" Did you mean {_KEYWORDS[name]}?" if name in _KEYWORDS else ""
            raise TypeError(f"There is no option {name!r}.{hint or suggestion(name, known)}")
        by_role = split_by_role({key: each for key, each in reading.items() if key != "layout"})
        layouts = read_layout(layout) if (layout := reading.get("layout")) else {}
        return cls(by_role=by_role, layouts=layouts).told(
            layouts.get(INPUT), by_role[ALL], by_role[INPUT]
        )

    def told(
        self, layout: FileLayout | None, shared: Mapping[str, Any], own: Mapping[str, Any]
    ) -> "ReadOptions":
        """Return the options for one file. `own` overrules `shared`, which overrules `layout`."""
        said = merged(layout.options if layout else {}, shared, own)
        named = (own.get(key, ()) for key in ("columns", "units", "percent", "fraction"))
        notations = layout.notations if layout and "decimal" not in shared else {}
        return replace(
            self,
            **said,
            layout=layout,
            notations=notations,
            is_pinned=bool(layout) and "decimal" not in shared,
            as_hints=self.as_hints and not layout,
            own_names={name for names in named for name in names},
        )

    def for_side(self, role: str) -> "ReadOptions":
        """Return how to read a file beside the input, such as a tape or a table of scenarios."""
        shared, own = self.by_role.get(ALL, {}), self.by_role.get(role, {})
        options = ReadOptions(role=role, likely_sheet=shared.get("sheet"))
        if role in LIKE_THE_INPUT:
            shared = {key: value for key, value in shared.items() if key not in ("names", "sheet")}
            options = replace(
                options, one_of_several=self.one_of_several, percent_headers=self.percent_headers
            )
        else:  # such a file may have been saved by another program, so options are only hints
            shared = {key: value for key, value in shared.items() if key in _HINTS}
            options = replace(options, percent_headers=True, as_hints=True)
        return replace(options, lenient=self.lenient).told(self.layouts.get(role), shared, own)

    def header(self, names: Sequence[str], label: str, *, of_file: bool = True) -> Columns:
        return Columns.of_file(names, self, label) if of_file else Columns(names, self, label)

    def row_filter(self, header: Columns, known: Collection[int], is_text: bool) -> TotalRows:
        return TotalRows(header, known, is_text)

    def may_name_a_sum(self, text: bytes) -> bool:
        return self.runs(Check.SUMS) and has_sum_word(text)

    def knows(self, name: str) -> bool:
        has_letters = any(map(str.isalpha, name))  # most cells that are asked about are numbers
        is_ours = has_letters and heading(name).ours
        return bool(is_ours or (self._mapped and spelling(name) in self._mapped))

    def leaves_as_it_is(self, items: Iterable[str]) -> bool:
        return self.role == "balance" and are_yahoos(items)

    def holds_codes(self, name: str) -> bool:
        return is_identifier(name)

    def takes_unit(self, name: str) -> bool:
        ours = self._mapped.get(spelling(name), heading(name).ours)
        return ours in VOCABULARY and VOCABULARY[ours].measure is not None

    @functools.cached_property
    def _mapped(self) -> dict[str, str]:
        """Map the spelling of each column that an option or the layout names to Obligor's name."""
        listed = self.layout.columns if self.layout else {}
        pairs = [(each.name, ours) for ours, each in listed.items()]
        # Also without the unit in brackets.
        pairs += [(name.partition(" (")[0], ours) for name, ours in pairs]
        for ours, theirs in self.columns.items():
            pairs += [(name, ours) for name in ([theirs] if isinstance(theirs, str) else theirs)]
        return {spelling(name): ours for name, ours in pairs}
