"""Finding our columns among an input's, and reading them as checked arrays."""

import contextlib
import difflib
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.errors import InputError
from obligor.tables.batch import Batch, decoded
from obligor.tables.options import ReadOptions
from obligor.tables.values.dates import DateReader
from obligor.tables.values.labels import read_labels
from obligor.tables.vocabulary import KNOWN_SPELLINGS, VOCABULARY, Content, spelling
from obligor.words import some_of, suggestion
from obligor_kernels.backend import Array, Backend
from obligor_kernels.cpu.backend import HOST

_REPEAT = re.compile(r" \(\d+\)$")  # how `_tidy_header` tells repeated names apart
_UNIT_SAMPLE = 4096


class Columns:
    """The names of one input, and which of them stands for each of ours."""

    def __init__(self, names: Sequence[str], options: ReadOptions, label: str) -> None:
        self.names, self.options, self.label = list(names), options, label
        self.written: dict[str, str] = {}  # the names as a file spells them
        self.unmatched: dict[str, InputError] = {}  # by the option that names an absent column
        self._chosen: dict[str, str] = {}
        self._date_readers: dict[str, DateReader] = {}
        self._percent: set[str] = set()
        self._unit_known: set[str] = set()
        for ours, theirs in options.columns.items():
            with self._matching(f"--column {ours}"):
                name = self._as_written(theirs, f"--column {ours}")
                self._chosen[KNOWN_SPELLINGS.get(spelling(ours), ours)] = name
        self._check_ours()
        for option, named in (("--percent", options.percent), ("--fraction", options.fraction)):
            for name in named:
                with self._matching(f"{option} {name}"):
                    self._unit_known.add(found := self.require(name, option))
                    if option == "--percent":
                        self._percent.add(found)

    @classmethod
    def of_file(cls, header: Sequence[str], options: ReadOptions, label: str) -> "Columns":
        columns = cls(_tidy_header(header), options, label)
        columns.written = dict(zip(columns.names, map(str.strip, header), strict=True))
        return columns

    def find(self, ours: str) -> str | None:
        """The input's name for one of our columns, or for any column that a user names."""
        if ours in self._chosen:
            return self._chosen[ours]
        term = VOCABULARY.get(ours)
        if term is None and ours in self.names:
            return ours
        free = [name for name in self.names if name not in self._chosen.values()]
        matches = [
            name
            for wanted in (ours, *(term.aliases if term else ()))
            for name in free
            if spelling(_REPEAT.sub("", name)) == spelling(wanted) != ""
        ]
        if len(matches) > 1 and not (
            term and term.content is not Content.NUMBER and _differ(matches)
        ):
            raise InputError(
                f"{self.label} has two columns for {ours}: {matches[0]!r} and {matches[1]!r}. "
                f"Choose one with --column '{ours}={matches[0]}'."
            )
        return matches[0] if matches else None

    def require(self, ours: str, purpose: str = "") -> str:
        if (name := self.find(ours)) is None:
            raise self.lacking([ours], purpose)
        return name

    def lacking(self, wanted: Sequence[str], purpose: str = "", remedy: str = "") -> InputError:
        """The error for columns that are not there, with the nearest names that are."""
        unknown = {spelling(name): name for name in self.names}
        unknown = {key: name for key, name in unknown.items() if key not in KNOWN_SPELLINGS}
        guesses = [
            f"--column '{ours}={unknown[close]}'"
            for ours in wanted
            for close in difflib.get_close_matches(spelling(ours), unknown, n=1, cutoff=0.65)
        ]
        if wanted[0] not in VOCABULARY:
            hint = suggestion(wanted[0], self.names)
        elif guesses:
            hint = f" Did you mean {' '.join(guesses)}?"
        else:
            hint = f" If it goes by another name, give that with --column {wanted[0]}=NAME."
        needed = ", ".join(wanted) + (f" for {purpose}" if purpose else "")
        return InputError(f"{self.label} has no column {needed}.{remedy}{hint} {self._listing()}")

    def content_of(self, name: str) -> Content | None:
        """What the input's column `name` should hold, if it is one of ours."""
        ours = next((ours for ours, theirs in self._chosen.items() if theirs == name), None)
        if ours is None:
            ours = KNOWN_SPELLINGS.get(spelling(name))
            # A short alias such as `at` may be another column altogether.
            if ours is None or ours in self._chosen or len(spelling(name)) == 2 != len(ours):
                return None
        return VOCABULARY[ours].content if ours in VOCABULARY else None

    def in_percent(self, name: str) -> bool:
        return name in self._percent

    def numbers(self, batch: Batch, ours: str, backend: Backend = HOST) -> Array:
        """A column as float64 on `backend`: NaN where empty, infinite where not a number."""
        name = self.require(ours)
        values = backend.asarray(batch.resident_numbers(name, self.in_percent(name)))
        if name not in self._unit_known and ours in VOCABULARY:
            sample = values[:: 1 + len(values) // _UNIT_SAMPLE]
            self._check_unit(ours, name, backend.to_host(sample))
        return values

    def texts(self, batch: Batch, ours: str) -> pa.Array:
        """A column as text, on the host."""
        column = decoded(batch.column(self.require(ours)))
        if pa.types.is_nested(column.type):
            raise InputError(f"{self.require(ours)} must hold plain values, not {column.type}.")
        return column.cast(pa.string())

    def firm_names(self, batch: Batch, rows: Sequence[int]) -> list[str | None]:
        """Of a few rows, to show to a person."""
        name = self.find("firm_id")
        cells = batch.cells(name, rows) if name and rows else [None] * len(rows)
        return [None if cell is None else str(cell) for cell in cells]

    def labels(self, batch: Batch, ours: str) -> np.ndarray:
        """1 for a default, 0 for none, NaN where unknown; on the host."""
        name = self.require(ours)
        encoded = pc.dictionary_encode(decoded(batch.column(name)))
        labels = read_labels(name, encoded.dictionary.cast(pa.string())).take(encoded.indices)
        return labels.cast(pa.float64()).to_numpy(zero_copy_only=False)

    def dates(self, batch: Batch, ours: str) -> np.ndarray:
        """A column as `datetime64[D]`, on the host. A year stands for its last day."""
        name = self.require(ours)
        column = decoded(batch.column(name))
        if not (pa.types.is_date(column.type) or pa.types.is_timestamp(column.type)):
            reader = self._date_readers.setdefault(name, DateReader(name, self.options.dates))
            column = reader.read(self.texts(batch, ours))
        return column.cast(pa.date32(), safe=False).to_numpy(zero_copy_only=False)

    def time_column(self, purpose: str) -> str:
        if not (self.find("year") or self.find("date")):
            raise self.lacking(["year"], purpose, " A date column will do too.")
        return "year" if self.find("year") else "date"

    def years(self, batch: Batch) -> np.ndarray:
        """From `year` or else `date`; NaN where there is none. On the host."""
        if not (self.find("year") or self.find("date")):
            return np.full(len(batch), np.nan)
        dates = self.dates(batch, self.time_column(""))
        return np.where(np.isnat(dates), np.nan, dates.astype("datetime64[Y]").astype(float) + 1970)

    def _check_unit(self, ours: str, name: str, sample: np.ndarray) -> None:
        limit = VOCABULARY[ours].implausible_above
        sample = np.sort(sample[np.isfinite(sample) & (sample > 0)])
        if limit is not None and sample.size and (median := sample[(sample.size - 1) // 2]) > limit:
            raise InputError(
                f"{name} in {self.label} looks like percentages: a typical value is {median:g}, "
                f"which would mean {median:.0%}. If {median:g} means {median:g}%, add "
                f"--percent '{name}'. If it is right as it is, add --fraction '{name}'."
            )
        if limit is None or sample.size:
            self._unit_known.add(name)

    @contextlib.contextmanager
    def _matching(self, option: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if not self.options.one_of_several:
                raise
            self.unmatched[option] = error

    def _check_ours(self) -> None:
        """A model's feature may have any name, but a near miss of one of ours is a slip."""
        for ours in self._chosen.keys() - VOCABULARY.keys():
            if close := difflib.get_close_matches(ours, VOCABULARY, n=1, cutoff=0.85):
                raise InputError(f"--column names {ours!r}. Did you mean {close[0]!r}?")

    def _as_written(self, theirs: str, option: str) -> str:
        matches = [name for name in self.names if name == theirs] or [
            name for name in self.names if spelling(name) == spelling(theirs)
        ]
        if not matches:
            raise InputError(
                f"{self.label} has no column {theirs!r}, which {option} names."
                f"{suggestion(theirs, self.names)} {self._listing()}"
            )
        return matches[0]

    def _listing(self) -> str:
        return f"Its columns are: {some_of([name[:40] for name in self.names], 30)}."


def check_all_matched(inputs: Sequence[Columns]) -> None:
    """Each column that an option names must be in at least one of the inputs."""
    for option, error in inputs[-1].unmatched.items():
        if all(option in columns.unmatched for columns in inputs):
            raise error


def _differ(matches: list[str]) -> bool:
    """A file may well have both a gvkey and a ticker. The vocabulary's order decides then."""
    return spelling(_REPEAT.sub("", matches[0])) != spelling(_REPEAT.sub("", matches[1]))


def _tidy_header(header: Sequence[str]) -> list[str]:
    """A file's column names, made unique, with ours in our spelling."""
    header = [name.strip() or f"column_{n}" for n, name in enumerate(header, 1)]
    spellings = [spelling(name) for name in header]
    names: dict[str, None] = {}
    for name, key in zip(header, spellings, strict=True):
        ours = KNOWN_SPELLINGS.get(key)
        if ours and spelling(ours) == key and spellings.count(key) == 1:
            name = ours
        unique, repeat = name, 1
        while unique in names:
            repeat += 1
            unique = f"{name} ({repeat})"
        names[unique] = None
    return list(names)
