"""Whether the columns that were read make sense in the units that they were read in.

If most of a book is implausible, that is an error. If some rows are, they get a reason and a note.
"""

import contextlib
import functools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from obligor.columns.columns import Columns
from obligor.columns.vocabulary import ANY, VOCABULARY, Bounds, Range
from obligor.errors import InputError
from obligor.tables.batch import Batch
from obligor.tables.values.units import Measure, examples
from obligor.words import counted
from obligor_kernels.backend import Array, Backend, Pending
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.tally import first_flags

SAMPLE_ROWS = 4096  # of each batch
A_BOOK = 20  # rows; fewer say too little about what is typical
A_FEW = 0.02  # of the rows

# The utmost are just beyond the wildest rows of the US panel.
EQUITY_TO_DEBT = Range((0.01, 100), (0.002, 1000), (1e-6, 2e5))
PAYOUT_OF_EQUITY = Range((0, inf), (0, 0.2), (0, 1))
DEBTS = (
    ("default_point",),
    ("short_term_debt", "long_term_debt"),
    ("current_liabilities", "long_term_debt"),
)


class Rule(NamedTuple):
    """A figure from some of our columns. It applies where all that it `needs` was read."""

    needs: tuple[str, ...]
    range: Range
    figure: Callable[..., Array] = operator.pos
    witnesses: tuple[str, ...] = ()  # read for the rule's sake, if the input has them
    advice: str = ""  # in place of that on units

    @property
    def columns(self) -> tuple[str, ...]:
        return *self.needs, *self.witnesses


def _over_sum(top: Array, *bottom: Array) -> Array:
    return abs(top) / functools.reduce(operator.add, bottom)


def _payout_of_equity(dividend_yield: Array, equity: Array, *debt: Array) -> Array:
    return dividend_yield * (1 + 1 / _over_sum(equity, *debt))


def _over_product(equity: Array, shares: Array, price: Array) -> Array:
    return equity / abs(shares * price)


_ON_ASSETS = (
    "It is a yield on assets. For the yield on the share price, which vendors quote, name the "
    "column equity_dividend_yield, or add --column 'equity_dividend_yield={0}'."
)
RULES = [
    *(Rule((ours,), term.range) for ours, term in VOCABULARY.items() if term.range),
    *(Rule(("market_cap", *debt), EQUITY_TO_DEBT, _over_sum) for debt in DEBTS),
    *(
        Rule(
            ("dividend_yield", "market_cap", *debt),
            PAYOUT_OF_EQUITY,
            _payout_of_equity,
            (),
            _ON_ASSETS,
        )
        for debt in DEBTS
    ),
    *(
        Rule((ours,), Range(term.of_assets), _over_sum, ("total_assets",))
        for ours, term in VOCABULARY.items()
        if term.of_assets
    ),
    Rule(("market_cap",), Range((0.1, 10), (0.1, 10)), _over_product, ("shares", "price")),
    Rule(("gross_profit", "sales"), Range((0.005, 5)), _over_sum),
    Rule(("current_assets", "current_liabilities"), Range((0.05, 30)), _over_sum),
]


class Screen:
    """One pass over an input. Show it each batch once the batch's columns have been read."""

    def __init__(self, columns: Columns, backend: Backend = HOST) -> None:
        self._columns, self._backend, self._rows = columns, backend, 0
        self._unsettled: list[tuple[list[_Finding], Pending, Mapping[str, Array], int]] = []
        self._findings = list(_findings(columns))
        self.reasons = [finding.reason for finding in self._findings]

    @classmethod
    def whole(cls, columns: Columns, batch: Batch) -> list[str]:
        """Return the notes for an input that is one batch."""
        screen = cls(columns)
        screen.check(batch)
        return screen.conclude()

    def check(self, batch: Batch) -> Array | None:
        """Return each row's position in `reasons`, or -1. None means that no row is in doubt."""
        self._settle()
        backend, used, stride = self._backend, set(batch.names_read), 1 + len(batch) // SAMPLE_ROWS
        read = {k: each.read(batch, backend, used) for k, each in enumerate(self._findings)}
        columns = {ours: values for some in read.values() for ours, values in some.items()}
        sample = self._sample(batch, columns, stride)
        bounds = {k: self._findings[k].bounds(sample, stride, used) for k in read if read[k]}
        held = {k: each for k, each in bounds.items() if each != ANY}
        doubts = self._flag(held, columns, len(batch)) if held and len(batch) else None
        self._rows += len(batch)
        if self._rows == len(batch):  # no need to read on, if the first batch is plain enough
            self._refuse([finding for finding in self._findings if finding.is_absurd])
        return doubts

    def conclude(self) -> list[str]:
        """Return the notes, or raise if most of the input is implausible."""
        self._settle()
        self._refuse([finding for finding in self._findings if finding.is_implausible])
        return [finding.note for finding in self._findings if finding.doubtful]

    def _sample(self, batch: Batch, columns: Mapping[str, Array], stride: int) -> dict[str, Array]:
        if not (batch.is_on_device and columns):
            return {ours: self._columns.numbers(batch, ours)[::stride] for ours in columns}
        thinned = self._backend.fused(_copied, [array[::stride] for array in columns.values()])
        return dict(zip(columns, self._backend.download(*thinned)(), strict=True))

    def _flag(self, held: Mapping[int, Bounds], columns: Mapping[str, Array], rows: int) -> Array:
        findings = [self._findings[k] for k in held]

        def mark(columns: Mapping[str, Array], flags: Array) -> None:
            for finding, bounds, row in zip(findings, held.values(), flags, strict=True):
                row[...] = finding.doubts(columns, bounds)

        self._backend.fused(mark, columns, flags := self._backend.xp.empty((len(held), rows), bool))
        doubts, counted = first_flags(self._backend, flags, list(held))
        self._unsettled = [(findings, counted, columns, self._rows)]
        return doubts

    def _settle(self) -> None:
        """A batch's counts are taken once it has passed, so that nothing waits for them."""
        while self._unsettled:
            findings, counted, columns, rows_before = self._unsettled.pop()
            for finding, count, row in zip(findings, *counted(), strict=True):
                if count and not finding.doubtful:
                    cells = {
                        ours: self._backend.to_host(columns[ours][row : row + 1])
                        for ours in finding.rule.columns
                    }
                    finding.name_first(rows_before + row, cells)
                finding.doubtful += int(count)

    @staticmethod
    def _refuse(findings: Sequence["_Finding"]) -> None:
        if findings:
            raise InputError(findings[0].error)


def _copied(arrays: Sequence[Array]) -> list[Array]:
    return [+array for array in arrays]


def _findings(columns: Columns) -> Iterator["_Finding"]:
    for rule in RULES:
        with contextlib.suppress(InputError):  # two columns for a name matter only if it is read
            if all(map(columns.find, rule.columns)):
                yield _Finding(rule, columns, [columns.require(ours) for ours in rule.columns])


@dataclass
class _Finding:
    """What one rule has seen so far."""

    rule: Rule
    columns: Columns
    names: list[str]
    rows: float = 0  # this and the next two are estimated from samples
    untypical: float = 0
    absurd: float = 0
    typical_value: float = np.nan
    doubtful: int = 0
    first_doubtful: str = ""

    @property
    def is_absurd(self) -> bool:
        return self.absurd > self.rows / 2

    @property
    def is_implausible(self) -> bool:
        return self.is_absurd or (self.rows >= A_BOOK and self.untypical > self.rows / 2)

    @property
    def reason(self) -> str:
        first, *others = self.names
        if others:
            return f"{first} is implausible beside {' and '.join(others)}"
        return f"{first} is implausible as {self._measure.value}"

    @property
    def note(self) -> str:
        rows = counted(self.doubtful, "row")
        return f"{self.reason}, in {rows} (first {self.first_doubtful}). {self._remedy}"

    @property
    def error(self) -> str:
        name, value, label = self.names[0], self.typical_value, self.columns.label
        if self._is_a_part and abs(value) > self.rule.range.typical[0] * np.sign(value):
            return (
                f"{name} in {label} looks like percentages: a typical value is {value:g}, which "
                f"would mean {value:.0%}. {self._remedy}"
            )
        what = "value" if len(self.names) == 1 else "ratio"
        return f"In {label}, {self.reason}: a typical {what} is {value:.3g}. {self._remedy}"

    def read(self, batch: Batch, backend: Backend, used: set[str]) -> dict[str, Array]:
        """Return the rule's columns, if the rule applies."""
        if used.issuperset(self.rule.needs):
            with contextlib.suppress(InputError):  # of a witness, which may be another thing
                numbers = self.columns.numbers
                return {ours: numbers(batch, ours, backend) for ours in self.rule.columns}
        return {}

    def bounds(self, columns: Mapping[str, np.ndarray], stride: int, used: set[str]) -> Bounds:
        """Return the bounds for a batch, of which `columns` have every `stride`-th row."""
        sample = self._figure(columns)
        sample = sample[self._counts(sample)]
        # A witness may be the one at fault, and then no result is wrong.
        may_refuse = used.issuperset(self.rule.witnesses) and not self._is_given
        if may_refuse:
            self._tally(sample, stride)
        return self._suitable_bounds(sample, may_refuse)

    def doubts(self, columns: Mapping[str, Array], bounds: Bounds) -> Array:
        figures = self._figure(columns)
        return outside(figures, bounds) & self._counts(figures)

    def name_first(self, row: int, cells: Mapping[str, np.ndarray]) -> None:
        what = "value" if len(self.names) == 1 else "ratio"
        self.first_doubtful = f"row {row + 1:,}, a {what} of {self._figure(cells)[0]:.3g}"

    def _tally(self, sample: np.ndarray, stride: int) -> None:
        untypical = outside(sample, self.rule.range.typical)
        self.rows += stride * len(sample)
        self.untypical += stride * int(untypical.sum())
        self.absurd += stride * int((untypical & outside(sample, self.rule.range.utmost)).sum())
        if untypical.any():
            self.typical_value = float(np.quantile(sample[untypical], 0.5, method="lower"))

    def _suitable_bounds(self, sample: np.ndarray, may_refuse: bool) -> Bounds:
        """Return what each row is held to, going by the rows around it."""
        typical, usual, utmost = self.rule.range
        untypical, unusual = (
            outside(sample, bounds).sum() / max(len(sample), 1) for bounds in (typical, usual)
        )
        if self._is_confirmed and max(untypical, unusual) >= 0.5:
            return ANY
        if untypical > 0.5 and (len(sample) < A_BOOK or not may_refuse):
            return typical
        return usual if unusual > A_FEW else utmost

    def _figure(self, columns: Mapping[str, Array]) -> Array:
        arrays = [columns[ours] for ours in self.rule.columns]
        with np.errstate(all="ignore"):
            return arrays[0] if len(arrays) == 1 else self.rule.figure(*arrays)

    def _counts(self, figures: Array) -> Array:
        """Zero has every unit, and a value that cannot be gets a status of its own."""
        size = abs(figures) if self.rule.range.typical[0] < 0 else figures
        return (size > 0) & (size < inf)

    @property
    def _measure(self) -> Measure:
        measure = VOCABULARY[self.rule.needs[0]].measure
        assert measure
        return measure

    @property
    def _is_a_part(self) -> bool:
        return len(self.names) == 1 and self._measure in (Measure.FRACTION, Measure.VOLATILITY)

    @property
    def _is_given(self) -> bool:
        named = self.names[:1] if self.rule.advice else self.names
        return all(map(self.columns.units.is_given, named))

    @property
    def _is_confirmed(self) -> bool:
        """Whether the user has said that the numbers are right as they are."""
        return self._is_given and all(self.columns.units.factor(name) == 1 for name in self.names)

    @property
    def _remedy(self) -> str:
        name = self.names[0]
        if self.rule.advice:
            return f"{self.rule.advice.format(name)} If it is right, add --fraction '{name}'."
        if len(self.names) > 1:
            return (
                "If their units differ, give them, as in --unit money=millions --unit "
                f"'{name}=units'. If they are the same, --unit money=millions alone says so."
            )
        as_it_is = {Measure.YEARS: "years", Measure.TURNOVER: "millions"}.get(self._measure)
        options = f"--unit '{name}=UNIT', one of {examples(self._measure)}"
        if as_it_is:
            return f"Give its unit with {options}. If it is right as it is, that is {as_it_is}."
        return (
            f"If it is in percent, add --percent '{name}', or else {options}. If it is right as "
            f"it is, add --fraction '{name}'."
        )


def outside(figures: Array, bounds: Bounds) -> Array:
    return (figures < float(bounds[0])) | (figures > float(bounds[1]))
