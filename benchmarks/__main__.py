"""python -m benchmarks [SUITE ...] [--quick] [--rows N ...] [--device DEVICE] [-o FOLDER]"""

import argparse
import importlib
import tempfile
from pathlib import Path

import numba

from benchmarks import results
from benchmarks.harness import Setting
from benchmarks.limits import machine_limits
from obligor import ObligorError
from obligor.report import terminal
from obligor.system.devices import choose_backend
from obligor.versions import versions

SUITES = (
    "job",
    "hybrid",
    "merton",
    "svm",
    "series",
    "training",
    "accuracy",
    "studies",
    "stress",
    "pooling",
    "provisions",
    "memory",
    "nightly",
    "sources",
    "validation",
    "scaling",
    "gpu-model",
)
FULL_SIZES = (1_000_000, 10_000_000, 100_000_000)


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks", description="Obligor beside its peers."
    )
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"of {', '.join(SUITES)}")
    parser.add_argument("--quick", action="store_true", help="smaller sizes")
    parser.add_argument("--rows", type=int, nargs="+", help="firm-years, for the jobs that stream")
    parser.add_argument("--device", default="auto", choices=("auto", "cpu", "cuda"))
    parser.add_argument("-o", "--output", type=Path, default=Path("build/benchmarks"))
    options = parser.parse_args()
    if unknown := set(options.suites) - set(SUITES):
        parser.error(f"no suite {unknown.pop()}; choose from {', '.join(SUITES)}")
    if numba.config.ENABLE_CUDASIM and options.device == "cuda":
        parser.error("the simulator's times say nothing about a GPU")
    try:
        backend = choose_backend(options.device)
    except ObligorError as error:
        parser.error(str(error))
    limits = machine_limits(backend)
    machine = {
        "device": backend.description,
        "bytes_a_second": round(limits.bytes),
        "operations_a_second": round(limits.operations),
        "versions": versions(),
    }
    terminal.line(f"{backend.description}: {results.limits_in_words(machine)}")
    sizes, records = options.rows or FULL_SIZES[: 1 if options.quick else None], []
    for name in options.suites or SUITES:
        with tempfile.TemporaryDirectory(prefix="obligor-benchmarks-") as folder:
            setting = Setting(backend, options.quick, Path(folder), sizes)
            suite = importlib.import_module(f"benchmarks.{name.replace('-', '_')}")
            for result in suite.contests(setting):
                records.append(record := results.record(result, limits))
                terminal.records(record["title"], results.table(record))
                terminal.line(f"  {results.nearness(record)}")
        results.save(options.output, machine, records)  # so that a later failure loses nothing
    terminal.heading(f"Wrote results.json and results.html to {options.output}")


if __name__ == "__main__":
    main()
