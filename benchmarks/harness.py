"""Timing contenders side by side, and recording what came out."""

import json
import operator
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from obligor.portfolio.synthetic import portfolio_batches
from obligor.tables.sinks import open_sink
from obligor_kernels.backend import Backend

OURS = "Obligor"
REPEATS = 3  # of a job that takes seconds; one that takes minutes is timed once
LARGE = 10_000_000  # firm-years, from which start-up hardly counts and targets for files apply

# A child's ru_maxrss starts from its parent's, so the child reports its own high-water mark.
_WITH_PEAK = """
import atexit, re, runpy, sys
def report(path=sys.argv.pop(1)):
    open(path, "w").write(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
atexit.register(report)
runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)
"""


@dataclass(frozen=True)
class Setting:
    backend: Backend
    quick: bool
    folder: Path  # for scratch files
    sizes: Sequence[int] = (1_000_000,)  # firm-years, for the jobs that stream

    @property
    def device(self) -> str:
        return self.backend.name

    def command(self, *arguments: object) -> "Callable[[], Process]":
        """Return a function that runs `obligor` on our device, in a process of its own."""
        return partial(run_module, "obligor", *arguments, "--device", self.device, "--json")

    @property
    def cupy(self) -> Any:
        """Return CuPy for the peers that run NumPy's code on a GPU, or None on a CPU."""
        return self.backend.xp if self.device == "cuda" else None

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full


class Work(NamedTuple):
    """What a unit costs at the least. Operations are counted from the formulas, to about a fifth.

    An operation is one lane of a float64 instruction, so a float32 one counts as half.
    """

    bytes: float = 0
    operations: float = 0


NO_WORK = Work()


@dataclass
class Entry:
    """One contender in a contest."""

    name: str
    seconds: list[float] = field(default_factory=list)
    units: float = 0  # less than the contest's if it was timed on a sample
    peak_bytes: int | None = None
    note: str = ""
    target: float | None = None  # how many times as fast as this one Obligor should be
    result: Any = field(default=None, repr=False)

    def remark(self, text: str) -> None:
        self.note = f"{self.note}; {text}" if self.note else text

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)

    @property
    def rate(self) -> float:
        return self.units / self.median


@dataclass
class Contest:
    title: str
    units: float
    unit: str
    work: Work = NO_WORK
    entries: dict[str, Entry] = field(default_factory=dict)

    def race(
        self, contenders: dict[str, Callable[[], Any]], repeats: int, units: float | None = None
    ) -> None:
        """Time the contenders in turn, `repeats` times over, so that all meet the same noise."""
        for _ in range(repeats):
            for name, run in contenders.items():
                entry = self.entries.setdefault(name, Entry(name, units=units or self.units))
                entry.result = None
                _reset_peak()
                started = time.perf_counter()
                entry.result = run()
                entry.seconds.append(time.perf_counter() - started)
                peak = entry.result.peak_bytes if isinstance(entry.result, Process) else _peak()
                entry.peak_bytes = max(entry.peak_bytes or 0, peak)
                if units:
                    entry.note = f"timed on {units:,.0f} {self.unit}"

    def race_on_idle_disk(self, name: str, run: Callable[[], Any], output: Path) -> None:
        """Time one run, with no earlier `output` to replace and no writes waiting for the disk."""
        output.unlink(missing_ok=True)
        os.sync()
        self.race({name: run}, 1)

    def record(self, name: str, seconds: float, peak_bytes: int | None = None) -> Entry:
        """Enter a time that was measured in another process."""
        entry = self.entries.setdefault(name, Entry(name, [], self.units, peak_bytes))
        entry.seconds.append(seconds)
        return entry

    def skip(self, name: str, why: str) -> None:
        self.entries[name] = Entry(name, note=f"skipped: {why}")

    def __getitem__(self, name: str) -> Entry:
        return self.entries[name]

    def speed_up(self, name: str) -> float:
        """Return how many times as fast as `name` Obligor is, by the medians."""
        return self[OURS].rate / self[name].rate


@dataclass
class Findings:
    """Figures that are no race."""

    title: str
    rows: list[dict[str, Any]]


@dataclass
class Process:
    output: str
    peak_bytes: int
    user_seconds: float
    system_seconds: float

    @property
    def json(self) -> Any:
        return json.loads(self.output)


def _reset_peak() -> None:
    Path("/proc/self/clear_refs").write_text("5")


def _peak() -> int:
    """Return the peak memory of this process, with the data and the other contenders' results."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def run_module(module: str, *arguments: object) -> Process:
    """Run `python -m module` as a user would, and note its peak resident memory."""
    with tempfile.NamedTemporaryFile("r") as peak:
        command = [sys.executable, "-c", _WITH_PEAK, peak.name, module, *map(str, arguments)]
        before = os.times()
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        _, _, user, system, _ = map(operator.sub, os.times(), before)
        return Process(output, int(peak.read()) * 1024, user, system)


def us_panel() -> Path | None:
    folder = os.environ.get("OBLIGOR_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")
    path = Path(folder, "us_panel.csv.gz")
    if not path.exists():
        print(f"\nSkipped the US panel: there is no {path}.")
    return path if path.exists() else None


def portfolio(rows: int, **options: Any) -> pa.Table:
    return pa.concat_tables(portfolio_batches(rows, **options))


def write_portfolio(path: Path, rows: int, columns: Sequence[str] | None, **options: Any) -> Path:
    with open_sink(path) as write:
        for table in portfolio_batches(rows, columns=columns, **options):
            write(table)
    return path
