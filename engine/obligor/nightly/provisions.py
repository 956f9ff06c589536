"""A night's provision. Each part writes its own loans, and the night joins those files."""

from collections.abc import Iterator, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from obligor.book.book import Book
from obligor.book.passes import Pass
from obligor.columns.options import ReadOptions
from obligor.errors import InputError
from obligor.nightly.parts import ROWS, write_json
from obligor.nightly.store import PROVISION
from obligor.provisioning.movement import Positions, movement
from obligor.provisioning.provider import Provider, ProvisionOptions
from obligor.provisioning.result import Provision, provision_result
from obligor.provisioning.totals import ProvisionTotals
from obligor.tables.sinks import open_sink


def provision_part(
    options: ProvisionOptions, tape_has_ids: bool, stem: Path, reading: Pass
) -> dict[str, Any]:
    has_ids = tape_has_ids if reading.section.has_tape else bool(reading.columns.find("loan_id"))
    with open_sink(stem.with_suffix(ROWS), reading.backend.table_threads) as write:
        provider = Provider(options, reading.section.scoring.grading, has_ids, write)
        provider.read(reading)
    return provider.totals.to_dict()


def conclude_provision(
    book: Book,
    options: ProvisionOptions,
    stems: Sequence[Path],
    records: Sequence[dict[str, Any]],
    reports: Path,
    previous: Path | None,
) -> Provision:
    """Write all loans and their sums into `reports`, and return the provision.

    `previous` is the file of the last night's loans.
    """
    of_parts = [ProvisionTotals.from_dict(each) for each in records]
    # Unless the loans were gathered beforehand, each part numbers its rows from its own start, and
    # so needs an offset.
    rows = [0 if book.sections[0].holdings else each.findings.rows for each in of_parts]
    files = [stem.with_suffix(ROWS) for stem in stems]
    schema = pa.unify_schemas([pq.read_schema(file) for file in files]).remove_metadata()
    with open_sink(reports / PROVISION, book.workers.hosts.backend.table_threads) as sink:

        def write(loans: pa.Table) -> None:
            sink(pa.concat_tables([schema.empty_table(), loans], promote_options="default"))

        for number, file in enumerate(files):
            for loans in _tables(file, sum(rows[:number])):
                write(loans)
        if unmatched := book.gathered.unmatched:
            provider = Provider(options, book.scoring.grading, "loan_id" in schema.names, write)
            provider.add_unmatched(unmatched, book.gathered.unmatched_names)
            of_parts.append(provider.totals)
    result = provision_result(book, reduce(ProvisionTotals.add, of_parts), options)
    if previous:
        try:
            both = (Positions.read(file, ReadOptions()) for file in (previous, reports / PROVISION))
            result.movement, result.transfers, notes = movement(*both)
        except InputError as error:
            notes = [
                f"The movement of the provision since the last night could not be computed. {error}"
            ]
        result.notes += notes
    write_json(reports / "provision.json", result.to_dict())
    return result


def _tables(file: Path, rows_before: int) -> Iterator[pa.Table]:
    with pq.ParquetFile(file) as stored:
        place = stored.schema_arrow.get_field_index("row")
        for group in range(stored.num_row_groups):
            loans = stored.read_row_group(group)
            yield loans.set_column(place, "row", pa.array(loans["row"].to_numpy() + rows_before))
