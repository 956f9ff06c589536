"""Finding our columns among an input's, and reading them as checked arrays."""

import contextlib
import difflib
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.columns.checks import Check
from obligor.columns.choices import ColumnChoices
from obligor.columns.conventions import (
    IN_DEFAULT,
    NEGATIVE,
    defaults,
    is_negative,
    signs_of_default,
    years_covered,
)
from obligor.columns.header import tidy_header, without_repeat_mark
from obligor.columns.layouts import FileLayout, how_to_accept
from obligor.columns.likely import likely_name
from obligor.columns.tallies import Verdicts
from obligor.columns.units import MONEY, OF_FLOWS, ColumnUnits
from obligor.columns.vocabulary import (
    FLOWS,
    KNOWN_SPELLINGS,
    LATER_PDS,
    VOCABULARY,
    heading,
    spelling,
)
from obligor.columns.yahoo import implied_columns
from obligor.errors import InputError, MissingColumnError
from obligor.tables.batch import Batch, decoded, is_date, is_text
from obligor.tables.glossary import Content
from obligor.tables.values.dates import DateReader
from obligor.tables.values.endless import as_days
from obligor.tables.values.labels import read_labels
from obligor.tables.values.names import (
    as_name,
    as_names,
    positions,
    run_starts,
    spelling_notes,
    unified,
)
from obligor.tables.values.periods import periods_as_dates
from obligor.tables.values.units import PERCENT, is_period
from obligor.words import quoted, some_of, suggestion
from obligor_kernels.backend import Array, Backend, Pending
from obligor_kernels.cpu.backend import HOST

# A scored file has these beside the columns of its layout.
RESULTS = ("pd", "rating", "model_pd", "override_reason", "override_author", *LATER_PDS)
_DISTINCT = [ours for ours, term in VOCABULARY.items() if term.content and ours not in LATER_PDS]


class Columns:
    """The names of one input, and which of them stands for each of ours."""

    def __init__(self, names: Sequence[str], options: ColumnChoices, label: str) -> None:
        self.names, self.options, self.label = list(names), options, label
        self.written: dict[str, str] = {}  # the names as a file spells them
        self.unmatched: dict[str, InputError] = {}  # by the option that names an absent column
        self._headings = {name: heading(without_repeat_mark(name)) for name in self.names}
        self._by_stem: dict[str, list[str]] = {}
        for name, said in self._headings.items():
            self._by_stem.setdefault(said.stem, []).append(name)
        self._chosen: dict[str, str] = {}
        self._sent: dict[str, None] = {}
        self._respelt: dict[str, dict[str, str]] = {}
        self._given_signs: dict[str, bool] = {}
        self.departure = ""  # from its layout, if columns have gone
        for ours, theirs in options.columns.items():
            with self._matching("--column", ours):
                name = self._as_written(theirs, f"--column {ours}")
                self._chosen[KNOWN_SPELLINGS.get(spelling(ours), ours)] = name
        self._check_ours()
        if options.layout:
            self._follow(options.layout)
        else:
            others = (name for name in self.names if name not in self._chosen.values())
            self._chosen = implied_columns(others) | self._chosen
        self.terms = {name: self._term_of(name) for name in self.names}  # our name for each, if any
        self.units = ColumnUnits(self.terms, self._given_units(), options, label)
        signs = {f"{NEGATIVE} {ours}": int(is_so) for ours, is_so in self._given_signs.items()}
        self.verdicts = Verdicts({**options.verdicts, **signs})

    @classmethod
    def of_file(cls, header: Sequence[str], options: ColumnChoices, label: str) -> "Columns":
        columns = cls(tidy_header(header, [*options.percent, *options.fraction]), options, label)
        columns.written = dict(zip(columns.names, map(str.strip, header), strict=True))
        return columns

    @property
    def notes(self) -> list[str]:
        respelt = (spelling_notes(name, taken) for name, taken in self._respelt.items())
        notes = self.units.notes + [note for notes in respelt for note in notes]
        if (layout := self.options.layout) and layout.rows:  # or else it has options only
            new = [n for n, ours in self.terms.items() if ours and n not in self._chosen.values()]
            if new := [name for name in new if name not in RESULTS]:
                notes.append(
                    f"{layout.path} does not list {some_of(new, 8)}. A column that has exactly "
                    "one of Obligor's names is read all the same."
                )
            aliases = ((n, said.ours) for n, said in self._headings.items() if not self.terms[n])
            notes += [
                f"{layout.path} does not list {name}, so it is not read. If it is {ours}, add "
                f"--column {quoted(f'{self._role}{ours}={name}')}."
                for name, ours in aliases
                if ours
                and not (ours in RESULTS or self.find(ours) or name in self._chosen.values())
            ]
        return notes

    def find(self, ours: str) -> str | None:
        """Return the input's name for one of our columns, or for any column that a user names."""
        if ours in self._chosen:
            return self._chosen[ours]
        term = VOCABULARY.get(ours)
        is_looked_at = bool(term and not term.content)
        if (term is None or is_looked_at) and ours in self._headings:
            return ours
        aliases = term.aliases if term and not self.options.layout else ()
        stems = [spelling(name) for name in (ours, *aliases)]
        if term is None:  # "Margin (%)" and "margin" are one feature
            stems += [f"{stems[0]}%", heading(ours).stem]
        found = (
            name for stem in dict.fromkeys(stems) if stem for name in self._by_stem.get(stem, ())
        )
        matches = [name for name in found if name not in self._chosen.values()]
        matches = [name for name in matches if not self._headings[name].unit] or matches
        if len(matches) > 1 and not is_looked_at:
            # A file may well have both a gvkey and a ticker. The vocabulary's order decides then.
            first, second = (self._headings[name].stem for name in matches[:2])
            if first == second or not term or term.content is Content.NUMBER:
                raise InputError(
                    f"{self.label} has two columns for {ours}: {matches[0]!r} and {matches[1]!r}. "
                    f"Choose one with --column '{self._role}{ours}={matches[0]}'."
                )
        return matches[0] if matches else None

    def require(self, ours: str, purpose: str = "") -> str:
        if (name := self.find(ours)) is None:
            raise self.lacking([ours], purpose)
        return name

    def lacking(self, wanted: Sequence[str], purpose: str = "", remedy: str = "") -> InputError:
        """Return the error for columns that are not there, with the nearest names that are."""
        guesses = list(filter(None, (self.likely_option(ours, loosely=True) for ours in wanted)))
        if wanted[0] not in VOCABULARY:
            hint = suggestion(wanted[0], self.names)
        elif guesses:
            hint = f" Did you mean {' '.join(guesses)}?"
        else:
            option = f"--column {self._role}{wanted[0]}=NAME"
            hint = f" If it goes by another name, give that with {option}."
        needed = ", ".join(wanted) + (f" for {purpose}" if purpose else "")
        return MissingColumnError(
            f"{self.label} has no column {needed}.{remedy}{hint}",
            self._listing(),
            f"It needs {needed}.",
        )

    def likely_option(self, ours: str, *, loosely: bool = False) -> str | None:
        """Return the option that would take the likeliest of the unknown columns for ours."""
        unknown = [name for name, term in self.terms.items() if not term]
        if not (name := likely_name(ours, unknown, loosely=loosely)):
            return None
        return f"--column {quoted(f'{self._role}{ours}={name}')}"

    def ours_and(self, others: Iterable[str | None]) -> list[str]:
        """Return the columns that a command may read, so that it need not hold the others."""
        named = {self.find(name) for name in others if name} | set(self._chosen.values())
        return [
            name for k, name in enumerate(self.names) if not k or self.terms[name] or name in named
        ]

    def content_of(self, name: str) -> Content | None:
        """Return what the input's column `name` should hold, if it is one of ours."""
        ours = self.terms[name]
        # A short alias such as `at` may be another column altogether.
        is_guess = len(self._headings[name].stem) == 2 and name not in self._chosen.values()
        if ours not in VOCABULARY or (is_guess and len(ours) != 2):
            return None
        return VOCABULARY[ours].content

    @property
    def key_names(self) -> list[str]:
        """Return the key columns.

        A likely match will do, as a note then says what was joined on.
        """
        unknown = [name for name, term in self.terms.items() if not term]

        def first_of(*wanted: str) -> str | None:
            likely = (likely_name(ours, unknown) for ours in wanted)
            return next(filter(None, itertools.chain(map(self.find, wanted), likely)), None)

        with contextlib.suppress(InputError):
            return list(filter(None, (first_of("firm_id"), first_of("date", "year"))))
        return []

    @property
    def figure_names(self) -> list[str]:
        return [name for name in self.names if self.content_of(name) is Content.NUMBER]

    @property
    def covers_periods(self) -> bool:
        return not set(FLOWS).isdisjoint(self.terms.values())

    def is_known(self, name: str) -> bool:
        ours = self.terms[name]
        return bool(ours and VOCABULARY[ours].content)

    def may_hold_dates(self, name: str) -> bool:
        return self.terms[name] == "maturity"

    def in_percent(self, name: str) -> bool:
        return self.units.in_percent(name)

    def numbers(self, batch: Batch, ours: str, backend: Backend = HOST) -> Array:
        """Return a column as float64 in our unit: NaN if empty, and infinite if not a number."""
        values = self._made(batch, ours, backend)()
        batch.names_read.add(ours)
        return values

    def peek(self, batch: Batch, ours: str, backend: Backend = HOST) -> Array:
        """Return `numbers` for a check, which does not count as a use of the column."""
        return self._made(batch, ours, backend)()

    @property
    def in_use(self) -> list[str]:
        """Return our names for the input's columns, and each feature that an option names."""
        return list(dict.fromkeys([*filter(None, self.terms.values()), *self._chosen]))

    def is_turned(self, ours: str) -> bool:
        return bool(self.verdicts[f"{NEGATIVE} {ours}"])

    def holds_dates(self, batch: Batch, name: str) -> bool:
        """Return whether a column that may hold numbers holds dates instead."""
        kind = periods_as_dates(decoded(batch.column(name))).type
        return is_date(kind) or (is_text(kind) and batch.notation(name).holds_dates)

    def adds_up(self, name: str) -> bool:
        return self.terms[name] in ("ead", "drawn")

    @property
    def exposure(self) -> str:
        """Return our name for the column that sets the exposures' unit. The input may lack it."""
        return "drawn" if self.find("drawn") and not self.find("ead") else "ead"

    def sign_is_given(self, ours: str) -> bool:
        return ours in self._given_signs

    @property
    def tells_of_defaults(self) -> bool:
        return bool(self.find(IN_DEFAULT) or signs_of_default(self))

    def bounded(
        self, batch: Batch, ours: str, most: float = np.inf, absent: float = np.nan
    ) -> Array:
        """Return a column that must lie from 0 to `most`, on the host, with NaN for a stray word.

        If the input has no such column, every row gets the value `absent`.
        """
        if not (name := self.find(ours)):
            return np.full(len(batch), absent)
        values = self.numbers(batch, ours)
        if np.fmin.reduce(values, initial=0) >= 0 and np.fmax.reduce(values, initial=0) < most:
            return values
        values = np.where(np.isinf(values), np.nan, values)
        if len(wrong := np.flatnonzero((values < 0) | (values > most))):
            allowed = "a fraction from 0 to 1" if most == 1 else "zero or more"
            remedy = "Correct it"
            if (value := values[wrong[0]]) > most and _may_be_percentages(values, ours):
                remedy += f"; or, if these are percentages, add --percent '{self._role}{name}'"
            raise InputError(
                f"{name} in row {batch.row_number(wrong[0]):,} of {self.label} is {value:g}, and "
                f"must be {allowed}. {remedy}."
            )
        return values

    def send_ahead(self, batch: Batch, backend: Backend) -> None:
        """Start copying to the device what it needed of earlier batches."""
        for ours in list(self._sent):
            with contextlib.suppress(InputError):  # it is raised again if the column is read
                self._made(batch, ours, backend)

    def _made(self, batch: Batch, ours: str, backend: Backend) -> Pending:
        if (key := (ours, backend.name)) not in batch.numbers_made:
            if batch.is_on_device or backend.name == HOST.name:
                values = self._in_our_unit(batch, ours, backend)
                batch.numbers_made[key] = lambda: values
            else:
                batch.numbers_made[key] = backend.upload(self._made(batch, ours, HOST)())
                self._sent[ours] = None
        return batch.numbers_made[key]

    def _in_our_unit(self, batch: Batch, ours: str, backend: Backend) -> Array:
        name = self.require(ours)
        factor = self.units.factor(name, ours in VOCABULARY)
        in_percent = self.units.in_percent(name)
        values = backend.asarray(batch.resident_numbers(name, in_percent))
        factor = (factor / PERCENT if in_percent else factor) * self.units.flow_factor(name)
        if factor != 1:
            with np.errstate(over="ignore"):  # a division rounds as the decimal does
                values = values * float(factor) if factor > 1 else values / float(1 / factor)
        if ours in FLOWS and not self.units.periods_a_year:
            if "years covered" not in batch.derived:
                batch.derived["years covered"] = years_covered(self, batch)
            if (years := batch.derived["years covered"]) is not None:
                values = values / backend.asarray(years)
        return 0.0 - values if self._is_negative(ours, values, backend) else values

    def _is_negative(self, ours: str, values: Array, backend: Backend) -> bool:
        """Return whether the input writes this column with the other sign."""

        def guess() -> int | None:
            negative, positive = map(int, map(backend.xp.count_nonzero, (values < 0, values > 0)))
            signed = negative + positive
            return int(is_negative(ours, signed, negative)) if signed else None

        is_checked = ours in VOCABULARY and VOCABULARY[ours].is_positive
        if not (is_checked and self.options.runs(Check.SIGNS)):
            return self._given_signs.get(ours, False)
        return bool(self.verdicts.taken(f"{NEGATIVE} {ours}", guess))

    def texts(self, batch: Batch, ours: str) -> pa.Array:
        """Return a column as names, on the host."""
        column = decoded(batch.column(self.require(ours)))
        if pa.types.is_nested(column.type):
            raise InputError(f"{self.require(ours)} must hold plain values, not {column.type}.")
        return as_names(column)

    def runs(self, batch: Batch, ours: str) -> tuple[np.ndarray, pa.Array]:
        """Return where each run of equal cells starts, and the run's name as `texts` gives it."""
        written = decoded(batch.column(self.require(ours)))
        if not (is_text(written.type) or pa.types.is_integer(written.type)):
            written = self.texts(batch, ours)
        starts = run_starts(written)
        return starts, as_names(written.take(starts))

    def groups(self, batch: Batch, ours: str) -> pa.Array:
        """Return the column as `texts` does, with nearly equal names spelt alike."""
        names, respelt = unified(self.texts(batch, ours))
        self._respelt.setdefault(self.require(ours), {}).update(respelt)
        return names

    def positions(self, names: pa.Array, ours: str, known: pa.Array | Sequence[str]) -> np.ndarray:
        """Return the position of each of `names` in `known`, or -1. A near match counts."""
        found, respelt = positions(names, known)
        self._respelt.setdefault(self.require(ours), {}).update(respelt)
        return found

    def firm_names(self, batch: Batch, rows: Sequence[int]) -> list[str | None]:
        """Return the firms of a few rows, to show to a person."""
        name = self.find("firm_id")
        cells = batch.cells(name, rows) if name and rows else [None] * len(rows)
        return [as_name(cell) for cell in cells]

    def labels(self, batch: Batch, ours: str) -> np.ndarray:
        """Return the labels on the host: 1 for a default, 0 for none, and NaN where unknown."""
        name = self.require(ours)
        encoded = pc.dictionary_encode(decoded(batch.column(name)))
        labels = read_labels(name, encoded.dictionary.cast(pa.string())).take(encoded.indices)
        return labels.cast(pa.float64()).to_numpy(zero_copy_only=False)

    def defaults(self, batch: Batch) -> np.ndarray:
        """Return whether each row is in default, on the host."""
        if IN_DEFAULT not in batch.derived:
            batch.derived[IN_DEFAULT] = defaults(self, batch)
        return batch.derived[IN_DEFAULT]

    def dates(self, batch: Batch, ours: str) -> np.ndarray:
        """Return a column as `datetime64[D]`, on the host. A year stands for its last day."""
        name = self.require(ours)
        column = periods_as_dates(decoded(batch.column(name)))
        if not is_date(column.type):
            reader = DateReader(name, self.options.dates, lambda: batch.notation(name).dates)
            if pa.types.is_integer(column.type):
                return reader.read_whole_numbers(column)
            column = reader.read(self.texts(batch, ours))
        return as_days(column).to_numpy(zero_copy_only=False)

    def time_column(self, purpose: str) -> str:
        if not (self.find("year") or self.find("date")):
            raise self.lacking(["year"], purpose, " A date column will do too.")
        return "year" if self.find("year") else "date"

    def years(self, batch: Batch) -> np.ndarray:
        """Return each row's year on the host, from `year` or else `date`, or NaN if it has none."""
        if not (self.find("year") or self.find("date")):
            return np.full(len(batch), np.nan)
        dates = self.dates(batch, self.time_column(""))
        return np.where(np.isnat(dates), np.nan, dates.astype("datetime64[Y]").astype(float) + 1970)

    def _term_of(self, name: str) -> str | None:
        if chosen := [ours for ours, theirs in self._chosen.items() if theirs == name]:
            return next((ours for ours in chosen if ours in VOCABULARY), None)
        said = self._headings[name]
        is_guess = self.options.layout and said.stem != spelling(said.ours or "")
        return None if said.ours in self._chosen or is_guess else said.ours

    def _follow(self, layout: FileLayout) -> None:
        """Take the layout's name for each column that no option names."""
        gone = {}
        for ours, column in layout.columns.items():
            if ours in self._chosen:
                continue
            try:
                self._chosen[ours] = self._as_written(column.name, "the layout")
            except InputError:
                gone[ours] = column.name
            else:
                if ours in VOCABULARY and VOCABULARY[ours].is_positive:
                    self._given_signs[ours] = column.negative
        if gone:
            ours, name = next(iter(gone.items()))
            self.departure = (
                f"{self.label} has no column {some_of(list(map(repr, gone.values())), 8)}, which "
                f"{layout.path} expects.{suggestion(name, self.names)} If {name!r} has a new "
                f"name, add --column {self._role}{ours}=NAME. {how_to_accept(layout)}"
            )
        if gone and not self.options.is_part:
            raise MissingColumnError(self.departure, "")

    @property
    def _role(self) -> str:
        """Return the prefix that makes a name in an option refer to this file alone."""
        return f"{self.options.role}:" if self.options.role else ""

    def _given_units(self) -> dict[str, str]:
        options, given = self.options, {}
        if options.layout:
            stated = options.layout.columns.items()
            given = {self._chosen[o]: c.unit for o, c in stated if c.unit and o in self._chosen}
        named = [
            ("--unit", *pair) for pair in options.units.items() if pair[0] not in (MONEY, OF_FLOWS)
        ]
        named += [("--fraction", name, "1") for name in options.fraction]
        named += [("--percent", name, "0.01") for name in options.percent]
        for option, name, text in named:
            with self._matching(option, name):
                column = self.require(name, option)
                sign, _, rest = text.partition(" ")
                if sign in (NEGATIVE, "positive"):
                    self._given_signs[self.terms[column] or name], text = sign == NEGATIVE, rest
                if option != "--unit" and is_period(given.get(column, "")):
                    text = f"{given[column]} {'percent' if option == '--percent' else ''}".strip()
                given |= {column: text} if text else {}
        self.given_units = given
        return given

    @contextlib.contextmanager
    def _matching(self, option: str, name: str) -> Iterator[None]:
        options = self.options
        try:
            yield
        except InputError as error:
            may_be_elsewhere = options.one_of_several and name not in options.own_names
            if not (may_be_elsewhere or options.is_part):
                raise
            self.unmatched[f"{option} {name}"] = error

    def _check_ours(self) -> None:
        """Refuse a near miss of one of our names. Otherwise a model's feature may have any name."""
        for ours in self._chosen.keys() - VOCABULARY.keys():
            if close := difflib.get_close_matches(ours, _DISTINCT, n=1, cutoff=0.85):
                raise InputError(f"--column names {ours!r}. Did you mean {close[0]!r}?")

    def _as_written(self, theirs: str | Sequence[str], option: str) -> str:
        candidates = [theirs] if isinstance(theirs, str) else list(theirs)
        for candidate in candidates:
            spelt = spelling(candidate)
            alike = (name for name in self.names if spelling(name) == spelt)
            with_unit = (name for name in self.names if name.startswith(f"{candidate} ("))
            if (
                found := candidate
                if candidate in self._headings
                else next(alike, next(with_unit, ""))
            ):
                return found
        raise MissingColumnError(
            f"{self.label} has no column {' or '.join(map(repr, candidates))}, which {option} "
            f"names.{suggestion(''.join(candidates[:1]), self.names)}",
            self._listing(),
        )

    def _listing(self) -> str:
        return f"Its columns are: {some_of([name[:40] for name in self.names], 30)}."


def _may_be_percentages(values: np.ndarray, ours: str) -> bool:
    """Return whether the whole column may be in percent.

    One cell above 1 among fractions is a slip, and --percent would spoil all the others.
    """
    known = values[values > 0]
    is_large_for_a_pd = ours.startswith("pd") and np.median(known) > 0.1
    return bool(np.mean(known > 1) >= 0.2 or is_large_for_a_pd)


def unmatched_errors(inputs: Sequence[Columns]) -> list[tuple[Columns, InputError]]:
    """Return an error for each column that an option names and no fitting input has.

    A column must be in the file that the option is for, or else in at least one input.
    """
    errors = []
    for columns in inputs:
        for option, error in columns.unmatched.items():
            is_own = option.partition(" ")[2] in columns.options.own_names
            is_nowhere = columns is inputs[-1] and all(option in each.unmatched for each in inputs)
            # A wide table's prices have their firms' names.
            if option != "--unit price" and (is_own or is_nowhere):
                errors.append((columns, error))
    return errors


def check_all_matched(inputs: Sequence[Columns]) -> None:
    for _, error in unmatched_errors(inputs):
        raise error
