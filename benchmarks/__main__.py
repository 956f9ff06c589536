"""python -m benchmarks [SUITE ...] [--quick] [--device DEVICE]"""

import argparse
import importlib
import statistics
import tempfile
from pathlib import Path

from benchmarks.harness import OURS, Contest, Entry, Setting
from obligor.devices import choose_backend
from obligor.report import terminal

SUITES = ("merton", "svm", "series", "studies", "stress", "nightly", "validation")


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks", description="Obligor beside its peers."
    )
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"of {', '.join(SUITES)}")
    parser.add_argument("--quick", action="store_true", help="smaller sizes")
    parser.add_argument("--device", default="auto", choices=("auto", "cpu", "cuda"))
    options = parser.parse_args()
    if unknown := set(options.suites) - set(SUITES):
        parser.error(f"no suite {unknown.pop()}; choose from {', '.join(SUITES)}")
    backend = choose_backend(options.device)
    terminal.line(f"Obligor runs on: {backend.description}")
    for name in options.suites or SUITES:
        with tempfile.TemporaryDirectory(prefix="obligor-benchmarks-") as folder:
            setting = Setting(backend, options.quick, Path(folder))
            for contest in importlib.import_module(f"benchmarks.{name}").contests(setting):
                terminal.heading(contest.title)
                header = (
                    "",
                    "median s",
                    "range",
                    f"{contest.unit}/s",
                    "peak MB",
                    "Obligor is",
                    "",
                    "",
                )
                rows = [_row(contest, entry) for entry in contest.entries.values()]
                terminal.grid(rows, "lrrrrrll", header)


def _row(contest: Contest, entry: Entry) -> list[str]:
    if not entry.seconds:
        return [entry.name, *[""] * 6, entry.note]
    ratio = contest.speed_up(entry.name)
    verdict = (
        entry.target and f"{'meets' if ratio >= entry.target else 'MISSES'} {_times(entry.target)}"
    )
    return [
        entry.name,
        f"{statistics.median(entry.seconds):.3f}",
        f"{min(entry.seconds):.3f}-{max(entry.seconds):.3f}",
        terminal.abbreviated(entry.rate),
        f"{entry.peak_bytes / 1e6:.0f}" if entry.peak_bytes else "",
        "" if entry.name == OURS else _times(ratio),
        verdict or "",
        entry.note,
    ]


def _times(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×"


if __name__ == "__main__":
    main()
