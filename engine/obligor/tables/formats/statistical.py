"""Reading Stata and SAS data sets, as WRDS gives them. Value labels are not read."""

import contextlib
import functools
import re
import struct
import warnings
from abc import abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from obligor.errors import InputError, required
from obligor.tables.batch import ArrowBatch, Batch, as_one_array
from obligor.tables.formats.statistical_dates import (
    LAST_DAY,
    Conversion,
    are_first_days,
    from_days,
    has_day_counts,
    sas_conversion,
    sas_period,
    stata_conversion,
    to_last_days,
)
from obligor.tables.glossary import Content, HeaderT, SourceOptions
from obligor.tables.source import Source, reading
from obligor.tables.values.cells import blanked
from obligor_kernels.backend import Backend

CELLS_PER_BATCH = 1 << 22
STATA_START, STATA_END = b"<stata_dta>", b"</stata_dta>"
SAS_START, TRANSPORT_START = bytes(12) + b"\xc2\xea\x81\x60", b"HEADER RECORD***"


def open_statistical(
    path: Path, options: SourceOptions[HeaderT], start: bytes
) -> Source[HeaderT] | None:
    """Return a source for a Stata or SAS file that begins with `start`, or None for other formats.

    Stata files before version 13 have no signature but a number, so their suffix must be .dta.
    """
    is_old = path.suffix.lower() == ".dta" and start[1:3] in (b"\x01\x01", b"\x02\x01")
    if is_old or start.startswith(STATA_START):
        return StataSource(path, options, has_end=not is_old)
    if start.startswith((SAS_START, TRANSPORT_START)):
        return SasSource(path, options, is_transport=start.startswith(TRANSPORT_START))
    return None


class StatisticalSource(Source[HeaderT]):
    """A data set whose dates are numbers. How to read each column is decided for all its rows."""

    _formats: dict[str, str]  # the display format of each numeric column, by its name in the file
    _stored_names: list[str]

    @abstractmethod
    def _stored(self, names: list[str]) -> Iterator[pa.Table]:
        """Yield these columns with their dates as numbers. There is at least one table."""

    @abstractmethod
    def _conversion_by_format(self, name: str) -> Conversion | None: ...

    @property
    def notes(self) -> list[str]:
        return super().notes + [
            f"{name} has no date format, so its numbers are read as days since 1960, as SAS and "
            "Stata count. If they are not, convert them to dates and export the file again."
            for name in self._day_counts
        ]

    def batches(self, backend: Backend | None = None) -> Iterator[Batch]:
        conversions = {name: self._conversion_by_format(name) for name in self._formats}
        conversions |= dict.fromkeys(self._day_counts, from_days)
        for table in self._stored(self._stored_names):
            columns = []
            for name, column in zip(
                self._stored_names, map(as_one_array, table.columns), strict=True
            ):
                convert = conversions.get(name)
                with reading(self.label):
                    columns.append(convert(column) if convert else column)
            yield ArrowBatch(pa.table(columns, self.columns.names), self.options)

    def _numbers(self, name: str) -> Iterator[pa.Array]:
        return (as_one_array(table[name]) for table in self._stored([name]))

    @functools.cached_property
    def _day_counts(self) -> list[str]:
        """Return the columns that should hold dates, have no date format, and count days."""
        return [
            name
            for name, ours in zip(self._stored_names, self.columns.names, strict=True)
            if name in self._formats
            and self.columns.content_of(ours) is Content.DATE
            and not self._conversion_by_format(name)
            and self._counts_days(name)
        ]

    def _counts_days(self, name: str) -> bool:
        has_counts, largest = False, 0.0
        for numbers in self._numbers(name):
            has_counts = has_counts or has_day_counts(numbers)
            largest = max(largest, pc.max(numbers).as_py() or 0)
        if has_counts and largest > LAST_DAY:
            raise InputError(
                f"{name} in {self.label} has both counts of days and {largest:.0f}. Store its "
                "dates one way, with a date format, and export the file again."
            )
        return has_counts


class StataSource(StatisticalSource[HeaderT]):
    def __init__(self, path: Path, options: SourceOptions[HeaderT], has_end: bool) -> None:
        super().__init__(str(path), options)
        self._path, self.progress = path, None
        with reading(self.label), path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - len(STATA_END)))
            if has_end and file.read() != STATA_END:
                raise EOFError("its end is missing")
        with self._reader(1) as reader:
            self._stored_names = list(reader.variable_labels())
            # pandas has no public access to the formats. Text formats end in s, as in %9s.
            formats = zip(self._stored_names, reader._fmtlist, strict=True)
        self._formats = {name: f for name, f in formats if not re.fullmatch(r"%[-~]?\d*s", f)}
        self.columns = options.header(self._stored_names, self.label)

    def _stored(self, names: list[str]) -> Iterator[pa.Table]:
        schema = None
        with self._reader(max(1, CELLS_PER_BATCH // len(self._stored_names))) as reader:
            for frame in reader:
                table = pa.table([_stata_column(frame[name]) for name in names], names)
                schema = schema or table.schema
                # Whole numbers come as floats from a batch in which one is missing.
                yield table.cast(schema)
        if schema is None:
            kinds = (pa.float64() if name in self._formats else pa.string() for name in names)
            yield pa.table([pa.array([], kind) for kind in kinds], names)

    def _conversion_by_format(self, name: str) -> Conversion | None:
        return stata_conversion(self._formats[name])

    def _counts_days(self, name: str) -> bool:
        if re.match(r"%-?tb", self._formats[name]):
            raise InputError(
                f"{name} in {self.label} counts the days of a business calendar, which the file "
                "does not hold. Convert it with dofb(), give it the format %td, and save it again."
            )
        return super()._counts_days(name)

    @contextlib.contextmanager
    def _reader(self, rows: int) -> Iterator[Any]:
        pandas = required("pandas", "stata")
        with reading(self.label), self._path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", UnicodeWarning)  # it warns that old text is Latin-1
            try:
                as_stored = {"convert_dates": False, "convert_categoricals": False}
                with pandas.read_stata(file, chunksize=rows, **as_stored) as reader:
                    yield reader
            except (struct.error, LookupError) as error:
                raise EOFError(str(error)) from error


class SasSource(StatisticalSource[HeaderT]):
    """A SAS data set or transport file.

    It is read through ReadStat, because pandas truncates the column names of some files.
    """

    def __init__(self, path: Path, options: SourceOptions[HeaderT], is_transport: bool) -> None:
        super().__init__(str(path), options)
        self._path, self._is_transport = path, is_transport
        _, self._facts = self._read(metadataonly=True)
        self._stored_names = self._facts.column_names
        self._formats = {
            name: (self._facts.original_variable_types[name] or "").upper()
            for name in self._stored_names
            if self._facts.readstat_variable_types[name] != "string"
        }
        self.columns = options.header(self._stored_names, self.label)

    def _stored(self, names: list[str]) -> Iterator[pa.Table]:
        total, done = self._facts.number_rows, 0
        most = max(1, CELLS_PER_BATCH // len(names))
        chosen = None if names == self._stored_names else names
        while True:
            cells, _ = self._read(row_offset=done, row_limit=most, usecols=chosen)
            table = pa.table([self._column(name, cells[name]) for name in names], names)
            if len(table) or not done:
                done += len(table)
                # A transport file does not state its number of rows.
                self.progress = done / total if total else None
                yield table
            if len(table) < most or done == total:
                return

    def _conversion_by_format(self, name: str) -> Conversion | None:
        conversion = sas_conversion(self._formats[name])
        if conversion and (months := self._periods.get(name)):
            return to_last_days(conversion, months)
        return conversion

    @functools.cached_property
    def _periods(self) -> dict[str, int]:
        """Return the number of months in a period, for each column that holds periods.

        A format such as MONYY may also just abbreviate true dates, so the values must agree.
        """
        return {
            name: months
            for name, shown_as in self._formats.items()
            if (months := sas_period(shown_as))
            and (dates_of := sas_conversion(shown_as))
            and all(are_first_days(dates_of(numbers), months) for numbers in self._numbers(name))
        }

    def _read(self, **options: Any) -> tuple[Any, Any]:
        readstat = required("pyreadstat", "sas")
        read = readstat.read_xport if self._is_transport else readstat.read_sas7bdat
        options |= {"disable_datetime_conversion": True, "output_format": "dict"}
        try:
            with reading(self.label):
                return read(str(self._path), encoding=self.options.encoding, **options)
        except (readstat.ReadstatError, readstat.PyreadstatError) as error:
            raise InputError(
                f"Cannot read {self.label}: {error}. Export it again, or give its --encoding."
            ) from error

    def _column(self, name: str, cells: Any) -> pa.Array:
        if name in self._formats:
            return pa.array(cells, pa.float64(), from_pandas=True)
        return _text(cells)


def _stata_column(series: Any) -> pa.Array:
    if series.dtype.kind not in "iuf":
        return _text(series.to_numpy(object, na_value=None))
    return pa.array(series.to_numpy(), from_pandas=True)


def _text(cells: Any) -> pa.Array:
    text = pa.array(cells, pa.string())
    return blanked(text, pc.equal(text, ""))  # Stata and SAS both store missing text as ""
