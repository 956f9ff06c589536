"""Reading Stata and SAS data sets, as WRDS gives them. Values' labels stay unread."""

import contextlib
import re
import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from obligor.errors import InputError, required
from obligor.tables.batch import ArrowBatch, Batch
from obligor.tables.glossary import HeaderT, SourceOptions
from obligor.tables.source import Source, reading
from obligor_kernels.backend import Backend

CELLS_PER_BATCH = 1 << 22
STATA_START, STATA_END = b"<stata_dta>", b"</stata_dta>"
SAS_START, TRANSPORT_START = bytes(12) + b"\xc2\xea\x81\x60", b"HEADER RECORD***"

_SAS_EPOCH = -3653  # 1960, in days from 1970
_SAS_SECONDS = re.compile(r"DATETIME|DATEAMPM|\w+8601D[TNZ]")
_SAS_DAYS = re.compile(r"DATE|YYMM|MMDDYY|DDMMYY|MONYY|YYMON|YYQ|WEEKDAT|WORDDAT|\w+8601DA")


def open_statistical(
    path: Path, options: SourceOptions[HeaderT], start: bytes
) -> Source[HeaderT] | None:
    """None for another format. Stata's before version 13 begin with a number only."""
    is_old = path.suffix.lower() == ".dta" and start[1:3] in (b"\x01\x01", b"\x02\x01")
    if is_old or start.startswith(STATA_START):
        return StataSource(path, options, has_end=not is_old)
    if start.startswith((SAS_START, TRANSPORT_START)):
        return SasSource(path, options, is_transport=start.startswith(TRANSPORT_START))
    return None


class StataSource(Source[HeaderT]):
    def __init__(self, path: Path, options: SourceOptions[HeaderT], has_end: bool) -> None:
        super().__init__(str(path), options)
        self._path, self.progress = path, None
        with reading(self.label), path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - len(STATA_END)))
            if has_end and file.read() != STATA_END:
                raise EOFError("its end is missing")
        with self._reader(1) as reader:
            names = list(reader.variable_labels())
        self.columns = options.header(names, self.label)

    def batches(self, backend: Backend | None = None) -> Iterator[Batch]:
        names, schema = self.columns.names, None
        with self._reader(max(1, CELLS_PER_BATCH // len(names))) as reader:
            for frame in reader:
                table = pa.table([_stata_column(frame[name]) for name in frame], names)
                schema = schema or table.schema
                # Whole numbers come as floats from a batch in which one is missing.
                yield ArrowBatch(table.cast(schema), self.options)
        if schema is None:
            yield ArrowBatch(pa.table([pa.array([], pa.string())] * len(names), names))

    @contextlib.contextmanager
    def _reader(self, rows: int) -> Iterator[Any]:
        pandas = required("pandas", "stata")
        with reading(self.label), self._path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", UnicodeWarning)  # that old text is Latin-1
            try:
                with pandas.read_stata(file, convert_categoricals=False, chunksize=rows) as reader:
                    yield reader
            except (struct.error, LookupError) as error:
                raise EOFError(str(error)) from error


class SasSource(Source[HeaderT]):
    """Through ReadStat, as pandas cuts the names in some files short."""

    def __init__(self, path: Path, options: SourceOptions[HeaderT], is_transport: bool) -> None:
        super().__init__(str(path), options)
        self._path, self._is_transport = path, is_transport
        _, self._facts = self._read(metadataonly=True)
        self.columns = options.header(self._facts.column_names, self.label)

    def batches(self, backend: Backend | None = None) -> Iterator[Batch]:
        names, total, done = self.columns.names, self._facts.number_rows, 0
        most = max(1, CELLS_PER_BATCH // len(names))
        while True:
            cells, _ = self._read(row_offset=done, row_limit=most)
            table = pa.table([self._column(name, cells[name]) for name in cells], names)
            if len(table) or not done:
                done += len(table)
                self.progress = done / total if total else None  # a transport file does not say
                yield ArrowBatch(table, self.options)
            if len(table) < most or done == total:
                return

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
        if self._facts.readstat_variable_types[name] == "string":
            return _text(cells)
        numbers = pa.array(cells, pa.float64(), from_pandas=True)
        shown_as = (self._facts.original_variable_types[name] or "").upper()
        if _SAS_SECONDS.match(shown_as):
            seconds = pc.add(numbers, _SAS_EPOCH * 86_400)
            return pc.round(pc.multiply(seconds, 1e3)).cast(pa.int64()).cast(pa.timestamp("ms"))
        if _SAS_DAYS.match(shown_as):
            return pc.floor(pc.add(numbers, _SAS_EPOCH)).cast(pa.int32()).cast(pa.date32())
        return numbers


def _stata_column(series: Any) -> pa.Array:
    if series.dtype.kind not in "iufM":
        return _text(series.to_numpy(object, na_value=None))
    values = pa.array(series.to_numpy(), from_pandas=True)
    # pandas gives days in seconds, and times of day more finely.
    return values.cast(pa.date32()) if values.type == pa.timestamp("s") else values


def _text(cells: Any) -> pa.Array:
    text = pa.array(cells, pa.string())
    return pc.if_else(pc.equal(text, ""), None, text)  # which is how both spell a missing one
