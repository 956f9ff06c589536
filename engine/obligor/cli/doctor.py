from typing import Any

import obligor
from obligor.api.doctor import Diagnosis
from obligor.cli.commands import command_for
from obligor.cli.reporting import Json, show
from obligor.report import terminal


@command_for(obligor.doctor)
def doctor(*, as_json: Json = False, **options: Any) -> int:
    """Check every kernel on this machine's CPU and GPU.

    Each kernel runs on both with the same made-up data. The exit code is 1 if they disagree.
    """
    show(result := obligor.doctor(**options), as_json, _show)
    return 0 if result.ok else 1


def _show(result: Diagnosis) -> None:
    terminal.line("This machine", "bold")
    facts = {
        "Versions": ", ".join(f"{name} {version}" for name, version in result.versions.items()),
        "Cache": result.cache or "none is writable; set NUMBA_CACHE_DIR to compile only once",
        "CPU": result.cpu,
        "GPU": result.gpu or f"none. {result.no_gpu_because}",
    }
    terminal.grid(facts.items(), "ll")
    terminal.heading("Kernels")
    rows = [
        (
            check.kernel,
            _rate(check.cpu_per_second, check.unit),
            _rate(check.gpu_per_second, check.unit),
            "-" if check.difference is None else f"{check.difference:.0e}",
            "FAILED" if check.fault else "agrees" if result.gpu else "",
        )
        for check in result.kernels
    ]
    terminal.grid(rows, "lrrrl", header=("", "CPU", "GPU", "Difference", ""))
    terminal.heading("All checks passed." if result.ok else "Some checks failed:")
    for fault in result.faults:
        terminal.line(f"  {fault}", "red")


def _rate(per_second: float | None, unit: str) -> str:
    return "-" if per_second is None else f"{terminal.abbreviated(per_second)} {unit}/s"
