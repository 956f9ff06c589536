"""The stages of a night: fingerprints, scoring, stress, comparison, checks, publication."""

import contextlib
import datetime
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

from obligor.errors import InputError
from obligor.models.book import BookOptions
from obligor.portfolio.exposures import stake_notes
from obligor.portfolio.scenario_files import read_scenarios
from obligor.portfolio.scenarios import BASE, at_once
from obligor.portfolio.stress_book import StressOptions
from obligor.portfolio.stress_result import StressResult
from obligor.portfolio.stress_totals import Totals
from obligor.runs import parts
from obligor.runs.checks import run_checks
from obligor.runs.comparison import Book, compare_nights
from obligor.runs.config import MANIFEST_FORMAT, MANIFEST_VERSION, Config, read_manifest
from obligor.runs.inputs import Inputs
from obligor.runs.result import NightHeld, NightResult
from obligor.runs.store import MANIFEST, Night
from obligor.runs.workers import Workers
from obligor.stressing import stress_result
from obligor.tables.parquet import parquet_files
from obligor.tables.sinks import write_table

Log = Callable[[dict[str, Any]], None]
Account = dict[str, Any]  # of one part


class NightMaker:
    def __init__(self, night: Night, config: Config, workers: Workers, log: Log) -> None:
        self.night, self.config, self.workers, self.log = night, config, workers, log
        self.started = datetime.datetime.now(datetime.UTC)
        self.seconds: dict[str, float] = {}
        book = BookOptions.of(
            config.market,
            config["model"],
            bool(config["model_only"]),
            config["scale"],
            bool(config["premium"]),
        )
        self.options = StressOptions(book, **config.those("lgd", "pd_floor"))
        self.book = replace(book, scale=self.options.scale)
        self.scenarios = (
            read_scenarios(config["scenarios"], config["sensitivities"] or {})
            if config["scenarios"]
            else []
        )

    def make(self, force: bool) -> NightResult:
        night, config = self.night, self.config
        night.prepare()
        with self._stage("fingerprints"):
            inputs = Inputs.of(config, night.root, self.book.row_by_row, self.workers)
        with self._stage("scoring"):
            files, accounts, reused = self._score(inputs)
        counts, reports = _added_up(accounts), night.fresh("reports")
        if not counts["rows"]:
            raise InputError(
                f"The input has no rows: {', '.join(config['input'])}. Export it again."
            )
        stress = self._stress(inputs, reports)
        if changed := inputs.changed_file():
            night.tidy()  # parts made from the new content bear the digest of the old
            raise InputError(
                f"{changed} changed while it was being read. Run again once it is complete."
            )
        with self._stage("comparison"):
            data, previous = night.fresh("data"), night.previous()
            labels = (piece.label for piece in inputs.pieces)
            labelled = dict(zip(parts.assemble(files, data), labels, strict=True))
            comparison = self._compare(Book(labelled, config, counts["rows"]), previous, reports)
        checks = run_checks(config["checks"] or {}, counts, comparison)
        passed = all(check["passed"] for check in checks)
        manifest = {
            "format": MANIFEST_FORMAT,
            "format_version": MANIFEST_VERSION,
            "as_of": night.as_of,
            "previous": previous and previous.as_of,
            "started": self.started.isoformat(),
            "versions": self.workers.versions,
            "device": self.workers.description,
            "method": accounts[0]["method"],
            "settings": config.values,
            "inputs": inputs.books,
            "files": inputs.others,
            **counts,
            "parts": [
                {"input": str(piece.file), "rows": account["rows"], "device": account["device"]}
                for piece, account in zip(inputs.pieces, accounts, strict=True)
            ],
            "parts_reused": reused,
            "grades": list(self.options.scale.grades),
            "comparison": comparison,
            "checks": checks,
            "forced": force and not passed,
            "seconds": self.seconds,
            "notes": self._notes(inputs, accounts, stress),
        }
        return self._conclude(manifest, stress, data, reports, passed or force)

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

    def _notes(
        self, inputs: Inputs, accounts: list[Account], stress: StressResult | None
    ) -> list[str]:
        notes = [note for account in accounts for note in account["notes"]]
        notes += stake_notes(inputs.pieces[0].open().columns, self.config["lgd"])
        if self.config.recorded and self.config.recorded != inputs.books + inputs.others:
            notes.append("The files differ from those that the given manifest records.")
        return list(dict.fromkeys(notes + (stress.notes if stress else [])))

    def _conclude(
        self,
        manifest: dict[str, Any],
        stress: StressResult | None,
        data: Path,
        reports: Path,
        publish: bool,
    ) -> NightResult:
        from obligor.report.night_page import write_night_page

        write_night_page(reports / "report.html", manifest, stress, publish)
        parts.write_json(reports / MANIFEST, manifest)
        if not publish:
            self.night.hold(reports)
            self._tell("held", checks=manifest["checks"])
            raise NightHeld(NightResult("held", None, self.night.held, manifest))
        self.night.publish(data, reports)
        self._tell("published", rows=manifest["rows"], data=str(self.night.data))
        return NightResult("published", self.night.data, self.night.reports, manifest)

    def _finish(self, wanted: list[parts.Part]) -> tuple[list[Account], int]:
        """Make the parts that are not there. Gives all accounts, and how many were there."""
        accounts = {k: account for k, part in enumerate(wanted) if (account := part.account())}
        reused, missing = len(accounts), [k for k in range(len(wanted)) if k not in accounts]
        self._tell("parts", total=len(wanted), done=reused)
        made = self.workers.results([wanted[k] for k in missing], overlap=True)
        for k, account in zip(missing, made, strict=True):
            accounts[k] = account
            self._tell("part", total=len(wanted), done=len(accounts))
        return [accounts[k] for k in range(len(wanted))], reused

    def _stress(self, inputs: Inputs, reports: Path) -> StressResult | None:
        if not self.scenarios:
            return None
        with self._stage("stress"):
            steps, settings = [at_once(BASE), *self.scenarios], self.config.those("lgd", "pd_floor")
            wanted = [
                parts.Part(
                    self.night.parts / parts.digest(digest, steps, settings),
                    partial(parts.stress_part, piece, steps, self.options),
                )
                for piece, digest in zip(inputs.pieces, inputs.digests, strict=True)
            ]
            accounts, _ = self._finish(wanted)
            totals = reduce(Totals.add, map(Totals.from_dict, accounts))
            source, device = inputs.pieces[0].open(), self.workers.description
            result = stress_result(totals, self.scenarios, self.options, source, device)
            write_table(result.table(), reports / "stress.csv")
            parts.write_json(reports / "stress.json", result.to_dict())
        return result

    def _compare(self, tonight: Book, previous: Night | None, reports: Path) -> dict[str, Any]:
        before = None
        if previous:
            manifest = read_manifest(previous.reports / MANIFEST)
            files = {file: str(file) for file in parquet_files(previous.data)}
            before = Book(files, Config(manifest["settings"]), manifest["rows"])
        scratch, changes = self.night.fresh("buckets"), reports / "changes.parquet"
        return compare_nights(
            tonight, before, self.options.scale, self.workers.hosts, scratch, changes
        )

    @contextlib.contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.seconds[name] = time.perf_counter() - started
        self._tell("stage", stage=name, seconds=self.seconds[name])

    def _tell(self, event: str, **details: Any) -> None:
        self.log(
            {
                "time": datetime.datetime.now(datetime.UTC).isoformat(),
                "as_of": self.night.as_of,
                "event": event,
                **details,
            }
        )


def _added_up(accounts: list[Account]) -> dict[str, Any]:
    counts: dict[str, Any] = {
        key: sum(a[key] for a in accounts) for key in ("rows", "scored", "not_scored")
    }
    for key in ("statuses", "pd_sources"):
        counts[key] = dict(sum((Counter(account[key]) for account in accounts), Counter[str]()))
    reasons: Counter[tuple[str, str]] = Counter()
    for row in (row for account in accounts for row in account["reasons"]):
        reasons[row["status"], row["reason"]] += row["rows"]
    counts["reasons"] = [
        {"status": s, "reason": r, "rows": rows} for (s, r), rows in reasons.most_common()
    ]
    total = sum(account["mean_pd"] * account["scored"] for account in accounts if account["scored"])
    return counts | {"mean_pd": total / counts["scored"] if counts["scored"] else None}
