"""The parts of a night. Each is stored under a digest of everything that it was made from.

A stored part is therefore valid, whoever wrote it and whenever. To resume, a run only has to look
for its parts.
"""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Generic, TypedDict, TypeVar

import pyarrow.parquet as pq

from obligor.book.grouping import Holdings
from obligor.book.keys import KEY_COLUMNS
from obligor.book.loans import Loans
from obligor.book.passes import Pass, Section, StoredFindings
from obligor.columns.conventions import SIGNS_OF_DEFAULT
from obligor.nightly.ledger import LedgerSums, keeping_ledger
from obligor.scenarios.scenario import Scenario
from obligor.scoring.job import ScoringJob
from obligor.stress_testing.options import StressOptions
from obligor.stress_testing.stresser import stress_pass
from obligor.stress_testing.totals import StoredTotals
from obligor.system.atomic import replacing, writing
from obligor.tables.options import name_list
from obligor_kernels.backend import Backend

Record = TypeVar("Record", bound=Mapping[str, Any])

ROWS, LEDGER = ".parquet", ".arrow"  # the suffixes of what scoring a part writes
# A later night may have to open these rows as a book, so these columns stay whatever `keep` says.
ALWAYS_KEPT = (
    *KEY_COLUMNS,
    *(
        "loan_id",
        "ead",
        "drawn",
        "undrawn",
        "ccf",
        "lgd",
        "best_estimate",
        "currency",
        "in_default",
    ),
    *SIGNS_OF_DEFAULT,
)


class Scored(TypedDict):
    summary: dict[str, Any]  # the fields of a `Summary`
    findings: StoredFindings
    sums: LedgerSums


def digest(*things: Any) -> str:
    text = json.dumps(things, sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def write_json(path: Path, content: Any) -> None:
    with replacing(path) as draft, writing(path):
        draft.write_text(json.dumps(content, indent=1, allow_nan=False))


@dataclass(frozen=True)
class Part(Generic[Record]):
    """A job on one section of the book, whose result is kept as JSON beside the files it wrote."""

    stem: Path
    section: Section
    job: Callable[[Path, Pass], Record]

    def stored_record(self) -> Record | None:
        """Return the job's stored result, or None unless the part is finished and whole."""
        try:
            record: Record = json.loads(self.stem.with_suffix(".json").read_bytes())
            if "summary" in record:
                rows = pq.read_metadata(self.stem.with_suffix(ROWS)).num_rows
                if rows != record["summary"]["rows"] or not self.stem.with_suffix(LEDGER).exists():
                    return None
        except (OSError, ValueError):
            return None
        return record

    def __call__(self, backend: Backend) -> Record:
        record = self.section.read(lambda reading: self.job(self.stem, reading), backend)
        write_json(self.stem.with_suffix(".json"), record)
        return record


def holdings_digest(holdings: Holdings | None) -> list[str]:
    if not holdings:
        return []
    loans, traits = holdings.loans, holdings.traits
    arrays = [getattr(loans, each.name) for each in fields(Loans) if each.name != "name"]
    arrays += [holdings.is_lead, traits.sector, *traits.numbers.values()]
    # A column that the input lacks repeats one value, and takes no memory until it is copied.
    contents = (each[:1] if each.strides == (0,) else each for each in arrays)
    return [
        *(hashlib.sha256(each.tobytes()).hexdigest() for each in contents),
        *traits.sector_names,
    ]


def score_part(keep: Sequence[str] | None, stem: Path, reading: Pass) -> Scored:
    if keep is not None:
        keep = [*name_list(keep), *filter(None, map(reading.columns.find, ALWAYS_KEPT))]
    with keeping_ledger(reading, stem.with_suffix(LEDGER)) as ledger:
        summary = ScoringJob(reading, keep).stream_to(stem.with_suffix(ROWS), observer=ledger.add)
    return {
        "summary": summary.to_dict(),
        "findings": reading.findings.to_dict(),
        "sums": ledger.sums,
    }


def stress_part(
    scenarios: Sequence[Scenario], options: StressOptions, _: Path, reading: Pass
) -> StoredTotals:
    return stress_pass(scenarios, options, reading).to_dict()
