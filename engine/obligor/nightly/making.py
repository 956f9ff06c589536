"""The stages of a night: fingerprints, scoring, stress, comparison, checks, publication."""

import importlib
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

from obligor.errors import InputError
from obligor.nightly import parts
from obligor.nightly.checks import audit_checks, failed, run_checks
from obligor.nightly.comparison import Book, StoredPart, compare_nights
from obligor.nightly.config import Config, in_terms_of_keys
from obligor.nightly.inputs import Inputs, fingerprinted
from obligor.nightly.journal import Journal
from obligor.nightly.manifest import FORMAT, FORMAT_VERSION, Account, Manifest, added_up
from obligor.nightly.notes import night_notes
from obligor.nightly.result import NightHeld, NightResult
from obligor.nightly.store import MANIFEST, Night
from obligor.portfolio.fed import checked_settings
from obligor.portfolio.scenario_files import read_scenarios
from obligor.portfolio.scenarios import BASE, Scenario, at_once
from obligor.portfolio.stress_account import stress_result
from obligor.portfolio.stress_book import StressOptions
from obligor.portfolio.stress_result import StressResult
from obligor.portfolio.stress_totals import Totals
from obligor.scoring.anchoring import anchored_over
from obligor.scoring.options import BookOptions
from obligor.tables.folders import listing
from obligor.tables.sinks import write_table
from obligor.tables.writing.parquet import PART_NAME, part_name
from obligor.workers import Workers


class NightMaker:
    def __init__(self, night: Night, config: Config, workers: Workers, journal: Journal) -> None:
        self.night, self.config, self.workers, self.journal = night, config, workers, journal
        (self.options, self.scenarios), self.named = fingerprinted(config, self._load)

    @property
    def book(self) -> BookOptions:
        return replace(self.options.book, scale=self.options.scale)

    def _load(self) -> tuple[StressOptions, list[Scenario]]:
        config, reading = self.config, self.config.reading
        keys = "model", "model_only", "scale", "premium", "horizons", "base_rate", "odds_factor"
        book = BookOptions.of(config.market, reading, **config.those(*keys))
        # The base of the stress test is the night itself, so no old pd column stands in.
        options = StressOptions(
            book, as_of=config.as_of, takes_pd_column=False, **config.those("lgd", "pd_floor")
        )
        named, sensitivities = config["scenarios"], checked_settings(config["sensitivities"] or {})
        return options, read_scenarios(named, sensitivities, reading) if named else []

    def make(self, force: bool) -> NightResult:
        night, config, stage = self.night, self.config, self.journal.stage
        night.prepare()
        data, reports = night.fresh("data"), night.fresh("reports")
        with stage("fingerprints"):
            inputs = Inputs.of(config, self.named, self.book.row_by_row, self.workers, night.parts)
        with inputs.unchanged(night.tidy):
            with stage("scoring"):
                inputs = self._anchor(inputs)
                files, accounts, reused = self._score(inputs)
            if not any(account["rows"] for account in accounts):
                raise InputError(
                    f"The input has no rows: {', '.join(config['input'])}. Export it again."
                )
            stress = self._stress(inputs, reports) if self.scenarios else None
        previous = self._previous()
        lacking = parts.lacking_columns(files)
        manifest = self._manifest(inputs, accounts, lacking, reused, previous)
        with stage("comparison"):
            labels = [piece.label for piece in inputs.pieces]
            stored = list(map(StoredPart, parts.assemble(files, data), labels, lacking))
            tonight = Book(stored, config, manifest["rows"])
            manifest["comparison"], assumptions = self._compare(tonight, previous, reports)

        checks = run_checks(config["checks"] or {}, manifest)
        checks += audit_checks(config.audited, manifest) if config.audited else []
        notes = inputs.notes + [note for account in accounts for note in account["notes"]]
        notes += assumptions
        notes += night_notes(manifest, previous.manifest() if previous else None, config.audited)
        notes += stress.notes if stress else []
        manifest["checks"], manifest["forced"] = checks, force and bool(failed(checks))
        manifest["notes"] = [in_terms_of_keys(note) for note in dict.fromkeys(notes)]
        return self._conclude(manifest, stress, data, reports)

    def _anchor(self, inputs: Inputs) -> Inputs:
        """With a base rate, each part's rows depend on all the others through one factor."""
        if not self.book.base_rate:
            return inputs
        book = anchored_over(self.options.book, inputs.pieces, self.workers)
        self.options = replace(self.options, book=book)
        digests = [parts.digest(digest, book.odds_factor) for digest in inputs.digests]
        return replace(inputs, digests=digests)

    def _score(self, inputs: Inputs) -> tuple[list[Path], list[Account], int]:
        """The file and the account of each part, and how many were there already."""
        wanted = [
            parts.Part(
                self.night.parts / digest,
                partial(parts.score_part, piece, self.book, self.config["keep"]),
            )
            for piece, digest in zip(inputs.pieces, inputs.digests, strict=True)
        ]
        return [part.data for part in wanted], *self._finish(wanted)

    def _stress(self, inputs: Inputs, reports: Path) -> StressResult:
        steps, settings = [at_once(BASE), *self.scenarios], self.config.those("lgd", "pd_floor")
        wanted = [
            parts.Part(
                self.night.parts / parts.digest(digest, steps, settings),
                partial(parts.stress_part, piece, steps, self.options),
            )
            for piece, digest in zip(inputs.pieces, inputs.digests, strict=True)
        ]
        with self.journal.stage("stress"):
            accounts, _ = self._finish(wanted)
            totals = reduce(Totals.add, map(Totals.from_dict, accounts))
            source, device = inputs.pieces[0].open(), self.workers.description
            result = stress_result(totals, self.scenarios, self.options, source, device)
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
        recorded = Night(Path(audited["settings"]["output"]), audited["previous"])
        return recorded if recorded.is_published else self.night.previous()

    def _compare(
        self, tonight: Book, previous: Night | None, reports: Path
    ) -> tuple[dict[str, Any], list[str]]:
        before = None
        if previous:
            manifest = previous.manifest()
            lacking = {
                part_name(k): part.get("lacks", []) for k, part in enumerate(manifest["parts"])
            }
            files = [
                StoredPart(file, str(file), lacking.get(file.name, []))
                for file in listing(previous.data).files
                if PART_NAME.fullmatch(file.name)
            ]
            before = Book(files, Config(manifest["settings"], previous.as_of), manifest["rows"])
        changes = reports / "changes.parquet"
        return compare_nights(
            tonight, before, self.options.scale, self.workers, self.night, changes
        )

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
            "settings": self.config.values,
            "inputs": inputs.books.result(),
            "files": inputs.others,
            **added_up(accounts),
            "parts": [
                {
                    "input": str(piece.file),
                    "rows": account["rows"],
                    "device": account["device"],
                    "lacks": lacks,
                }
                for piece, account, lacks in zip(inputs.pieces, accounts, lacking, strict=True)
            ],
            "parts_reused": reused,
            "seconds": self.journal.seconds,  # which the later stages add to
            "grades": list(self.options.scale.grades),
        }

    def _conclude(
        self, manifest: Manifest, stress: StressResult | None, data: Path, reports: Path
    ) -> NightResult:
        from obligor.nightly.page import write_night_page

        night, checks = self.night, manifest["checks"]
        held = bool(failed(checks)) and not manifest["forced"]
        write_night_page(reports / "report.html", manifest, stress, held)
        parts.write_json(reports / MANIFEST, manifest)
        verdict = {key: manifest[key] for key in ("rows", "checks", "notes")}
        if held:
            night.hold(reports)
            self.journal.tell("held", reports=str(night.held), **verdict)
            raise NightHeld(NightResult("held", None, night.held, manifest))
        night.publish(data, reports)
        self.journal.tell("published", data=str(night.data), forced=manifest["forced"], **verdict)
        return NightResult("published", night.data, night.reports, manifest)
