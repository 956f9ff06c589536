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

from obligor.diagnosis import versions
from obligor.errors import InputError
from obligor.models.book import BookOptions
from obligor.portfolio.exposures import stake_notes
from obligor.portfolio.scenario_files import read_scenarios
from obligor.portfolio.scenarios import BASE, at_once
from obligor.portfolio.stress_book import StressOptions, rater_for
from obligor.portfolio.stress_result import StressResult
from obligor.portfolio.stress_totals import Totals
from obligor.runs import parts
from obligor.runs.checks import run_checks
from obligor.runs.comparison import Book, compare_nights
from obligor.runs.config import (
    MANIFEST_FORMAT,
    MANIFEST_VERSION,
    Config,
    read_manifest,
)
from obligor.runs.inputs import night_pieces, piece_digests, stamps_of
from obligor.runs.result import NightHeld, NightResult
from obligor.runs.store import MANIFEST, Night
from obligor.runs.workers import Workers
from obligor.stressing import stress_result
from obligor.tables.pieces import Piece
from obligor.tables.sinks import write_table
from obligor_kernels.cpu.backend import CpuBackend

Log = Callable[[dict[str, Any]], None]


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
        self.reused = 0

    def make(self, force: bool) -> NightResult:
        night, config = self.night, self.config
        (night.work / "parts").mkdir(parents=True, exist_ok=True)
        for leftover in (night.work / "parts").glob(".*.partial"):
            leftover.unlink(missing_ok=True)
        with self._stage("fingerprints"):
            pieces = night_pieces(config, night.root, self.book.row_by_row)
            stamps = stamps_of(pieces)
            inputs = list(
                self.workers.results([partial(parts.fingerprint, path) for path in stamps])
            )
            named = [config["model"], config["scale"], *(config["scenarios"] or [])]
            files = [
                parts.fingerprint(Path(name)) for name in named if name and Path(name).is_file()
            ]
            digests = piece_digests(config, pieces, inputs, files)
        with self._stage("scoring"):
            scoring = [
                parts.Part(
                    night.work / "parts" / name,
                    partial(parts.score_piece, piece, self.book, config["keep"]),
                )
                for piece, name in zip(pieces, digests, strict=True)
            ]
            accounts = self._finish(scoring)
        if not any(account["rows"] for account in accounts):
            raise InputError(
                f"The input has no rows: {', '.join(config['input'])}. Export it again."
            )
        reused, reports = self.reused, night.fresh("reports")
        stress = self._stress(pieces, digests, reports)
        if changed := next(
            (path for path, stamp in stamps_of(pieces).items() if stamp != stamps[path]), None
        ):
            night.tidy()  # parts made from the new content bear the digest of the old
            raise InputError(
                f"{changed} changed while it was being read. Run again once it is complete."
            )
        with self._stage("comparison"):
            parts.assemble([part.data for part in scoring], data := night.fresh("data"))
            counts, previous = _added_up(accounts), night.previous()
            comparison = self._compare(Book(data, config, counts["rows"]), previous, reports)
        checks = run_checks(config["checks"] or {}, counts, comparison)
        passed = all(check["passed"] for check in checks)
        notes = [note for account in accounts for note in account["notes"]] + stake_notes(
            pieces[0].open().columns, config["lgd"]
        )
        if config.recorded_inputs and config.recorded_inputs != inputs:
            notes.append("The inputs differ from those that the given manifest records.")
        manifest = {
            "format": MANIFEST_FORMAT,
            "format_version": MANIFEST_VERSION,
            "as_of": night.as_of,
            "previous": previous and previous.as_of,
            "started": self.started.isoformat(),
            "versions": versions(),
            "device": self.workers.description,
            "method": accounts[0]["method"],
            "settings": config.values,
            "inputs": inputs,
            "files": files,
            **counts,
            "parts": [
                {"input": str(piece.file), "rows": a["rows"], "device": a["device"]}
                for piece, a in zip(pieces, accounts, strict=True)
            ],
            "parts_reused": reused,
            "grades": list(self.options.scale.grades),
            "comparison": comparison,
            "checks": checks,
            "forced": force and not passed,
            "seconds": self.seconds,
            "notes": list(dict.fromkeys(notes + (stress.notes if stress else []))),
        }
        return self._conclude(manifest, stress, data, reports, passed or force)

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

    def _finish(self, wanted: list[parts.Part]) -> list[dict[str, Any]]:
        accounts = [part.account() for part in wanted]
        missing = [k for k, account in enumerate(accounts) if account is None]
        self.reused = len(wanted) - len(missing)
        self._tell("parts", total=len(wanted), done=self.reused)
        for done, (k, account) in enumerate(
            zip(missing, self.workers.results([wanted[k] for k in missing]), strict=True), 1
        ):
            accounts[k] = account
            self._tell("part", total=len(wanted), done=self.reused + done)
        return [account for account in accounts if account is not None]

    def _stress(
        self, pieces: list[Piece], digests: list[str], reports: Path
    ) -> StressResult | None:
        if not self.scenarios:
            return None
        with self._stage("stress"):
            steps, settings = [at_once(BASE), *self.scenarios], self.config.those("lgd", "pd_floor")
            wanted = [
                parts.Part(
                    self.night.work / "parts" / parts.digest(name, steps, settings),
                    partial(parts.stress_piece, piece, steps, self.options),
                )
                for piece, name in zip(pieces, digests, strict=True)
            ]
            totals, source = (
                reduce(Totals.add, map(Totals.from_dict, self._finish(wanted))),
                pieces[0].open(),
            )
            result = stress_result(
                totals,
                self.scenarios,
                self.options,
                source,
                rater_for(source, self.book, CpuBackend()),
            )
            write_table(result.table(), reports / "stress.csv")
            parts.write_json(reports / "stress.json", result.to_dict())
        return result

    def _compare(self, tonight: Book, previous: Night | None, reports: Path) -> dict[str, Any]:
        before = None
        if previous:
            manifest = read_manifest(previous.reports / MANIFEST)
            before = Book(previous.data, Config(manifest["settings"]), manifest["rows"])
        return compare_nights(
            tonight,
            before,
            self.options.scale,
            self.night.fresh("buckets"),
            reports / "changes.parquet",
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


def _added_up(accounts: list[dict[str, Any]]) -> dict[str, Any]:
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
