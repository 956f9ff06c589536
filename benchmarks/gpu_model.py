"""The counts of the GPU path, and the ceilings that they imply. No GPU is used."""

import importlib.util
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from benchmarks.harness import Findings, Setting, run_module
from obligor.report.terminal import abbreviated


class Card(NamedTuple):
    """For each second, from NVIDIA's data sheets. They count a multiply-add as two operations."""

    instructions: float  # 128 for each multiprocessor and cycle
    float64: float
    memory: float
    bus: float  # in each direction


CARDS = {
    "H100": Card(67e12 / 2, 34e12 / 2, 3.35e12, 64e9),  # SXM
    "A100": Card(19.5e12, 9.7e12 / 2, 2.039e12, 32e9),  # SXM, 80 GB
    "L4": Card(30.3e12 / 2, 30.3e12 / 2 / 64, 300e9, 32e9),
}


def contests(setting: Setting) -> Iterator[Findings]:
    if not importlib.util.find_spec("cupy"):
        print("\nSkipped gpu-model: the emulator needs CuPy, from the extra cuda12 or cuda13.")
        return
    found = run_module("tests.emulator", "benchmarks.gpu_counts").json
    budgets = [b | {"verdict": "MISSED" * (b["count"] > b["at_most"])} for b in found["budgets"]]
    yield Findings("Counted on the emulator", budgets)
    kinds = "instructions", "float64", "bytes", "bytes_up", "bytes_down"
    yield Findings(
        "The work for one unit",
        [
            {"job": job, "unit": unit} | {kind: counts.get(kind) for kind in kinds}
            for job, (unit, counts) in found["jobs"].items()
        ],
    )
    for title, from_host in ("the kernels alone", False), ("from host memory", True):
        yield Findings(
            f"Estimated ceilings in units a second, which are no timings: {title}",
            [
                {"job": job, "unit": unit}
                | {name: _in_words(*ceiling(counts, c, from_host)) for name, c in CARDS.items()}
                for job, (unit, counts) in found["jobs"].items()
                if "bytes_up" in counts or not from_host
            ],
        )


def ceiling(counts: Mapping[str, float], card: Card, from_host: bool) -> tuple[float, str]:
    """Return the units a second that the slowest resource allows, and the name of that resource."""
    seconds = {
        "instructions": counts["instructions"] / card.instructions,
        "float64": counts.get("float64", 0) / card.float64,
        "memory": counts["bytes"] / card.memory,
    }
    if from_host:
        seconds["bus"] = max(counts["bytes_up"], counts["bytes_down"]) / card.bus
    slowest = max(seconds, key=seconds.__getitem__)
    return 1 / seconds[slowest], slowest


def _in_words(rate: float, limit: str) -> str:
    return f"{abbreviated(rate)} ({limit})"
