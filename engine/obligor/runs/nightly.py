"""`obligor.run`: one night, from its configuration to its publication."""

import contextlib
import datetime
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

import obligor
from obligor.devices import Device
from obligor.diagnosis import versions
from obligor.errors import InputError, ObligorError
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
    read_config,
    read_manifest,
)
from obligor.runs.store import MANIFEST, Night
from obligor.runs.workers import Workers, connect
from obligor.stressing import stress_result
from obligor.tables.atomic import writing
from obligor.tables.opening import expanded
from obligor.tables.pieces import PIECE_ROWS, Piece, pieces_of
from obligor.tables.sinks import write_table
from obligor_kernels.cpu.backend import CpuBackend

Log = Callable[[dict[str, Any]], None]

# These change where and how a night is made or judged, but no row of it.
_NO_EFFECT_ON_ROWS = {
    "input",
    "output",
    "model",
    "scale",
    "scenarios",
    "sensitivities",
    "pd_floor",
    "lgd",
    "checks",
    "device",
    "threads",
}


class NightHeld(ObligorError):
    """A check failed, so the night was not published. `night` has the account of it."""

    exit_code = 3

    def __init__(self, night: "NightResult") -> None:
        failed = (c for c in night.manifest["checks"] if not c["passed"])
        listed = "; ".join(
            f"{c['check']} found {c['value']:.4g}, the limit is {c['limit']:g}" for c in failed
        )
        super().__init__(
            f"{night.manifest['as_of']} is held back: {listed}. See {night.reports}. "
            "--force publishes it."
        )
        self.night = night


@dataclass
class NightResult:
    state: str  # published, already published, or held
    data: Path | None
    reports: Path
    manifest: dict[str, Any]
    remark: str | None = None

    def to_dict(self) -> dict[str, Any]:
        places = {"data": self.data and str(self.data), "reports": str(self.reports)}
        return {"state": self.state, **places, "remark": self.remark, **self.manifest}


def run(
    config: Any,
    as_of: str | datetime.date,
    *,
    output: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    force: bool = False,
    redo: bool = False,
    device: Device | None = None,
    threads: int | None = None,
    log: Log | None = None,
) -> NightResult:
    """Score the whole portfolio for the night `as_of`, compare it with the last, and publish it.

    `config` is a TOML file, a night's manifest, or a mapping. If a check fails, `NightHeld` is
    raised, unless `force`. A published night is left alone, unless `redo`. `log` hears each event.
    """
    try:
        date = datetime.date.fromisoformat(str(as_of)).isoformat()
    except ValueError:
        raise InputError(f"--as-of is a date such as 2026-12-18, not {as_of!r}.") from None
    settings = read_config(config, date, output)
    night = Night(Path(settings["output"]), date)
    with night.locked():
        if night.is_published and not redo:
            return _already_published(night, settings)
        if night.data.exists() and not night.is_published:
            raise InputError(
                f"{night.data} exists, but has no manifest in {night.reports}. Move it away."
            )
        with (
            connect(
                scheduler, device or settings["device"] or "auto", threads or settings["threads"]
            ) as workers,
            writing(night.root),
        ):
            return _Run(night, settings, workers, log or (lambda event: None)).make(force)


def _already_published(night: Night, config: Config) -> NightResult:
    night.tidy()
    manifest = read_manifest(night.reports / MANIFEST)
    recorded = manifest["inputs"] + manifest["files"]
    started = datetime.datetime.fromisoformat(manifest["started"]).timestamp()
    touched = any(
        Path(f["path"]).exists() and Path(f["path"]).stat().st_mtime > started for f in recorded
    )
    remark = (
        "Its inputs or settings have changed since. --redo makes it again."
        if touched or manifest["settings"] != config.values
        else None
    )
    return NightResult("already published", night.data, night.reports, manifest, remark)


class _Run:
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
            pieces = self._pieces()
            stamps = _stamps(pieces)
            inputs = list(
                self.workers.results([partial(parts.fingerprint, path) for path in stamps])
            )
            named = [config["model"], config["scale"], *(config["scenarios"] or [])]
            files = [
                parts.fingerprint(Path(name)) for name in named if name and Path(name).is_file()
            ]
            digests = self._digests(pieces, inputs, files)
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
            (path for path, stamp in _stamps(pieces).items() if stamp != stamps[path]), None
        ):
            for part, piece in zip(scoring, pieces, strict=True):
                if piece.file == changed:
                    part.data.unlink()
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

    def _pieces(self) -> list[Piece]:
        paths = [Path(path) for path in expanded(self.config["input"])]
        for path in paths:
            if path.resolve() in (self.night.root.resolve(), *self.night.root.resolve().parents):
                raise InputError(f"The output folder lies in the input {path}. Move it elsewhere.")
        # A folder is a Parquet data set, or else a set of files that stand each for itself.
        files = [file for path in paths for file in (_loose_files(path) or [path])]
        rows = (self.config["part_rows"] or PIECE_ROWS) if self.book.row_by_row else None
        unique = dict.fromkeys(file.resolve() for file in files)
        return [piece for file in unique for piece in pieces_of(file, self.config.reading, rows)]

    def _digests(
        self, pieces: list[Piece], inputs: list[dict[str, Any]], files: list[dict[str, Any]]
    ) -> list[str]:
        config, content = self.config, {f["path"]: f["sha256"] for f in inputs + files}
        settings = {
            key: value for key, value in config.values.items() if key not in _NO_EFFECT_ON_ROWS
        }
        shared = (
            obligor.__version__,
            settings,
            content.get(config["model"]),
            content.get(config["scale"]),
        )
        return [
            parts.digest(shared, [content[str(f)] for f in piece.files], piece.extent)
            for piece in pieces
        ]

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


def _loose_files(path: Path) -> list[Path]:
    files = (
        sorted(f for f in path.iterdir() if f.is_file() and f.name[0] not in "._")
        if path.is_dir()
        else []
    )
    return files if any(file.suffix not in (".parquet", ".pq", "") for file in files) else []


def _stamps(pieces: list[Piece]) -> dict[Path, tuple[int, int]]:
    return {
        file: (file.stat().st_size, file.stat().st_mtime_ns)
        for piece in pieces
        for file in piece.files
    }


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
