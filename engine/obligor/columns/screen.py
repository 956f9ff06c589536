"""One pass of the checks over an input's rows. It counts; `judgement` says what follows."""

import contextlib
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from obligor.columns.checks import Check
from obligor.columns.columns import Columns
from obligor.columns.conventions import NEGATIVE
from obligor.columns.judgement import MARKS, BoundRule, Judgement, bound_rules
from obligor.columns.rules import DEBTS, Rule
from obligor.columns.tallies import Screening, Tally
from obligor.errors import InputError
from obligor.tables.batch import Batch
from obligor.tables.source import BATCH_ROWS
from obligor_kernels.backend import Array, Backend, Pending
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.formulas.screening import COUNTED, EXTREME, UNTYPICAL, VERDICTS, figure_of
from obligor_kernels.screening import NEVER, Trial, screen_rows

SAMPLE_ROWS = 4096  # of a batch, for a figure that is only shown
_MERTONS_OWN = {ours for debt in DEBTS for ours in debt}
Observer = Callable[[str, Trial, list[int], int], None]  # with the rule's key and the first row


class _Started(NamedTuple):
    """The trials of a batch, whose counts may still be on their way from the device."""

    rules: list[BoundRule]
    trials: list[Trial]
    counted: Pending
    backend: Backend
    first_row: int


class Screen:
    """The checks on an input's values. Pass it each batch after reading the batch's columns."""

    def __init__(
        self,
        columns: Columns,
        backend: Backend = HOST,
        more: Sequence[Rule] = (),
        observer: Observer | None = None,
    ) -> None:
        """Bind our rules and `more` to the columns.

        `observer` gets each rule's counts per batch.
        """
        self._observer = observer
        self._first_row, self._run = -1, set[str]()  # of the latest batch, and the checks it had
        self._columns, self._backend = columns, backend
        self.rules = bound_rules(columns, more)
        self.reasons = [rule.reason for rule in self.rules]
        self._screening, self._started = Screening(), list[_Started]()

    @classmethod
    def whole(cls, columns: Columns, batch: Batch) -> list[str]:
        """Return the notes for an input that is one batch, or raise if it cannot be right."""
        screen = cls(columns)
        screen.check(batch)
        judgement = Judgement(screen.rules, columns, screen.conclude())
        judgement.refuse_if_overturned()
        return judgement.notes()

    def check(
        self, batch: Batch, *, marks_rows: bool = False, backend: Backend | None = None
    ) -> Array | None:
        """Run the rules that the batch has not had yet, on the columns that were read of it.

        With `marks_rows`, return each row's position in `reasons` or -1; or None if none has any.
        """
        self._settle()
        if not len(batch):
            return None
        if batch.first_row != self._first_row:
            self._first_row, self._run = batch.first_row, set()
        self._screening.rows = batch.first_row + len(batch)
        self._count_marks(batch)
        backend, rules, trials = backend or self._backend, [], []
        for label, rule in self._applicable(batch):
            with contextlib.suppress(InputError):  # of a witness, which may be another thing
                top, first, second = self._arrays(rule, batch, backend)
                trials.append(Trial(top, first, second, rule.limits, NEVER, label))
                rules.append(rule)
        if not trials:
            return None
        for rule in rules:
            self._describe(rule, batch.names_read)
        if marks_rows:
            trials = self._marking(rules, trials, len(batch), backend)
        doubts, counted = screen_rows(backend, trials, len(batch))
        self._started = [_Started(rules, trials, counted, backend, batch.first_row)]
        return doubts if marks_rows else None

    def conclude(self) -> Screening:
        """Return all that was counted, with the verdicts that the rows were read under."""
        self._settle()
        guessed = self._columns.verdicts.guessed
        self._screening.guesses = {key: [verdict] for key, verdict in guessed.items()}
        return self._screening

    def _applicable(self, batch: Batch) -> list[tuple[int, BoundRule]]:
        read = set(batch.names_read)
        found = {k: each for k, each in enumerate(self.rules) if read.issuperset(each.rule.needs)}
        sums = [set(each.rule.needs) for each in found.values() if each.rule.check is Check.PARTS]
        wanted = [
            (label, each)
            for label, each in found.items()
            if each.key not in self._run
            and not (each.rule.check is Check.PARTS and any(set(each.rule.needs) < s for s in sums))
        ]
        self._run.update(each.key for _, each in wanted)
        return wanted

    def _arrays(self, bound: BoundRule, batch: Batch, backend: Backend) -> list[Array]:
        """Return the top of the rule's figure, and the two terms of its bottom."""
        rule = bound.rule
        arrays = [self._columns.peek(batch, ours, backend) for ours in rule.columns]
        if rule.figure:
            arrays = [backend.fused(rule.figure, *arrays)]
        one, zero = _constants(backend)
        return [*arrays, *(one, zero)[len(arrays) - 1 :]]

    def _describe(self, bound: BoundRule, read: set[str]) -> None:
        rule, tally = bound.rule, self._screening.of(bound.key)
        # A witness may be the one at fault, and then no result is wrong.
        tally.may_refuse = read.issuperset(rule.witnesses)
        # Merton's model names a negative debt in the row's own status or reason.
        is_mertons = rule.needs[0] in _MERTONS_OWN and "market_cap" in read and not self._observer
        tally.has_note = not (rule.check is Check.SIGNS and is_mertons)

    def _marking(
        self, rules: list[BoundRule], trials: list[Trial], rows: int, backend: Backend
    ) -> list[Trial]:
        """Return the trials, each with the verdict at which it marks a row."""
        verdicts = self._columns.verdicts
        if any(verdicts[f"{MARKS} {rule.key}"] is None for rule in rules):
            heads = [trial.head(BATCH_ROWS) for trial in trials]  # enough for a guess
            counts, _ = screen_rows(backend, heads, min(rows, BATCH_ROWS))[1]()
            for rule, own in zip(rules, counts.tolist(), strict=True):
                verdicts.taken(f"{MARKS} {rule.key}", partial(rule.marks_at, Tally(own)))
        found = (verdicts[f"{MARKS} {rule.key}"] or NEVER for rule in rules)
        return [trial._replace(marks_at=at) for trial, at in zip(trials, found, strict=True)]

    def _count_marks(self, batch: Batch) -> None:
        for key, rows in batch.marks.items():
            if key not in self._run:
                self._run.add(key)
                tally = Tally()
                tally.counts[COUNTED], tally.counts[EXTREME] = len(rows), int(rows.sum())
                tally.firsts[EXTREME] = int(rows.argmax()) if len(rows) else 0
                self._screening.of(key).add(tally, batch.first_row)

    def _settle(self) -> None:
        """Collect the counts of earlier batches.

        This is done late, so that nothing waits for them.
        """
        while self._started:
            rules, trials, counted, backend, first_row = self._started.pop()
            counts, firsts = (each.tolist() for each in counted())
            for rule, trial, own, first in zip(rules, trials, counts, firsts, strict=True):
                total = self._screening.of(rule.key)
                tally = Tally(own, first, may_refuse=total.may_refuse, has_note=total.has_note)
                for verdict in range(1, VERDICTS):
                    if own[verdict] and not total.counts[verdict]:
                        row = slice(first[verdict], first[verdict] + 1)
                        tally.figures[verdict] = float(figures_of(trial, row, backend)[0])
                if total.typical is None and 2 * own[UNTYPICAL] > own[COUNTED]:
                    tally.typical = _typical(trial, backend, tally.figures[UNTYPICAL])
                total.add(tally, first_row)
                if self._observer:
                    self._observer(rule.key, trial, own, first_row)
                if rule.rule.check is Check.SIGNS:
                    self._count_negatives(rule.rule.needs[0], own)

    def _count_negatives(self, ours: str, counts: list[int]) -> None:
        """Count the cells that are negative as they are written, whatever was made of them."""
        key, signed, wrong = f"{NEGATIVE} {ours}", counts[COUNTED], counts[EXTREME]
        tally = self._screening.of(key)
        tally.counts[COUNTED] += signed
        tally.counts[EXTREME] += signed - wrong if self._columns.is_turned(ours) else wrong


def figures_of(trial: Trial, rows: slice, backend: Backend) -> np.ndarray:
    """Return the figures of some rows, on the host."""
    arrays = (trial.top, trial.first, trial.second)
    top, first, second = (backend.to_host(each[rows] if len(each) > 1 else each) for each in arrays)
    with np.errstate(all="ignore"):
        return figure_of(top, first, second, trial.limits)


def _typical(trial: Trial, backend: Backend, otherwise: float) -> float:
    sample = figures_of(trial, slice(None, None, 1 + len(trial.top) // SAMPLE_ROWS), backend)
    (low, high), floor = trial.limits.typical, trial.limits.floor
    sample = sample[((sample < low) | (sample > high)) & (sample > floor) & (sample < math.inf)]
    return float(np.quantile(sample, 0.5, method="lower")) if len(sample) else otherwise


def _constants(backend: Backend) -> tuple[Array, Array]:
    both = backend.asarray([1.0, 0.0])
    return both[:1], both[1:]
