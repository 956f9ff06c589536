"""Judging a whole input from its counts, which gives its verdicts, its notes or its refusal.

If most of a book's values are unbelievable, that is an error. If they are only odd, or if only some
rows are affected, those rows get a reason and the result gets a note.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from obligor.columns.checks import Check
from obligor.columns.columns import Columns
from obligor.columns.conventions import ANY, NEGATIVE, REMARKS, is_negative
from obligor.columns.layouts import FileLayout, how_to_accept
from obligor.columns.rules import A_BOOK, EQUITY_TO_DEBT, RULES, Rule, cumulative_rules
from obligor.columns.sizes import DOUBTFUL_FILLED, LEAST_FILLED, RATES, SMALLER, size_rules
from obligor.columns.tallies import Screening, Tally
from obligor.columns.vocabulary import VOCABULARY
from obligor.errors import InputError
from obligor.tables.values.units import Measure, examples
from obligor.words import counted, some_of
from obligor_kernels.formulas.screening import (
    COUNTED,
    EXTREME,
    UNBELIEVABLE,
    UNTYPICAL,
    UNUSUAL,
    Limits,
)
from obligor_kernels.screening import NEVER

MARKS = "marks"  # prefixes a rule's key to name the verdict on which of its rows get a reason
A_FEW = 0.02  # as a share of the rows


class Finding(NamedTuple):
    check: Check
    message: str
    is_fatal: bool = False
    rows: int = 0
    key: str = ""  # the key of its rule or its mark
    verdict: int = EXTREME  # the verdict that its rows have


@dataclass(frozen=True)
class BoundRule:
    """A rule with the names that one input has for its columns."""

    rule: Rule
    columns: Columns
    names: list[str]

    @property
    def key(self) -> str:
        return self.rule.key

    @property
    def limits(self) -> Limits:
        """Return the rule's ranges in the form that the screening kernel takes.

        Zero is usually ignored, because it fits every unit. So is an impossible value, because such
        a row gets a status of its own.
        """
        rule = self.rule
        typical, usual, utmost, believable, _ = rule.range
        ranges = typical, usual, utmost, believable or typical
        bounds = [(float(low), float(high)) for low, high in ranges]
        floor = -math.inf if rule.signed or typical[0] < 0 else 0.0
        if rule.check is Check.PARTS:
            floor = -1e-300  # a total of zero counts; negative items have a check of their own
        ignored = math.nan if rule.check is Check.PARTS else 0.0
        drops_sign = rule.check is Check.SIZES or bool(rule.witnesses)
        return Limits(bounds[0], bounds[1], bounds[2], bounds[3], floor, ignored, drops_sign)

    @property
    def reason(self) -> str:
        first, *others = self.names
        if self.rule.complaint:
            return self._worded(self.rule.complaint)
        if others:
            return f"{first} is implausible beside {' and '.join(others)}"
        return f"{first} is implausible as {self._measure.value}"

    def marks_at(self, tally: Tally) -> int:
        """Return the verdict that gives a row a reason, or `NEVER`, judging by all the rows."""
        rows = tally.counts[COUNTED]
        is_untypical = self.is_mostly_odd(tally)
        is_unusual = rows > 0 and 2 * tally.counts[UNUSUAL] >= rows
        if not self.rule.marks_rows:
            return NEVER
        if self._is_given and (is_untypical or is_unusual):
            units = self.columns.units
            if not is_untypical or all(units.factor(name) == 1 for name in self.names):
                return NEVER  # the user has said that the numbers are right as they are
        if is_untypical:
            return UNTYPICAL
        return UNUSUAL if tally.counts[UNUSUAL] > A_FEW * rows else EXTREME

    def is_mostly_odd(self, tally: Tally) -> bool:
        return 2 * tally.counts[UNTYPICAL] > tally.counts[COUNTED]

    def is_beyond_belief(self, tally: Tally) -> bool:
        rows, counts = tally.counts[COUNTED], tally.counts
        is_plain = rows >= self.rule.fewest or 2 * counts[EXTREME] > rows
        is_beyond = counts[UNBELIEVABLE] > self.rule.range.most_beyond * rows
        return is_plain and is_beyond and self.is_mostly_odd(tally) and not self._is_given

    def note(self, tally: Tally, verdict: int) -> str:
        rows, figure = tally.counts[verdict], tally.figures[verdict]
        first = f"row {tally.firsts[verdict] + 1:,}, a {self._figure_is} of {figure:.3g}"
        remedy = self._remedy(figure)
        # An option for the whole column would spoil the rows that are right.
        if self.rule.check in (Check.UNITS, Check.SIGNS) and 2 * rows < tally.counts[COUNTED]:
            remedy = remedy if self.rule.figure else "Check these rows at their source."
        return f"{self.reason}, in {counted(rows, 'row')} (first {first}). {remedy}"

    def error(self, tally: Tally) -> str:
        name, label = self.names[0], self.columns.label
        value = tally.figures[UNBELIEVABLE] if tally.typical is None else tally.typical
        if self._looks_like_percent(value) and not self.rule.complaint:
            return (
                f"{name} in {label} looks like percentages: a typical value is {value:g}, which "
                f"would mean {value:.0%}. {self._remedy(value)}"
            )
        typical = f"a typical {self._figure_is} is {value:.3g}"
        return f"In {label}, {self.reason}: {typical}. {self._remedy(value)}"

    def _worded(self, text: str) -> str:
        return text.format(self.names[0], " plus ".join(self.names[1:]))

    @property
    def _figure_is(self) -> str:
        return "value" if len(self.names) == 1 else "ratio"

    @property
    def _measure(self) -> Measure:
        term = VOCABULARY.get(self.rule.needs[0])
        return (term and term.measure) or Measure.FRACTION

    def _looks_like_percent(self, value: float) -> bool:
        is_a_part = self._measure in (Measure.FRACTION, Measure.VOLATILITY)
        is_too_large = value < 0 or value > self.rule.range.typical[0]
        return len(self.names) == 1 and is_a_part and is_too_large

    @property
    def _is_given(self) -> bool:
        """Return whether an option states the units that the rule doubts."""
        named = self.names[:1] if self.rule.advice else self.names
        return self.rule.check is Check.UNITS and all(map(self.columns.units.is_given, named))

    def _remedy(self, value: float) -> str:
        name, role = self.names[0], self.columns.options.role
        if self.rule.advice:
            return self._worded(self.rule.advice)
        if len(self.names) > 1:
            return (
                "If their units differ, give them, as in --unit money=millions --unit "
                f"'{name}=units'. If they are the same, --unit money=millions alone says so."
            )
        name = f"{role}:{name}" if role else name
        as_it_is = {Measure.YEARS: "years", Measure.TURNOVER: "millions"}.get(self._measure)
        options = f"--unit '{name}=UNIT', one of {examples(self._measure)}"
        if as_it_is:
            return (
                f"Give the column's unit with {options}. If the values are right as they are, "
                f"give {as_it_is} as the unit."
            )
        remedy = f"If it is in percent, add --percent '{name}', or else {options}."
        if not self._looks_like_percent(value):
            of_period = f"If it is not annual, add --unit '{name}=daily', weekly or monthly."
            remedy = of_period if self._measure is Measure.VOLATILITY else ""
        return f"{remedy} If it is right as it is, add --fraction '{name}'.".strip()


def bound_rules(columns: Columns, more: Sequence[Rule] = ()) -> list[BoundRule]:
    """Return the rules that are switched on, and whose columns the input has."""
    found = []
    present = set(columns.terms.values()).__contains__
    for rule in (*size_rules(columns), *RULES, *cumulative_rules(present), *more):
        with contextlib.suppress(InputError):  # two columns for a name matter only if it is read
            if columns.options.runs(rule.check) and all(map(columns.find, rule.columns)):
                found.append(BoundRule(rule, columns, list(map(columns.require, rule.columns))))
    return found


class Judgement:
    """The verdicts, notes and errors that follow from the counts of a whole input."""

    def __init__(self, rules: Sequence[BoundRule], columns: Columns, screening: Screening) -> None:
        self._rules = {each.key: each for each in rules if each.key in screening.tallies}
        self._columns, self._screening, self._tallies = columns, screening, screening.tallies

    @property
    def verdicts(self) -> dict[str, int]:
        """Return the verdict that the full counts give for each key that was guessed."""
        found = {key: self._verdict_on(key) for key in self._screening.guesses}
        return {key: verdict for key, verdict in found.items() if verdict is not None}

    @property
    def overturned(self) -> dict[str, int]:
        """Return the correct verdicts where a wrong guess changed how rows were read or marked."""
        guesses = self._screening.guesses
        return {
            key: verdict
            for key, verdict in self.verdicts.items()
            if not all(self._come_to_the_same(key, guess, verdict) for guess in guesses[key])
        }

    def refuse_if_overturned(self) -> list[str]:
        """Raise an error if a wrong guess changed the values that were read.

        This is for an input that cannot be read again. If only the rows' reasons are affected,
        return a note.
        """
        overturned, label = self.overturned, self._columns.label
        if changed := [key for key in overturned if not key.startswith(MARKS)]:
            raise InputError(
                f"The later rows of {label} contradict what its first rows showed ({changed[0]}), "
                "and it cannot be read again. Save it to a file first, or give a --layout."
            )
        note = (
            f"{label} can be read only once, so its first rows decided which doubtful values are "
            "flagged in the reason column. The notes count the doubtful values of all rows. To "
            "have the flags decided by all rows, save the input to a file first."
        )
        return [note] if overturned else []

    def notes(self) -> list[str]:
        """Return the notes, or raise the first error."""
        findings = list(self.findings())
        if fatal := [each for each in findings if each.is_fatal]:
            raise InputError(fatal[0].message + self._beside(fatal[1:]))
        return [each.message for each in findings]

    def is_size_departure(self, finding: Finding) -> bool:
        """Return whether a finding says that a column's sizes depart from the layout's."""
        if bound := self._rules.get(finding.key):
            return bound.rule.of_layout
        return finding.check is Check.SIZES  # only `_departures` finds these without a rule

    def _beside(self, others: Sequence[Finding]) -> str:
        """Return a sentence that names further errors, so that one run reveals them all."""
        rules = [self._rules[each.key] for each in others if each.key in self._rules]
        if not (names := list(dict.fromkeys(rule.names[0] for rule in rules))):
            return ""
        return f" The checks also refuse {some_of(names, 8)}: obligor check lists all problems."

    def _departures(self, layout: FileLayout) -> Iterator[Finding]:
        """Yield a finding for each column that has emptied or changed sign since the layout."""
        label, again, rows = self._columns.label, how_to_accept(layout), self._screening.rows
        for ours, column in layout.columns.items():
            sizes = self._tallies.get(f"{Check.SIZES} {ours} {SMALLER}")
            is_rate = ours in RATES  # which may well be zero throughout
            if sizes and rows >= A_BOOK and not (sizes.counts[COUNTED] or is_rate):
                message = f"{column.name} in {label} has no number but zero, unlike in the layout."
                yield Finding(Check.SIZES, f"{message} {again}", True)
            elif sizes and column.filled and (usual := column.filled * rows) >= A_BOOK:
                share = sizes.counts[COUNTED] / usual
                message = (
                    f"{column.name} in {label} is empty or zero in {1 - share * column.filled:.0%} "
                    f"of the rows, and in the layout it was in {1 - column.filled:.0%}. {again}"
                )
                if share < DOUBTFUL_FILLED:
                    yield Finding(Check.SIZES, message, share < LEAST_FILLED and not is_rate)
            signs = self._tallies.get(f"{Check.SIGNS} {ours}")
            if signs and is_negative(ours, signs.counts[COUNTED], signs.counts[EXTREME]):
                sign = "positive" if self._columns.is_turned(ours) else NEGATIVE
                message = f"{column.name} in {label} has the other sign than in the layout."
                remedy = f"If that is its new convention, add --unit '{ours}={sign}'."
                yield Finding(Check.SIGNS, f"{message} {remedy}", True)

    def findings(self) -> Iterator[Finding]:
        if layout := self._columns.options.layout:
            yield from self._departures(layout)
        for key, rule in self._rules.items():
            tally, check = self._tallies[key], rule.rule.check
            if not tally.has_note:
                continue
            if tally.may_refuse and rule.is_beyond_belief(tally) and not self._is_excused(rule):
                rows = tally.counts[UNBELIEVABLE]
                yield Finding(check, rule.error(tally), True, rows, key, UNBELIEVABLE)
            elif (verdict := rule.marks_at(tally)) != NEVER and (rows := tally.counts[verdict]):
                yield Finding(check, rule.note(tally, verdict), False, rows, key, verdict)
            elif not rule.rule.marks_rows and rule.is_mostly_odd(tally):
                rows = tally.counts[UNTYPICAL]
                yield Finding(check, rule.error(tally), False, rows, key, UNTYPICAL)
        for key, tally in self._tallies.items():
            remark, _, name = key.partition(": ")
            if remark in REMARKS and (rows := tally.counts[EXTREME]):
                where = f"{counted(rows, 'row')} (first row {tally.firsts[EXTREME] + 1:,})"
                check, note = REMARKS[remark]
                yield Finding(check, note.format(name=name, rows=where), False, rows, key)
        if turned := self.turned:
            names = ", ".join(self._columns.find(ours) or ours for ours in turned)
            yield Finding(
                Check.SIGNS,
                f"Turned the sign of {names}, which the input writes as negative. To keep the "
                "signs, add --skip-check signs.",
            )

    @property
    def turned(self) -> list[str]:
        """Return the columns found to have the opposite sign, although no option says so."""
        keys = (key for key in self._tallies if key.startswith(f"{NEGATIVE} "))
        found = (key.partition(" ")[2] for key in keys if self._verdict_on(key))
        return [ours for ours in found if not self._columns.sign_is_given(ours)]

    def _verdict_on(self, key: str) -> int | None:
        kind, _, subject = key.partition(" ")
        if kind == MARKS:
            rule = self._rules.get(subject)
            return rule.marks_at(self._tallies[subject]) if rule else None
        if not (tally := self._tallies.get(key)):
            return None
        rows, found = tally.counts[COUNTED], tally.counts[EXTREME]
        return int(found > 0 if kind == ANY else is_negative(subject, rows, found))

    def _come_to_the_same(self, key: str, guess: int, verdict: int) -> bool:
        kind, _, subject = key.partition(" ")
        if kind != MARKS or guess == verdict:
            return guess == verdict
        counts = self._tallies[subject].counts
        return not any(counts[each] for each in (guess, verdict) if each != NEVER)

    def _is_excused(self, bound: BoundRule) -> bool:
        """Return whether other columns show that odd figures are real, and no mistake of unit."""
        rule, tally = bound.rule, self._tallies[bound.key]
        is_large = (tally.typical or tally.figures[UNBELIEVABLE]) > 1
        if rule.range is EQUITY_TO_DEBT:  # firms whose equity suits their assets may have no debt
            return is_large and self._suits_assets("market_cap") is True
        # A shell company has almost no assets, so only its current assets are in proportion to its
        # total assets.
        owes_much = self._suits_assets("total_liabilities") is False
        is_of_assets = is_large and rule.witnesses == ("total_assets",)
        is_beside_assets = is_of_assets or (rule.needs[0] == "current_assets" and not is_large)
        return is_beside_assets and owes_much and self._suits_assets("current_assets") is True

    def _suits_assets(self, ours: str) -> bool | None:
        """Return whether an item is mostly a usual share of total assets, or None if unknown."""
        tally = self._tallies.get(f"{Check.UNITS} {ours} total_assets")
        if not (tally and tally.counts[COUNTED]):
            return None
        verdict = UNBELIEVABLE if ours == "market_cap" else UNTYPICAL
        return 2 * tally.counts[verdict] < tally.counts[COUNTED]
