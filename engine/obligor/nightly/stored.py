"""A night's rows on disk. An earlier night whose partitions are gone is opened as a book again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pyarrow.parquet as pq

from obligor.book.book import Book
from obligor.book.borrowers import Census
from obligor.book.fx import Rates
from obligor.book.grade_buffer import GradeBuffer
from obligor.book.keys import KEY_COLUMNS
from obligor.book.options import BookOptions
from obligor.book.passes import Pass
from obligor.book.terms import LoanTerms
from obligor.columns.checks import Check
from obligor.columns.columns import Columns
from obligor.columns.options import ReadOptions
from obligor.columns.source import Source
from obligor.errors import InputError
from obligor.models.scale import Scale
from obligor.nightly.config import Config
from obligor.nightly.ledger import LedgerSums, join_ledgers, keeping_ledger, night_totals
from obligor.nightly.manifest import FORMAT_VERSION
from obligor.nightly.parts import digest
from obligor.nightly.records import Manifest, Totals
from obligor.nightly.store import FIRMS, LOAN_LEDGER, Night
from obligor.system.paths import shown
from obligor.system.workers import Workers
from obligor.tables import source as tables
from obligor.tables.folders import listing
from obligor.tables.opening import open_source
from obligor.tables.writing.parquet import PART_NAME, part_name
from obligor.versions import __version__


@dataclass(frozen=True)
class StoredPart:
    file: Path
    lacks: Sequence[str]  # columns that its input did not have
    config: Config

    def open(self) -> Source:
        """Open the part's rows as a book.

        The PD and a tape's sums are stored in Obligor's names and units, whatever the configuration
        says.
        """
        given, hidden = self.config.reading, set(self.lacks)
        reading = replace(
            given,
            columns={**given.columns, "pd": "pd"},
            units={name: unit for name, unit in given.units.items() if name != "pd"},
            percent=[name for name in given.percent if name != "pd"],
            one_of_several=True,
        )
        if self.config["exposures"]:
            keys = {ours: theirs for ours, theirs in given.columns.items() if ours in KEY_COLUMNS}
            reading = ReadOptions(columns=keys, dates=given.dates, one_of_several=True)
        reading = replace(reading, skip_checks=[*given.skip_checks, Check.SUMS], own_names=())
        source = open_source(self.file, reading)
        if self.config["exposures"]:
            of_loans = ("currency", "best_estimate")
            hidden |= {name for name, ours in source.columns.terms.items() if ours in of_loans}
        own = [name for name in source.columns.names if name not in hidden]
        source.columns = Columns(own, reading, shown(self.file))
        return source


class StoredNight(NamedTuple):
    parts: Sequence[StoredPart]
    rows: int
    fx: Rates | None
    loans: int
    published: tuple[Night, Manifest] | None = None  # None for the night that is being made

    @classmethod
    def of(cls, night: Night) -> "StoredNight":
        manifest = night.manifest()
        settings = manifest["settings"]
        # Such an old night did not treat stage 3 or arrears as a default.
        if "layout" not in manifest:
            settings = settings | {"skip_checks": [Check.ARREARS.value]}
        config = Config(settings, night.as_of).without_layout(manifest.get("layout", {}))
        lacking = {part_name(k): part.get("lacks", []) for k, part in enumerate(manifest["parts"])}
        files = (file for file in listing(night.data).files if PART_NAME.fullmatch(file.name))
        parts = [StoredPart(file, lacking.get(file.name, []), config) for file in files]
        if not parts:
            raise InputError(
                f"{night.data} has lost its rows. Restore that night, make it again with --redo, "
                "or move it away."
            )
        loans = manifest["comparison"]["tonight"].get("loans", 0)
        return cls(parts, manifest["rows"], manifest.get("fx"), loans, (night, manifest))

    @property
    def entries(self) -> int:
        """Return roughly the most entries that the night's ledgers can have."""
        return max(self.rows, self.loans)

    @property
    def files(self) -> list[Path]:
        return [part.file for part in self.parts]

    def key(self, scale: Scale, partitions: int) -> str:
        """Return a digest of all that the night's partitions depend on."""
        files = [(part.file.name, part.file.stat(), part.lacks) for part in self.parts]
        stamps = [(name, each.st_size, each.st_mtime_ns, lacks) for name, each, lacks in files]
        settings, grades = self.parts[0].config.values, scale.ceilings.tolist()
        return digest(
            __version__, stamps, self.rows, settings, self.fx, grades, partitions, FORMAT_VERSION
        )

    def ledgers(self, scale: Scale, workers: Workers, folder: Path) -> tuple[Totals, list[Path]]:
        """Return the night's totals on this scale, and write a ledger of each part to `folder`."""
        assert self.published
        config, (night, manifest) = self.parts[0].config, self.published
        terms = LoanTerms()
        if not config["exposures"]:
            terms = LoanTerms(lgd=config["lgd"], fx=self.fx, with_marks=True)
        is_same_scale = manifest.get("ceilings") == scale.ceilings.tolist()
        buffer = None
        if config["grade_buffer"] and is_same_scale and (night.reports / FIRMS).exists():
            buffer = grade_buffer(config["grade_buffer"], scale, night.reports / FIRMS)
        scoring = BookOptions(pd_from="column", with_market=False, scale=scale, buffer=buffer)
        book = Book.open(self.parts[0].open(), scoring, workers, terms=terms, portions=self.parts)
        files = [folder / f"{number}.arrow" for number in range(len(self.parts))]
        jobs = [
            partial(section.read, partial(_write_ledger, file))
            for section, file in zip(book.sections, files, strict=True)
        ]
        sums, incomplete = zip(*workers.results(jobs, overlap=True), strict=True)
        gaps = sum(incomplete) + book.gathered.findings.assumptions.incomplete
        totals = night_totals(sums, Census.total([part["census"] for part in sums]), gaps)
        if totals["rows"] != self.rows:
            raise InputError(
                f"{self.files[0].parent} has {totals['rows']:,} rows, and its manifest records "
                f"{self.rows:,}. Restore that night, make it again with --redo, or move it away."
            )
        if not (night.reports / LOAN_LEDGER).exists():
            return totals, files
        # The rows have only the sums of a tape's loans, so the night has kept its ledger.
        with tables.reading(str(night.reports / LOAN_LEDGER)):
            dropped = () if is_same_scale else ["grade"]
            join_ledgers([night.reports / LOAN_LEDGER], file := folder / LOAN_LEDGER, dropped)
        return manifest["comparison"]["tonight"] | {"ratings": totals["ratings"]}, [file]


def grade_buffer(width: float, scale: Scale, firms: Path) -> GradeBuffer:
    """Return the buffer around the grades that a night's table of firms has."""
    with tables.reading(str(firms)):
        return GradeBuffer.of(width, scale, pq.read_table(firms, columns=["firm_id", "rating"]))


def _write_ledger(file: Path, reading: Pass) -> tuple[LedgerSums, int]:
    with keeping_ledger(reading, file) as ledger:
        for rated in reading.rows():
            ledger.add(rated)
    return ledger.sums, reading.findings.assumptions.incomplete
