"""The stages of a night: fingerprints, scoring, stress, comparison, checks, publication."""

import importlib
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from obligor.book.book import Book
from obligor.book.borrowers import Census
from obligor.book.passes import Findings
from obligor.errors import InputError, advised_options
from obligor.nightly import assembly, parts
from obligor.nightly.audit import verdict
from obligor.nightly.checks import failed, run_checks
from obligor.nightly.config import Config
from obligor.nightly.headline import Extras, walk_rows
from obligor.nightly.inputs import Inputs, fingerprinted
from obligor.nightly.journal import Journal
from obligor.nightly.ledger import LedgerSums, check_one_unit, night_totals
from obligor.nightly.manifest import FORMAT, FORMAT_VERSION, added_up, revision_of
from obligor.nightly.notes import night_notes, watch_notes
from obligor.nightly.pairing import Pairing
from obligor.nightly.past import Past
from obligor.nightly.plan import Plan
from obligor.nightly.provisions import conclude_provision, provision_part
from obligor.nightly.records import Manifest
from obligor.nightly.result import NightHeld, NightResult
from obligor.nightly.revisions import Redo, later_night_notes, replacements
from obligor.nightly.store import MANIFEST, PROVISION, Night
from obligor.nightly.stored import StoredNight, StoredPart
from obligor.provisioning.result import Provision
from obligor.remote.database import Database
from obligor.remote.loading import load_table
from obligor.scoring.summary import Summary
from obligor.stress_testing.conclusion import stress_result, with_base
from obligor.stress_testing.result import StressResult
from obligor.stress_testing.totals import Totals
from obligor.system.paths import shown
from obligor.system.workers import Workers
from obligor.tables.folders import listing
from obligor.tables.sinks import write_table


class _Scoring(NamedTuple):
    """What scoring found, with an entry for each part."""

    stems: list[Path]
    summaries: list[Summary]
    sums: list[LedgerSums]
    findings: Findings
    reused: int

    def files(self, suffix: str) -> list[Path]:
        return [stem.with_suffix(suffix) for stem in self.stems]


class NightMaker:
    def __init__(self, night: Night, config: Config, workers: Workers, journal: Journal) -> None:
        self.night, self.config, self.workers, self.journal = night, config, workers, journal
        self._copies = night.fresh("copies")  # of the files that the night keeps
        self.plan, self.named = fingerprinted(config, partial(Plan.of, config), self._copies)
        # Guessed from the first rows, and confirmed by the whole input.
        self._verdicts: dict[str, int] = {}

    def make(self, force: bool, redo: bool, record: Redo | None) -> NightResult:
        """Make the night. An earlier version of the night is kept only if there is a `record`."""
        night, config, plan, stage = self.night, self.config, self.plan, self.journal.stage
        data, reports = night.fresh("data"), night.fresh("reports")
        self._past = past = Past(night, config, plan, self.workers)
        with stage("fingerprints"):
            inputs = Inputs.of(
                config, self.named, plan.scoring.row_by_row, self.workers, night.parts
            )
        with inputs.unchanged(night.tidy):
            with stage("scoring"):
                first, portions = inputs.portions[0].open(), inputs.portions
                book = Book.open(
                    first,
                    replace(plan.scoring, buffer=past.grade_buffer()),
                    self.workers,
                    terms=plan.terms,
                    tape=plan.tape,
                    portions=portions,
                )
                scoring = book.settled(lambda: self._score(book, inputs))
            stress = None
            if plan.scenarios:
                stress = book.settled(lambda: self._stress(book, inputs, reports))
            provision = None
            if plan.provision:
                provision = book.settled(lambda: self._provide(book, inputs, reports))
        with stage("comparison"):
            manifest, pairing = self._manifest(book, inputs, scoring, data, reports)
            past.check_unchanged()
        if provision:
            manifest["provision"] = {"ecl": provision.ecl, "exposure": provision.exposure}
        notes = inputs.notes + manifest["notes"] + past.notes
        if record and (replaced := night.last_version()):
            with stage("revision"):
                manifest["replacements"] = replacements(
                    replaced, manifest, record, *pairing.partitions
                )
                manifest["revision"] = manifest["replacements"][-1]["revision"] + 1
                notes += later_night_notes(night, manifest["revision"])

        checks = run_checks(config["checks"] or {}, manifest)
        if config.audited:
            with stage("audit"):
                of_audit, remarks = verdict(
                    config, manifest, listing(data).files, night.fresh("audited")
                )
            checks, notes = checks + of_audit, notes + remarks
        notes += night_notes(manifest, past.manifest, config.audited)
        notes += watch_notes(manifest, self.plan.watch, past.looked_back_on)
        notes += [note for each in (stress, provision) if each for note in each.notes]
        manifest["checks"], manifest["forced"] = checks, force and bool(failed(checks))
        manifest["notes"] = [
            note + self.config.where_to_put(advised_options(note)) for note in dict.fromkeys(notes)
        ]
        if not redo:
            night.check_still_free()
        return self._conclude(
            manifest, Extras(stress, provision, pairing.review.tables), data, reports
        )

    def _score(self, book: Book, inputs: Inputs) -> _Scoring:
        digests = self._digests(book, inputs)
        terms, job = self.plan.terms_of_headline, partial(parts.score_part, self.config["keep"])
        wanted = [
            parts.Part(self.night.parts / parts.digest(own, terms), replace(each, terms=terms), job)
            for own, each in zip(digests, book.sections, strict=True)
        ]
        records, reused = self._finish(wanted)
        findings = reduce(Findings.add, (Findings.from_dict(each["findings"]) for each in records))
        if not findings.rows:
            raise InputError(
                f"The input has no rows: {', '.join(self.config['input'])}. Export it again."
            )
        self._verdicts = {key: each[0] for key, each in findings.screening.guesses.items()}
        book.judge(findings)
        summaries = [Summary(**record["summary"]) for record in records]
        sums = [record["sums"] for record in records]
        return _Scoring([part.stem for part in wanted], summaries, sums, findings, reused)

    def _stress(self, book: Book, inputs: Inputs, reports: Path) -> StressResult:
        plan, options, digests = self.plan, self.plan.stress, self._digests(book, inputs)
        steps, scoring = (
            with_base(plan.scenarios),
            options.scoring(replace(book.scoring, buffer=None)),
        )
        wanted = [
            parts.Part(
                self.night.parts / parts.digest(own, steps, plan.terms, options, bool(plan.tape)),
                replace(section, scoring=scoring),
                partial(parts.stress_part, steps, options),
            )
            for own, section in zip(digests, book.sections, strict=True)
        ]
        with self.journal.stage("stress"):
            records, _ = self._finish(wanted)
            totals = reduce(Totals.add, map(Totals.from_dict, records))
            result = stress_result(book, totals, plan.scenarios, options)
            write_table(result.table(), reports / "stress.csv")
            parts.write_json(reports / "stress.json", result.to_dict())
        return result

    def _provide(self, book: Book, inputs: Inputs, reports: Path) -> Provision:
        options, last = self.plan.provision, self._past.previous
        assert options
        scoring = options.stress.scoring(replace(book.scoring, buffer=None))
        job = partial(provision_part, options, bool(book.loan_columns.find("loan_id")))
        tape = [file["sha256"] for file in inputs.others]  # which has the names of its loans
        wanted = [
            parts.Part(
                self.night.parts / parts.digest(own, options, self.plan.terms, tape),
                replace(section, scoring=scoring),
                job,
            )
            for own, section in zip(self._digests(book, inputs), book.sections, strict=True)
        ]
        with self.journal.stage("provision"):
            records, stems = self._finish(wanted)[0], [part.stem for part in wanted]
            previous = last.local(last.reports / PROVISION, reports) if last else None
            return conclude_provision(book, options, stems, records, reports, previous)

    def _finish(self, wanted: list[parts.Part[parts.Record]]) -> tuple[list[parts.Record], int]:
        """Make the missing parts. Return every part's result, and how many parts were reused."""
        records = {k: record for k, part in enumerate(wanted) if (record := part.stored_record())}
        reused, missing = len(records), [k for k in range(len(wanted)) if k not in records]
        self.journal.tell_parts(reused, len(wanted))
        made = self.workers.results([wanted[k] for k in missing], overlap=True)
        for k, record in zip(missing, made, strict=True):
            records[k] = record
            self.journal.tell_parts(len(records), len(wanted))
            # This takes a second, so do it while the workers are busy.
            importlib.import_module("obligor.nightly.page")
        return [records[k] for k in range(len(wanted))], reused

    def _digests(self, book: Book, inputs: Inputs) -> list[str]:
        """Return a digest for each part, which also covers what it depends on beyond its input.

        A part depends on the other parts through the anchor's odds factor, the verdicts and the
        loans. With a grade buffer, its grades also depend on the last night.
        """
        last = (
            self._past.manifest["started"] if book.scoring.buffer and self._past.manifest else None
        )
        shared = book.scoring.odds_factor, book.verdicts, last
        return [
            parts.digest(own, shared, parts.holdings_digest(each.holdings))
            for own, each in zip(inputs.digests, book.sections, strict=True)
        ]

    def _manifest(
        self, book: Book, inputs: Inputs, scoring: _Scoring, data: Path, reports: Path
    ) -> tuple[Manifest, Pairing]:
        """Assemble the night in `data`, compare it, and return its manifest with no verdict yet."""
        summaries, files, fx = scoring.summaries, scoring.files(parts.ROWS), self.plan.terms.fx
        lacking, counts = assembly.lacking_columns(files), added_up(summaries)
        assembled = zip(assembly.assemble(files, data), lacking, strict=True)
        stored = [
            StoredPart(file, lacks, self.config.without_layout()) for file, lacks in assembled
        ]
        gathered, findings, previous = book.gathered, scoring.findings, self._past.manifest
        unmatched = gathered.unmatched.census() if gathered.unmatched else Census()
        census = Census.total([unmatched, *(part["census"] for part in scoring.sums)])
        check_one_unit(scoring.sums, has_rates=bool(fx))
        unit, notes = book.conclude(findings, census)
        pairing = Pairing(book, self.plan, self._past, reports)
        comparison = pairing.compare(
            StoredNight(stored, counts["rows"], fx, int(census.loans)),
            night_totals(scoring.sums, census, findings.assumptions.incomplete),
            scoring.files(parts.LEDGER),
            findings.overrides,
            replace(self.config.reading, verdicts={**self._verdicts, **book.verdicts}),
        )
        comparison["unit"] = unit
        manifest: Manifest = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "as_of": self.night.as_of,
            "revision": 1,
            "replacements": [],
            "previous": previous["as_of"] if previous else None,
            "previous_revision": revision_of(previous) if previous else None,
            "started": self.journal.started,
            "versions": self.workers.versions,
            "device": self.workers.description,
            "method": summaries[0].method,
            "caution": summaries[0].caution,
            "odds_factor": summaries[0].odds_factor,
            "settings": self.config.settings,
            "layout": self.config.layout_settings,
            "inputs": inputs.books.result(),
            "files": inputs.others,
            **counts,
            "parts": [
                {
                    "input": shown(portion.file),
                    "rows": part.rows,
                    "device": part.device,
                    "lacks": lacks,
                }
                for portion, part, lacks in zip(inputs.portions, summaries, lacking, strict=True)
            ],
            "parts_reused": scoring.reused,
            "seconds": self.journal.seconds,  # the later stages still add to this
            "fx": dict(fx) if fx else None,
            "grades": pairing.grades,
            "ceilings": book.scoring.grading.ceilings.tolist(),
            "comparison": comparison,
            **pairing.review.records,  # type: ignore[typeddict-item]
            "checks": [],
            "forced": False,
            "notes": notes,
        }
        return manifest, pairing

    def _conclude(
        self, manifest: Manifest, extras: Extras, data: Path, reports: Path
    ) -> NightResult:
        from obligor.nightly.page import write_night_page

        night, checks = self.night, manifest["checks"]
        held = bool(failed(checks)) and not manifest["forced"]
        # Load the table first, so that it has every published night.
        if self.config["table"] and not held:
            with self.journal.stage("table"):
                load_table(Database.of(self.config["table"]), listing(data).files, night.as_of)
        if walk := walk_rows(manifest, with_zeros=True):
            write_table(pa.Table.from_pylist(walk), reports / "loss_walk.csv")
        for name in ("report.html", *(["report.xlsx"] if self.config["workbook"] else [])):
            write_night_page(reports / name, manifest, extras, held)
        parts.write_json(reports / MANIFEST, manifest)
        outcome = {"rows": manifest["rows"], "checks": checks, "notes": manifest["notes"]}
        if held:
            night.hold(reports)
            self.journal.tell("held", reports=str(night.place(night.held)), **outcome)
            raise NightHeld(NightResult("held", None, night.place(night.held), manifest))
        night.keep_files(self._copies)
        if manifest["replacements"] and night.is_published:
            night.check_replaceable()
            night.keep_as_revision()
        night.publish(data, reports)
        place = night.place(night.data)
        self.journal.tell("published", data=str(place), forced=manifest["forced"], **outcome)
        return NightResult("published", place, night.place(night.reports), manifest)
