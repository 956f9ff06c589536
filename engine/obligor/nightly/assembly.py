"""Putting a night's parts together as one data set."""

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from obligor.errors import InputError
from obligor.system.atomic import link_or_copy
from obligor.tables.sinks import open_sink
from obligor.tables.source import BATCH_ROWS, empty_table
from obligor.tables.writing.parquet import part_name


def lacking_columns(files: Sequence[Path]) -> list[list[str]]:
    """Return, for each part, the columns that only other parts have.

    The night records these because an absent lgd column means something other than an empty one.
    """
    schemas = [pq.read_schema(file).names for file in files]
    names = {name for schema in schemas for name in schema}
    return [sorted(names.difference(schema)) for schema in schemas]


def assemble(files: Sequence[Path], folder: Path) -> list[Path]:
    """Put the parts in `folder`, in order and with one schema, and leave the originals."""
    schemas = [pq.read_schema(file).remove_metadata() for file in files]
    names = dict.fromkeys(name for schema in schemas for name in schema.names)
    common = schemas[0]
    if not all(schema.equals(common) for schema in schemas):
        common = pa.schema(
            [_common_field([s.field(n) for s in schemas if n in s.names]) for n in names]
        )
    targets = [folder / part_name(number) for number in range(len(files))]
    for file, schema, target in zip(files, schemas, targets, strict=True):
        if schema.equals(common):
            link_or_copy(file, target)
        else:
            _rewrite(file, target, common)
    return targets


def _common_field(fields: list[pa.Field]) -> pa.Field:
    try:
        merged = pa.unify_schemas([pa.schema([f]) for f in fields], promote_options="permissive")
    except pa.ArrowException:
        return pa.field(fields[0].name, pa.string())  # numbers in one input, words in another
    return merged.field(0).with_nullable(True)


def _rewrite(file: Path, target: Path, schema: pa.Schema) -> None:
    with open_sink(target) as write, pq.ParquetFile(file) as stored:
        write(empty_table(schema))
        for batch in stored.iter_batches(BATCH_ROWS):
            columns = [
                _cast(batch[c.name], c)
                if c.name in batch.schema.names
                else pa.nulls(len(batch), c.type)
                for c in schema
            ]
            write(pa.table(columns, schema=schema))


def _cast(column: pa.Array, common: pa.Field) -> pa.Array:
    try:
        return column.cast(common.type)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise InputError(
            f"The inputs have the column {common.name!r} as {column.type} and as another type, and "
            f"no type holds all of its values ({error}). Export them with one type, or leave the "
            "column out with --keep."
        ) from error
