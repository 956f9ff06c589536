"""One pass over a file, which reads every column in use and goes on after any problem."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow.compute as pc

from obligor.book.fx import Rates, conversion, report_currency
from obligor.checking.firms import FIRST_ROWS, FirmChecks
from obligor.checking.profiles import Profile
from obligor.checking.result import FileCheck, Issue, issue
from obligor.columns.checks import Check
from obligor.columns.judgement import Judgement
from obligor.columns.roles import INPUT
from obligor.columns.rules import Rule
from obligor.columns.screen import Screen, figures_of
from obligor.columns.source import Source
from obligor.columns.tallies import Overturned
from obligor.columns.vocabulary import LATER_PDS, VOCABULARY
from obligor.errors import InputError, problem_of
from obligor.system.progress import Progress
from obligor.system.threads import read_ahead
from obligor.tables.batch import Batch
from obligor.tables.values.units import CURRENCY_CODES
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.formulas.screening import EXTREME, VERDICTS, verdicts_on
from obligor_kernels.screening import Trial

# The largest value that a command takes in each column of loans. None may be below zero.
MOST = dict.fromkeys(("pd", *LATER_PDS, "lgd", "best_estimate", "discount_rate"), 1.0)
MOST |= dict.fromkeys(("ccf", "prepayment_rate", "origination_pd"), 1.0)
MOST |= dict.fromkeys(("ead", "drawn", "undrawn", "maturity", "turnover"), np.inf)
NEEDED = {"exposures": ("firm_id", "ead")}  # by a file's role
_NO_BOOK = (
    "No column holds a figure that Obligor knows. If the file has exchange rates, scenarios or a "
    "scale, check it beside a book, with --fx, --scenarios or --scale."
)
SAMPLE_ROWS = 1000  # rows of each batch in which ignored columns are searched for currencies


class Inspection:
    def __init__(
        self, source: Source, features: Sequence[str], rules: Sequence[Rule], fx: Rates | None
    ) -> None:
        """Prepare to inspect `source`.

        `features` are the columns outside the vocabulary that the models read, and `rules` are the
        models' own checks.
        """
        self.source, self.columns, self._fx = source, source.columns, fx
        self._problems: dict[str, Issue] = {}  # the first problem with each subject
        self.profiles: list[Profile] = []
        for ours in dict.fromkeys([*self.columns.in_use, *features]):
            with self._noting(ours):
                self.profiles.append(Profile.of(self.columns, ours))
        self.profiles.sort(key=lambda each: self.columns.names.index(each.name))
        used = {profile.name for profile in self.profiles}
        self.ignored = [name for name in self.columns.names if name not in used]
        self._screen = Screen(self.columns, HOST, rules, self._keep_rows)
        self._firms, self._currencies = FirmChecks(self.columns), Counter[str]()
        self._first_rows: dict[tuple[str, int], list[int]] = defaultdict(list)
        self._codes: dict[str, set[str]] = defaultdict(set)  # the values seen in ignored columns
        self.rows = 0
        self.departures: list[Issue] = []  # the reported problems with the sizes of a layout

    def read(self, progress: Progress | None) -> None:
        """Read and check every row. Raise `Overturned` if they were read under a wrong verdict."""
        batches = read_ahead(self.source.stream(HOST), self.source.interrupt)
        with contextlib.closing(batches):
            for batch in batches:
                self._add(batch)
                if progress:
                    progress(self.rows, self.source.progress)
        self.judgement = Judgement(self._screen.rules, self.columns, self._screen.conclude())
        if self.judgement.overturned:
            raise Overturned(self.judgement.overturned)

    def _add(self, batch: Batch) -> None:
        columns = self.columns
        self.rows += len(batch)
        for profile in self.profiles:
            profile.add(columns, batch)
            if profile.ours in MOST and profile.type == "number" and not profile.problem:
                with self._noting(profile.ours):
                    columns.bounded(batch, profile.ours, MOST[profile.ours])
        if columns.tells_of_defaults:
            with contextlib.suppress(InputError):  # the column's profile reports the error
                columns.defaults(batch)
        with self._noting("the currencies"):
            conversion(columns, batch, self._fx, self._currencies)
        with contextlib.suppress(InputError):
            self._firms.add(batch)
        self._screen.check(batch)
        for key, rows in batch.marks.items():
            self._keep(key, EXTREME, rows, batch.first_row)
        if columns.find(columns.exposure) and not columns.find("currency"):
            for name, cells in batch.head(SAMPLE_ROWS).texts(self.ignored).items():
                if len(self._codes[name]) <= len(CURRENCY_CODES):
                    self._codes[name].update(pc.unique(pc.utf8_trim_whitespace(cells)).to_pylist())

    @contextlib.contextmanager
    def _noting(self, subject: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._problems.setdefault(subject, issue(problem_of(error)))

    def _keep_rows(self, key: str, trial: Trial, counts: list[int], first_row: int) -> None:
        wanted = [k for k in range(1, VERDICTS) if counts[k]]
        if any(len(self._first_rows[key, verdict]) < FIRST_ROWS for verdict in wanted):
            verdicts = verdicts_on(figures_of(trial, slice(None), HOST), trial.limits)
            for verdict in wanted:
                self._keep(key, verdict, verdicts[verdict], first_row)

    def _keep(self, key: str, verdict: int, rows: np.ndarray, first_row: int) -> None:
        kept = self._first_rows[key, verdict]
        kept += (np.flatnonzero(rows)[: FIRST_ROWS - len(kept)] + first_row + 1).tolist()

    def report(self, role: str) -> FileCheck:
        columns, found = self.columns, FileCheck(role=role, name=self.source.label, rows=self.rows)
        with self._noting("the currencies"):
            report_currency(self._currencies, self._fx, self.source.label)
        for ours in NEEDED.get(role, ()):
            with self._noting(ours):
                columns.require(columns.exposure if ours == "ead" else ours, "a tape of loans")
        found.columns = [profile.report(columns) for profile in self.profiles]
        found.ignored = [columns.written.get(name) or name for name in self.ignored]
        found.problems = [issue(each.problem) for each in self.profiles if each.problem]
        refused = set()
        for finding in self.judgement.findings():
            first = self._first_rows[finding.key, finding.verdict]
            entry = issue(finding.message, finding.check, finding.rows or None, first)
            (found.problems if finding.is_fatal else found.doubts).append(entry)
            if finding.is_fatal and self.judgement.is_size_departure(finding):
                self.departures.append(entry)
            refused |= set(finding.key.split()) if finding.is_fatal else set()
        found.problems += [each for ours, each in self._problems.items() if ours not in refused]
        found.doubts += [issue(note, Check.HEADERS) for note in columns.units.notes_on_words]
        found.doubts += [*self._firms.doubts(), *self._on_currencies()]
        said = {each["message"] for each in (*found.doubts, *found.problems)}
        notes = self.source.notes + self._firms.notes
        found.notes = [note for note in notes if not any(message in note for message in said)]
        if role == INPUT and not any(each.type == "number" for each in self.profiles):
            found.notes.append(_NO_BOOK)
        absent = [ours for ours in VOCABULARY if ours not in columns.terms.values()]
        options = dict.fromkeys(filter(None, map(columns.likely_option, absent)))
        found.suggestions = list(options)
        return found

    def _on_currencies(self) -> list[Issue]:
        if not self.columns.options.runs(Check.CURRENCIES):
            return []
        return [
            issue(
                f"{name} holds several currencies, and all exposures are added up as one. If it is "
                f"the currency of ead, add --column 'currency={name}' and --fx.",
                Check.CURRENCIES,
            )
            for name, cells in self._codes.items()
            if 2 * len(codes := CURRENCY_CODES & cells) > len(cells) and len(codes) > 1
        ]
