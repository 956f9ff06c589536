"""The parts of a night. Each is stored under a digest of all that it was made from.

A part that is there is therefore right, whoever wrote it and whenever: resuming is looking.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from obligor.book.loans import Loans
from obligor.book.options import BookOptions
from obligor.book.pieces import Piece
from obligor.book.rater import BookRater
from obligor.scenarios.scenario import Scenario
from obligor.scoring.job import ScoringJob
from obligor.stress_testing.options import StressOptions
from obligor.stress_testing.stresser import stress_piece
from obligor.system.atomic import replacing, writing
from obligor.tables.options import name_list
from obligor.tables.sinks import open_sink
from obligor.tables.source import BATCH_ROWS
from obligor.tables.writing.parquet import part_name
from obligor_kernels.backend import Backend

COMPARED = ("firm_id", "date", "year", "ead", "lgd", "currency", "in_default")  # of the input


def digest(*things: Any) -> str:
    text = json.dumps(things, sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def write_json(path: Path, content: Any) -> None:
    with replacing(path) as draft, writing(path):
        draft.write_text(json.dumps(content, indent=1, allow_nan=False))


@dataclass(frozen=True)
class Part:
    """A job whose account is kept as JSON beside what it wrote."""

    stem: Path
    make: Callable[[Path, Backend], dict[str, Any]]

    @property
    def data(self) -> Path:
        return self.stem.with_suffix(".parquet")

    def account(self) -> dict[str, Any] | None:
        """None unless the part is finished and whole."""
        try:
            account: dict[str, Any] = json.loads(self.stem.with_suffix(".json").read_bytes())
            if "rows" in account and pq.read_metadata(self.data).num_rows != account["rows"]:
                return None
        except (OSError, ValueError):
            return None
        return account

    def __call__(self, backend: Backend) -> dict[str, Any]:
        account = self.make(self.data, backend)
        write_json(self.stem.with_suffix(".json"), account)
        return account


def loans_digest(loans: Loans | None) -> list[str]:
    columns = (getattr(loans, each.name) for each in fields(Loans) if each.name != "name")
    return [hashlib.sha256(c.tobytes()).hexdigest() for c in columns] if loans else []


def loan_columns(loans: Loans, rows: int) -> dict[str, np.ndarray]:
    """A tape's sums, for each row of a piece."""
    count, ead, loss, in_default = (
        np.bincount(loans.firm, each, rows)
        for each in (None, loans.exposure, loans.loss_on_default, loans.in_default)
    )
    lgd = np.minimum(loss / np.where(ead > 0, ead, 1.0), 1.0)
    return {"loans": count, "ead": ead.astype(float), "lgd": lgd, "in_default": in_default > 0}


def score_part(
    piece: Piece,
    options: BookOptions,
    keep: Sequence[str] | None,
    of_tape: Mapping[str, np.ndarray] | None,
    target: Path,
    backend: Backend,
) -> dict[str, Any]:
    source = piece.open()
    if keep is not None:  # the comparison needs these, whatever `keep` says
        keep = [*name_list(keep), *filter(None, map(source.columns.find, COMPARED))]
    rater = BookRater(source, options, backend, with_defaults=bool(of_tape))
    job = ScoringJob(source, rater, keep, strict=False, beside=of_tape)
    return job.stream_to(target, progress=None).to_dict()


def stress_part(
    piece: Piece,
    loans: Loans | None,
    scenarios: Sequence[Scenario],
    options: StressOptions,
    _: Path,
    backend: Backend,
) -> dict[str, Any]:
    return stress_piece(scenarios, options, piece, loans, backend).to_dict()


def lacking_columns(files: Sequence[Path]) -> list[list[str]]:
    """For each part, the columns that only others have. An absent lgd is not an empty one."""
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
        if not schema.equals(common):
            _rewrite(file, target, common)
            continue
        try:
            os.link(file, target)
        except OSError:  # a file system without hard links
            shutil.copyfile(file, target)
    return targets


def _common_field(fields: list[pa.Field]) -> pa.Field:
    try:
        merged = pa.unify_schemas([pa.schema([f]) for f in fields], promote_options="permissive")
    except pa.ArrowException:
        return pa.field(fields[0].name, pa.string())  # numbers in one input, words in another
    return merged.field(0).with_nullable(True)


def _rewrite(file: Path, target: Path, schema: pa.Schema) -> None:
    with open_sink(target) as write, pq.ParquetFile(file) as stored:
        write(schema.empty_table())
        for batch in stored.iter_batches(BATCH_ROWS):
            columns = [
                batch[c.name].cast(c.type)
                if c.name in batch.schema.names
                else pa.nulls(len(batch), c.type)
                for c in schema
            ]
            write(pa.table(columns, schema=schema))
