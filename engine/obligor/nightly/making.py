"""The stages of a night: fingerprints, scoring, stress, comparison, checks, publication."""

import importlib
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

from obligor.book.anchoring import anchored_over
from obligor.book.borrowers import Tape
from obligor.book.exposures import LoanTerms, assumption_notes, gap_notes
from obligor.book.fx import read_fx_rates, report_currency, unit_in_words
from obligor.book.gathering import Gathered, gather_loans
from obligor.book.options import BookOptions
from obligor.economy.link import read_link
from obligor.errors import InputError
from obligor.market.outcomes import IN_DEFAULT
from obligor.nightly import parts
from obligor.nightly.causes import with_causes
from obligor.nightly.checks import audit_checks, failed, run_checks
from obligor.nightly.comparison import Book, StoredPart, compare_nights
from obligor.nightly.config import Config, in_terms_of_keys
from obligor.nightly.inputs import Inputs, fingerprinted
from obligor.nightly.journal import Journal
from obligor.nightly.manifest import FORMAT, FORMAT_VERSION, Account, Manifest, added_up
from obligor.nightly.notes import night_notes
from obligor.nightly.object_store import night_in
from obligor.nightly.result import NightHeld, NightResult
from obligor.nightly.store import MANIFEST, Night
from obligor.remote.database import Database
from obligor.remote.loading import load_table
from obligor.scenarios.fed import checked_settings
from obligor.scenarios.files import read_scenarios
from obligor.scenarios.scenario import BASE, Scenario, at_once
from obligor.stress_testing.conclusion import stress_result
from obligor.stress_testing.options import StressOptions
from obligor.stress_testing.result import StressResult
from obligor.stress_testing.totals import Totals
from obligor.system.paths import shown
from obligor.system.workers import Workers
from obligor.tables.folders import listing
from obligor.tables.sinks import write_table
from obligor.tables.writing.parquet import PART_NAME, part_name


class NightMaker:
    def __init__(self, night: Night, config: Config, workers: Workers, journal: Journal) -> None:
        self.night, self.config, self.workers, self.journal = night, config, workers, journal
        (self.options, self.scenarios, self.tape), self.named = fingerprinted(config, self._load)

    @property
    def book(self) -> BookOptions:
        return replace(self.options.book, scale=self.options.scale)

    def _load(self) -> tuple[StressOptions, list[Scenario], Tape | None]:
        config, reading = self.config, self.config.reading
        keys = "model", "model_only", "scale", "premium", "horizons", "base_rate", "odds_factor"
        book = BookOptions.of(config.market, reading, **config.those(*keys))
        link = read_link(config["macro"]) if config["macro"] else None
        named, sensitivities = config["scenarios"], config["sensitivities"] or {}
        checked_settings(sensitivities)
        if link and not named:
            raise InputError("The key macro needs scenarios with macro variables. Name them too.")
        scenarios = (
            read_scenarios(named, sensitivities, reading, link, config["weights"]) if named else []
        )
        fx, given = read_fx_rates(config["fx"], reading), config.those("lgd", "discount_rate")
        terms = LoanTerms(fx=fx, as_of=config.as_of, with_maturity=bool(scenarios), **given)
        # The base of the stress test is the night itself, so no old pd column stands in.
        options = StressOptions(
            book, terms, takes_pd_column=False, **config.those("pd_floor", "downturn_lgd")
        )
        options = options.with_lifetime(bool(config["lifetime"]), scenarios)
        tape = Tape(config["exposures"], reading, options.terms) if config["exposures"] else None
        return options, scenarios, tape

    def make(self, force: bool, redo: bool) -> NightResult:
        night, config, stage = self.night, self.config, self.journal.stage
        data, reports = night.fresh("data"), night.fresh("reports")
        with stage("fingerprints"):
            inputs = Inputs.of(config, self.named, self.book.row_by_row, self.workers, night.parts)
        with inputs.unchanged(night.tidy):
            with stage("scoring"):
                inputs = self._anchor(inputs)
                gathered = self._gather(inputs)
                files, accounts, reused = self._score(inputs, gathered)
            if not any(account["rows"] for account in accounts):
                raise InputError(
                    f"The input has no rows: {', '.join(config['input'])}. Export it again."
                )
            stress = self._stress(inputs, gathered, reports) if self.scenarios else None
        if previous := self._previous():
            previous = previous.on_disk(night.fresh("previous"))
        lacking = parts.lacking_columns(files)
        manifest = self._manifest(inputs, accounts, lacking, reused, previous)
        with stage("comparison"):
            labels = [piece.label for piece in inputs.pieces]
            stored = list(map(StoredPart, parts.assemble(files, data), labels, lacking))
            tonight = Book(stored, config, manifest["rows"], manifest["fx"])
            manifest["comparison"], assumptions = self._compare(
                tonight, manifest, previous, reports
            )
            assumptions += self._add_tapes(manifest["comparison"], gathered)

        checks = run_checks(config["checks"] or {}, manifest)
        checks += audit_checks(config.audited, manifest) if config.audited else []
        notes = inputs.notes + [note for account in accounts for note in account["notes"]]
        notes += assumptions
        notes += night_notes(manifest, previous.manifest() if previous else None, config.audited)
        notes += stress.notes if stress else []
        manifest["checks"], manifest["forced"] = checks, force and bool(failed(checks))
        manifest["notes"] = [in_terms_of_keys(note) for note in dict.fromkeys(notes)]
        if not redo:
            night.check_still_free()
        return self._conclude(manifest, stress, data, reports)

    def _anchor(self, inputs: Inputs) -> Inputs:
        """With a base rate, each part's rows depend on all the others through one factor."""
        if not self.book.base_rate:
            return inputs
        book = anchored_over(self.options.book, inputs.pieces, self.workers)
        self.options = replace(self.options, book=book)
        digests = [parts.digest(digest, book.odds_factor) for digest in inputs.digests]
        return replace(inputs, digests=digests)

    def _gather(self, inputs: Inputs) -> Gathered:
        if not (self.tape or self.scenarios):
            return Gathered([None] * len(inputs.pieces))
        return gather_loans(
            [piece.open for piece in inputs.pieces], self.tape, self.options, self.workers
        )

    def _score(self, inputs: Inputs, gathered: Gathered) -> tuple[list[Path], list[Account], int]:
        """The file and the account of each part, and how many were there already."""
        wanted = []
        for k, (piece, digest) in enumerate(zip(inputs.pieces, inputs.digests, strict=True)):
            of_tape = None
            if self.tape and (loans := gathered.loans[k]) is not None:
                of_tape = parts.loan_columns(loans, gathered.rows[k])
                digest = parts.digest(digest, parts.loans_digest(loans))
            job = partial(parts.score_part, piece, self.book, self.config["keep"], of_tape)
            wanted.append(parts.Part(self.night.parts / digest, job))
        return [part.data for part in wanted], *self._finish(wanted)

    def _stress(self, inputs: Inputs, gathered: Gathered, reports: Path) -> StressResult:
        steps, options = [at_once(BASE), *self.scenarios], self.options
        shared = steps, options.terms, options.pd_floor, options.downturn_lgd, bool(self.tape)
        wanted = [
            parts.Part(
                self.night.parts / parts.digest(digest, shared, parts.loans_digest(loans)),
                partial(parts.stress_part, piece, loans, steps, options),
            )
            for piece, digest, loans in zip(
                inputs.pieces, inputs.digests, gathered.loans, strict=True
            )
        ]
        with self.journal.stage("stress"):
            accounts, _ = self._finish(wanted)
            totals = reduce(Totals.add, map(Totals.from_dict, accounts))
            source, device = inputs.pieces[0].open(), self.workers.description
            result = stress_result(totals, self.scenarios, options, source, gathered, device)
            write_table(result.table(), reports / "stress.csv")
            parts.write_json(reports / "stress.json", result.to_dict())
        return result

    def _finish(self, wanted: list[parts.Part]) -> tuple[list[Account], int]:
        """Make the parts that are not there. Gives all accounts, and how many were there."""
        accounts = {k: account for k, part in enumerate(wanted) if (account := part.account())}
        reused, missing = len(accounts), [k for k in range(len(wanted)) if k not in accounts]
        self.journal.tell_parts(reused, len(wanted))
        made = self.workers.results([wanted[k] for k in missing], overlap=True)
        for k, account in zip(missing, made, strict=True):
            accounts[k] = account
            self.journal.tell_parts(len(accounts), len(wanted))
            importlib.import_module("obligor.nightly.page")  # a second that can pass meanwhile
        return [accounts[k] for k in range(len(wanted))], reused

    def _previous(self) -> Night | None:
        """An audit takes the night that the original was compared with, if that is still there."""
        if not (audited := self.config.audited):
            return self.night.previous()
        if not audited["previous"]:
            return None
        recorded = night_in(audited["settings"]["output"], audited["previous"], self.config)
        return recorded if recorded.is_published else self.night.previous()

    def _compare(
        self, tonight: Book, own: Manifest, previous: Night | None, reports: Path
    ) -> tuple[dict[str, Any], list[str]]:
        """It also enters the grades in the night's `own` manifest."""
        before, has_defaults = None, IN_DEFAULT in own["statuses"]
        if previous:
            manifest = previous.manifest()
            has_defaults |= IN_DEFAULT in manifest.get("statuses", {})
            lacking = {
                part_name(k): part.get("lacks", []) for k, part in enumerate(manifest["parts"])
            }
            files = [
                StoredPart(file, shown(file), lacking.get(file.name, []))
                for file in listing(previous.data).files
                if PART_NAME.fullmatch(file.name)
            ]
            settings = Config(manifest["settings"], previous.as_of)
            before = Book(files, settings, manifest["rows"], manifest.get("fx"))
        scale = self.options.scale.with_default_grade() if has_defaults else self.options.scale
        own["grades"], changes = list(scale.grades), reports / "changes.parquet"
        found, notes = compare_nights(tonight, before, scale, self.workers, self.night, changes)
        if before and "largest_moves" in found:
            now, then = ([part.file for part in book.parts] for book in (tonight, before))
            found["largest_moves"] = with_causes(
                found["largest_moves"], now, then, self.book, self.config.reading
            )
        return found, notes

    def _add_tapes(self, comparison: dict[str, Any], gathered: Gathered) -> list[str]:
        """What the night's rows do not show of a tape, and the notes on it."""
        if not (columns := gathered.tape) or gathered.strays is None:
            return []
        terms, strays, counts = self.options.terms, gathered.strays, gathered.counts
        in_default = strays.by_borrower(strays.in_default)[strays.borrower]
        comparison["tonight"]["exposure_without_pd"] += float(strays.exposure[~in_default].sum())
        comparison["tonight"]["exposure_in_default"] += float(strays.exposure[in_default].sum())
        comparison["unit"] = unit_in_words(
            columns, report_currency(counts, terms.fx, columns.label)
        )
        notes = assumption_notes(columns, terms.lgd) + gap_notes(0, 0, counts["incomplete"])
        return [*gathered.notes, *notes]

    def _manifest(
        self,
        inputs: Inputs,
        accounts: list[Account],
        lacking: list[list[str]],
        reused: int,
        previous: Night | None,
    ) -> Manifest:
        """All but the comparison and the verdict."""
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "as_of": self.night.as_of,
            "previous": previous and previous.as_of,
            "started": self.journal.started,
            "versions": self.workers.versions,
            "device": self.workers.description,
            "method": accounts[0]["method"],
            "caution": accounts[0].get("caution"),
            "odds_factor": accounts[0].get("odds_factor"),
            "settings": self.config.settings,
            "inputs": inputs.books.result(),
            "files": inputs.others,
            **added_up(accounts),
            "parts": [
                {
                    "input": shown(piece.file),
                    "rows": account["rows"],
                    "device": account["device"],
                    "lacks": lacks,
                }
                for piece, account, lacks in zip(inputs.pieces, accounts, lacking, strict=True)
            ],
            "parts_reused": reused,
            "seconds": self.journal.seconds,  # which the later stages add to
            "fx": self.options.terms.fx,
        }

    def _conclude(
        self, manifest: Manifest, stress: StressResult | None, data: Path, reports: Path
    ) -> NightResult:
        from obligor.nightly.page import write_night_page

        night, checks = self.night, manifest["checks"]
        held = bool(failed(checks)) and not manifest["forced"]
        if self.config["table"] and not held:  # first, so that a published night is in it
            with self.journal.stage("table"):
                load_table(Database.of(self.config["table"]), listing(data).files, night.as_of)
        write_night_page(reports / "report.html", manifest, stress, held)
        parts.write_json(reports / MANIFEST, manifest)
        verdict = {key: manifest[key] for key in ("rows", "checks", "notes")}
        if held:
            night.hold(reports)
            self.journal.tell("held", reports=str(night.place(night.held)), **verdict)
            raise NightHeld(NightResult("held", None, night.place(night.held), manifest))
        night.publish(data, reports)
        place = night.place(night.data)
        self.journal.tell("published", data=str(place), forced=manifest["forced"], **verdict)
        return NightResult("published", place, night.place(night.reports), manifest)
