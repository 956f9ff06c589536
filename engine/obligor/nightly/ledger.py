"""The ledger of a part: the sums and the short entries by firm that nights are compared by."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import pyarrow as pa

from obligor.book.borrowers import Borrowers, Census
from obligor.book.fx import ead_unit
from obligor.book.keys import NO_DAY, Keys
from obligor.book.overrides import AUTHOR, MODEL_PD, NO_OVERRIDE, OVERRIDE_RESULTS, REASON
from obligor.book.passes import Pass, Rated
from obligor.book.rater import COLUMN
from obligor.errors import InputError
from obligor.models.scale import ALMOST_SURE
from obligor.nightly.entries import NO_PLACE, PART_SHIFT, amounts_of, entries
from obligor.nightly.records import Totals
from obligor.system.atomic import replacing, writing
from obligor_kernels.cpu.backend import HOST

LABELS = ("sector", "group_id")


class LedgerSums(TypedDict):
    census: list[float]
    ratings: list[int]  # on the scale with a grade for default
    has_firms: bool
    rows_without_firm: int
    ead_unit: tuple[str, float, str | None] | None  # its text, size and currency


class LedgerFile:
    """A writer that appends batches to an Arrow file. The first batch sets the columns."""

    def __init__(self, content: pa.OSFile, compression: str | None = None) -> None:
        self._content, self._options = content, pa.ipc.IpcWriteOptions(compression=compression)
        self._writer: pa.RecordBatchFileWriter | None = None

    def write(self, rows: pa.RecordBatch) -> None:
        self._opened(rows.schema).write_batch(rows)

    def close(self) -> None:
        self._opened(pa.schema([])).close()

    def _opened(self, schema: pa.Schema) -> pa.RecordBatchFileWriter:
        self._writer = self._writer or pa.ipc.new_file(self._content, schema, options=self._options)
        return self._writer


@contextlib.contextmanager
def ledger_file(
    file: Path, *, durable: bool = True, compression: str | None = None
) -> Iterator[LedgerFile]:
    with (
        replacing(file, durable=durable) as draft,
        writing(file),
        pa.OSFile(str(draft), "wb") as content,
    ):
        yield (ledger := LedgerFile(content, compression))
        ledger.close()


class Ledger:
    """The ledger of one pass over a book. Call `add` with each rated batch."""

    def __init__(self, reading: Pass, file: LedgerFile) -> None:
        self._reading, self._file = reading, file
        self._scale = reading.section.scoring.grading.with_default_grade()
        self._has_firms = bool(reading.columns.find("firm_id"))
        self._ratings = np.zeros(len(self._scale.grades) + 1, np.int64)
        self._censuses, self._rows_without_firm = [Census()], 0

    def add(self, rated: Rated) -> None:
        batch, borrowers, to_host = rated.batch, rated.borrowers, self._reading.backend.to_host
        assert borrowers is not None
        pd = np.minimum(to_host(rated.pd), ALMOST_SURE)
        if rated.evidence.in_default is not None:
            pd[to_host(rated.evidence.in_default)] = 1.0
        grades = self._grades(rated, pd)
        self._ratings += np.bincount(grades, minlength=len(self._ratings))
        self._censuses.append(borrowers.census())
        if not (self._has_firms and len(batch)):
            return
        columns = self._reading.columns
        keys, of_loans = Keys.of(columns, batch), amounts_of(borrowers)
        self._rows_without_firm += int(keys.lengths[np.asarray(keys.names.is_null())].sum())
        of_rows: dict[str, Any] = {"pd": pd, "place": batch.first_row + np.arange(len(batch))}
        of_rows |= {ours: columns.texts(batch, ours) for ours in LABELS if columns.find(ours)}
        if rated.evidence.last_grade is not None:
            of_rows["grade"] = grades
        self._add_overrides(rated, of_rows, of_loans)
        rows = entries(keys, of_rows, borrowers.loans, of_loans, rated.is_lead)
        self._file.write(rows)

    @property
    def sums(self) -> LedgerSums:
        unit = None if self._reading.section.has_tape else ead_unit(self._reading.columns)
        return {
            "census": list(Census.total(self._censuses)),
            "ratings": self._ratings.tolist(),
            "has_firms": self._has_firms,
            "rows_without_firm": self._rows_without_firm,
            "ead_unit": (unit.text, float(unit.size), unit.currency) if unit else None,
        }

    def _grades(self, rated: Rated, pd: np.ndarray) -> np.ndarray:
        grades, backend = self._scale.codes(HOST, pd), self._reading.backend
        if rated.evidence.last_grade is None:
            return grades
        kept = backend.fused(self._reading.rater.grades, rated.evidence.without_inputs, rated.pd)
        return np.where(pd < 1, backend.to_host(kept), grades)

    def _add_overrides(
        self, rated: Rated, of_rows: dict[str, Any], of_loans: dict[str, np.ndarray]
    ) -> None:
        reading, evidence, borrowers = self._reading, rated.evidence, rated.borrowers
        assert borrowers is not None
        if evidence.override is not None:
            before = reading.backend.fused(reading.rater.model_pd, evidence.without_inputs)
            model_pd, loans = reading.backend.to_host(before), borrowers.loans
            change = np.where(
                evidence.override != NO_OVERRIDE, of_rows["pd"] - np.nan_to_num(model_pd), 0
            )
            of_rows |= {"override": evidence.override, MODEL_PD: model_pd}
            of_loans["override_effect"] = change[loans.firm] * loans.loss_on_default
        elif reading.rater.sources[0] == COLUMN and all(
            map(reading.columns.find, OVERRIDE_RESULTS)
        ):
            # These rows were scored before, so their own columns describe their overrides.
            of_rows[MODEL_PD] = reading.columns.peek(rated.batch, MODEL_PD)
            of_rows |= {name: reading.columns.texts(rated.batch, name) for name in (REASON, AUTHOR)}


@contextlib.contextmanager
def keeping_ledger(reading: Pass, path: Path) -> Iterator[Ledger]:
    with ledger_file(path) as file:
        yield Ledger(reading, file)


def write_unmatched(path: Path, borrowers: Borrowers, names: pa.Array) -> None:
    """Write the ledger of a tape's unmatched loans. `names` has each loan's firm."""
    loans, count = borrowers.loans, len(names)
    keys = Keys(names.cast(pa.string()), np.ones(count, np.int32), np.full(count, NO_DAY, np.int32))
    pd = np.where(borrowers.in_default[loans.borrower], 1.0, np.nan)
    each_alone = loans.at(slice(None), np.arange(count))
    with ledger_file(path) as file:
        of_rows = {"pd": pd, "place": np.full(count, NO_PLACE)}
        file.write(entries(keys, of_rows, each_alone, amounts_of(borrowers)))


def read_ledger(file: Path, part: int) -> Iterator[pa.RecordBatch]:
    with pa.OSFile(str(file)) as content:
        reader = pa.ipc.open_file(content)
        place = reader.schema.get_field_index("place")
        for rows in map(reader.get_batch, range(reader.num_record_batches)):
            places = rows["place"].to_numpy() + (part << PART_SHIFT)
            yield rows.set_column(place, "place", pa.array(places))


def join_ledgers(files: Sequence[Path], target: Path, without: Sequence[str] = ()) -> None:
    """Write the ledgers of all parts as one, with every column that any of them has."""
    schemas = [pa.ipc.open_file(file).schema for file in files]
    fields = [each for each in pa.unify_schemas(schemas) if each.name not in without]
    with ledger_file(target, compression="lz4") as ledger:
        for part, file in enumerate(files):
            for rows in read_ledger(file, part):
                names = rows.schema.names
                columns = [
                    rows[each.name] if each.name in names else pa.nulls(len(rows), each.type)
                    for each in fields
                ]
                ledger.write(pa.record_batch(columns, schema=pa.schema(fields)))


def night_totals(parts: Sequence[LedgerSums], census: Census, incomplete: int) -> Totals:
    ratings = np.sum([part["ratings"] for part in parts], axis=0).tolist()
    return {
        "rows": sum(ratings),
        "ratings": ratings,
        "has_firms": all(part["has_firms"] for part in parts),
        "loans": int(census.loans),
        "expected_loss": census.expected_loss,
        "loss_in_default": census.loss_in_default,
        "exposure": census.exposure,
        "exposure_without_pd": census.exposure_without_pd,
        "exposure_in_default": census.exposure_in_default,
        "rows_without_ead_or_lgd": incomplete,
        "rows_without_firm": sum(part["rows_without_firm"] for part in parts),
    }


def whole_loss(totals: Totals) -> float:
    """Return the expected loss of the performing loans, plus the loss of those in default."""
    return totals["expected_loss"] + totals.get("loss_in_default", 0.0)


def whole_exposure(totals: Totals) -> float:
    """Return the exposure behind `whole_loss`: that of performing and of defaulted loans."""
    return totals["exposure"] + totals.get("exposure_in_default", 0.0)


def check_one_unit(parts: Sequence[LedgerSums], has_rates: bool) -> None:
    units = [part["ead_unit"] for part in parts if part["ead_unit"]]
    if len({(size, None if has_rates else currency) for _, size, currency in units}) > 1:
        raise InputError(
            f"The inputs have ead in {' and '.join(sorted({text for text, *_ in units}))}. Give "
            "one unit for the night, as in --unit money=millions, or the currencies' rates with "
            "--fx."
        )
