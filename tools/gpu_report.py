"""Test and time Obligor on this machine's GPU, and put all that came out in one file.

    python -m tools.gpu_report [--headline-only] [--emulated]

The first ten minutes give the headline figures. The report is written again after each step, so
the run can be stopped at any time. A step that fails is recorded, and the other steps still run.
Nothing is sent anywhere.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks.__main__ import SUITES
from benchmarks.headline import FEWEST_ROWS

REPORT = Path("obligor-gpu-report.zip")
RUN, ON_GPU = (sys.executable, "-m"), ("--device", "cuda")
Command = Sequence[str | Path]


def headline_steps(is_emulated: bool) -> dict[str, Command]:
    machine = {} if is_emulated else {"machine": ["nvidia-smi"]}
    tiny = ["--emulated", "--rows", str(FEWEST_ROWS)] if is_emulated else []
    return {
        **machine,
        "packages": [*RUN, "pip", "list"],
        "headline": [*RUN, "benchmarks.headline", *tiny],
    }


def further_steps(folder: Path, options: Sequence[str]) -> dict[str, Command]:
    """Return the doctor, the tests, and a step for each suite, so that a crash costs one suite."""
    return {
        "doctor": [*RUN, "obligor", "doctor", *ON_GPU, "--json"],
        "tests": [*RUN, "pytest", "-m", "cuda"],
    } | {
        suite: [*RUN, "benchmarks", suite, *ON_GPU, "-o", folder / suite, *options]
        for suite in SUITES
    }


def write_report(commands: Mapping[str, Command], folder: Path, report: Path) -> bool:
    """Run the steps, write the report after each, and return whether all of them passed."""
    failed = []
    for name, command in commands.items():
        with (log_path := folder / f"{name}.txt").open("w") as log:
            try:
                code = subprocess.run(command, stdout=log, stderr=log, check=False).returncode
            except OSError as error:
                code = 1
                print(error, file=log)
        failed += [name] if code else []
        (folder / "summary.txt").write_text(f"Failed: {', '.join(failed) or 'nothing'}\n")
        shutil.make_archive(str(report.with_suffix("")), "zip", folder)
        print(f"{name}: {'FAILED' if code else 'passed'}", flush=True)
        if name == "headline":
            print(f"{log_path.read_text()}{report} now has these figures. Ctrl-C loses nothing.")
    return not failed


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m tools.gpu_report", epilog="Any other option goes to the benchmarks."
    )
    parser.add_argument("--headline-only", action="store_true", help="stop after ten minutes")
    parser.add_argument("--emulated", action="store_true", help="try the headline without a GPU")
    options, for_benchmarks = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        steps = headline_steps(options.emulated)
        if not (options.headline_only or options.emulated):
            steps |= further_steps(Path(folder), for_benchmarks)
        passed = write_report(steps, Path(folder), REPORT)
    print(f"Wrote {REPORT}. It names this machine's folders and packages, and holds no data.")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
