"""How an input writes its numbers and dates, decided once from all of its cells.

A survey counts what the cells show. Counts add up, so the order of the rows, the size of a batch
and the split into files have no say in the decision.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.tables.options import DateOrder, DecimalMark, FormatOptions, Notation
from obligor.tables.values.cells import cells_of
from obligor.tables.values.dates import DATE_SHAPE, orders_shown
from obligor.tables.values.numbers import (
    EITHER_MARK,
    bare,
    marks_fitting,
    plain_numbers,
    undecided,
    without_missing,
)

# What a cell can show, besides a decimal mark or an order of day and month.
EITHER, EITHER_WITH_COMMA, GROUPS = "either", "either with a comma", "points between groups"
DATE, SMALL_NUMBER, WORD = "date", "small number", "word"
FIRST_YEAR = 1800  # a smaller number cannot be a date
FEW = 0.01  # a smaller share of the ambiguous cells is too few to decide their decimal mark


@dataclass
class Evidence:
    """How many cells of one column show each kind of evidence, with the first example of each."""

    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)

    def add(self, other: "Evidence") -> None:
        self.counts.update(other.counts)
        self.examples = other.examples | self.examples

    def note(self, kind: str, text: pa.Array, shows: pa.Array | np.ndarray) -> None:
        shows = shows if isinstance(shows, np.ndarray) else np.asarray(shows.fill_null(False))
        if count := int(np.count_nonzero(shows)):
            self.counts[kind] += count
            self.examples.setdefault(kind, text[int(shows.argmax())].as_py())

    def look_at_numbers(self, text: pa.Array) -> None:
        if (numbers := plain_numbers(text)) is not None:
            self._look_at_plain(text, numbers)
            return
        text = without_missing(text)
        digits = bare(text)
        point, comma = marks_fitting(digits)
        either = pc.match_substring_regex(digits, EITHER_MARK)
        has_comma, only_comma = pc.match_substring(digits, ","), pc.and_not(comma, point)
        self.note("point", text, pc.and_not(point, comma))
        self.note("comma", text, only_comma)
        self.note(GROUPS, text, pc.and_not(only_comma, has_comma))
        self.note(EITHER, text, pc.and_(either, pc.and_(point, comma)))
        self.note(EITHER_WITH_COMMA, text, pc.and_(pc.and_(either, point), has_comma))
        self.note(WORD, text, pc.invert(pc.or_(point, comma)))
        is_small = pc.match_substring_regex(digits, r"^[+-]?\d{0,3}([.,]\d*)?$")
        self.note(SMALL_NUMBER, text, is_small)

    def _look_at_plain(self, text: pa.Array, numbers: pa.Array) -> None:
        """Count the evidence in numbers that are written as a program writes them.

        Such cells are classified by their bytes, which is far quicker than by patterns.
        """
        sizes = abs(numbers.to_numpy(zero_copy_only=False))
        has_point = np.asarray(pc.match_substring(text, ".").fill_null(False)) & (sizes >= 0)
        self.note(SMALL_NUMBER, text, sizes < FIRST_YEAR)
        if has_point.any():
            bounds, content = cells_of(text)
            three_decimals = content.take(bounds[1:] - 4, mode="clip") == ord(".")
            either = has_point & three_decimals & (np.diff(bounds) > 4)
            either &= (sizes >= 1) & (sizes < 1000)
            self.note(EITHER, text, either)
            self.note("point", text, has_point & ~either)

    def look_at_dates(self, text: pa.Array) -> None:
        self.note(DATE, text, is_dated := pc.match_substring_regex(text, DATE_SHAPE))
        dates = pc.unique(text.filter(is_dated))
        for order, cell in orders_shown(without_missing(dates).to_pylist()).items():
            self.counts[order] += 1
            self.examples.setdefault(order, cell)

    @property
    def mark(self) -> DecimalMark | None:
        """Return the decimal mark of most cells that fit only one mark, or None for a tie."""
        point, comma = self.counts["point"], self.counts["comma"]
        if point == comma:
            return None
        return "point" if point > comma else "comma"

    @property
    def order(self) -> DateOrder | None:
        day_first, month_first = self.counts["dmy"], self.counts["mdy"]
        if bool(day_first) == bool(month_first):
            return None
        return "dmy" if day_first else "mdy"


@dataclass
class Survey:
    evidence: dict[str, Evidence] = field(default_factory=dict)
    trusted: Collection[str] = ()  # the columns that are sure to hold numbers
    dated: Collection[str] = ()  # the columns that are sure to hold dates, if any
    has_semicolons: bool = False  # semicolons as delimiters suggest a decimal comma

    def of(self, name: str) -> Evidence:
        return self.evidence.setdefault(name, Evidence())

    def add(self, other: "Survey") -> "Survey":
        for name, evidence in other.evidence.items():
            self.of(name).add(evidence)
        self.trusted, self.dated = {*self.trusted, *other.trusted}, {*self.dated, *other.dated}
        self.has_semicolons |= other.has_semicolons
        return self

    def notations(self, options: FormatOptions) -> dict[str, Notation]:
        """Return how each column is to be read."""
        of_trusted = _together(
            self.evidence[name] for name in self.trusted if name in self.evidence
        )
        of_numbers = _together(each for each in self.evidence.values() if not each.counts[WORD])
        order = _together(self.evidence[name] for name in self.dated if name in self.evidence).order
        found = {}
        for name, own in self.evidence.items():
            is_trusted = name in self.trusted
            others = _without(of_trusted, own) if is_trusted else of_trusted
            if not others.mark:
                others = of_numbers if own.counts[WORD] else _without(of_numbers, own)
            notation = self._decimal(name, own, others, options)
            found[name] = notation._replace(
                dates=options.dates or own.order or order,
                holds_dates=own.counts[DATE] > own.counts[SMALL_NUMBER],
            )
        return found

    def _decimal(
        self, name: str, own: Evidence, others: Evidence, options: FormatOptions
    ) -> Notation:
        """Decide the decimal mark of one column, from its `own` evidence and that of `others`.

        Only the value of a cell such as 1.234 depends on the mark, so only such cells call for
        strong evidence.
        """
        mark, undecided_cells = own.mark, own.counts[EITHER]
        if options.sure_decimal:
            return Notation(options.sure_decimal)
        if not undecided_cells:
            return Notation(mark or others.mark or options.decimal or "point")
        cell = own.examples[EITHER]
        if not mark:
            is_usual = not (own.counts[EITHER_WITH_COMMA] or self.has_semicolons)
            if decimal := others.mark or options.decimal or ("point" if is_usual else None):
                return Notation(decimal)
            return Notation(problem=undecided(own.examples.get(EITHER_WITH_COMMA, cell), name))
        shown, witness = own.counts[mark], own.examples[mark]
        if mark == others.mark or shown > undecided_cells:
            return Notation(mark)
        is_usual = mark == "point" or self.has_semicolons or bool(own.counts[GROUPS])
        if others.mark or (shown < FEW * undecided_cells and not is_usual):
            return Notation(
                problem=(
                    f"{witness!r} in {name} has a decimal {mark}, unlike nearly all other numbers "
                    f"of the input, so {cell!r} could mean {cell.replace(',', '.')} or "
                    f"{re.sub('[,.]', '', cell)}. Correct the odd cell, or say what the decimal "
                    "mark is, with --decimal point or --decimal comma."
                )
            )
        if mark == "point":
            return Notation(mark)
        remark = f"Read {name} with a decimal comma, as {witness!r} shows."
        return Notation(mark, remark=f"{remark} If that is wrong, add --decimal point.")


def _together(columns: Iterable[Evidence]) -> Evidence:
    total = Evidence()
    for evidence in columns:
        total.counts.update(evidence.counts)
    return total


def _without(total: Evidence, part: Evidence) -> Evidence:
    return Evidence(total.counts - part.counts)
