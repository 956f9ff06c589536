"""Test and time Obligor on this machine's GPU, and put all that came out in one file.

    python -m tools.gpu_report [OPTION OF THE BENCHMARKS ...]

A step that fails is recorded, and the others still run. Nothing is sent anywhere.
"""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks.__main__ import SUITES

REPORT = Path("obligor-gpu-report.zip")
Command = Sequence[str | Path]


def steps(folder: Path, options: Sequence[str]) -> dict[str, Command]:
    """A suite is a step of its own, so that one crash costs no other."""
    run, on_gpu = (sys.executable, "-m"), ("--device", "cuda")
    return {
        "machine": ["nvidia-smi"],
        "packages": [*run, "pip", "list"],
        "doctor": [*run, "obligor", "doctor", *on_gpu, "--json"],
        "tests": [*run, "pytest", "-m", "cuda"],
    } | {
        suite: [*run, "benchmarks", suite, *on_gpu, "-o", folder / suite, *options]
        for suite in SUITES
    }


def write_report(commands: Mapping[str, Command], folder: Path, report: Path) -> bool:
    """Gives whether all steps passed."""
    failed = []
    for name, command in commands.items():
        with (folder / f"{name}.txt").open("w") as log:
            try:
                code = subprocess.run(command, stdout=log, stderr=log, check=False).returncode
            except OSError as error:
                code = 1
                print(error, file=log)
        failed += [name] if code else []
        print(f"{name}: {'FAILED' if code else 'passed'}", flush=True)
    (folder / "summary.txt").write_text(f"Failed: {', '.join(failed) or 'nothing'}\n")
    shutil.make_archive(str(report.with_suffix("")), "zip", folder)
    return not failed


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        passed = write_report(steps(Path(folder), sys.argv[1:]), Path(folder), REPORT)
    print(f"Wrote {REPORT}. It names this machine's folders and packages, and holds no data.")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
