"""Compile every CUDA kernel for real GPUs, in each form it is launched in, and print the table.

    python -m tools.compile_check

It needs no driver. The forms come from running the doctor's workloads in the simulator.
"""

import importlib
import os
import pickle
import pkgutil
import re
import subprocess
import sys
import tempfile
import types
from pathlib import Path
from typing import Any, NamedTuple

import numba

ARCHITECTURES = (80, 90, 100)
_RECORD = "--record"


class Launch(NamedTuple):
    module: str
    kernel: str
    signature: tuple[Any, ...]

    @property
    def name(self) -> str:
        return f"{self.module.rpartition('.')[2]}.{self.kernel.lstrip('_')}"

    @property
    def precision(self) -> str:
        return "float32" if "float32" in str(self.signature) else "float64"


class Compiled(NamedTuple):
    ptx: str
    registers: int
    shared_bytes: int
    spilled_bytes: int


def launches() -> list[Launch]:
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "launches")
        simulated = os.environ | {"NUMBA_ENABLE_CUDASIM": "1"}
        subprocess.run([sys.executable, __file__, _RECORD, log], env=simulated, check=True)
        return [
            Launch(module, kernel, tuple(map(numba.typeof, arguments)))
            for module, kernel, arguments in pickle.loads(log.read_bytes())
        ]


def all_kernels() -> set[tuple[str, str]]:
    import obligor_kernels.cuda as package

    return {
        (f"{package.__name__}.{module.name}", name)
        for module in pkgutil.iter_modules(package.__path__)
        for name in re.findall(
            r"^@kernel\ndef (\w+)", Path(package.__path__[0], f"{module.name}.py").read_text(), re.M
        )
    }


def compile_for(launch: Launch, architecture: int) -> Compiled:
    import numba.cuda.dispatcher
    from cuda.pathfinder import find_nvidia_binary_utility

    capability = divmod(architecture, 10)
    function = getattr(importlib.import_module(launch.module), launch.kernel).py_func
    usual = numba.cuda.dispatcher.get_current_device
    device = types.SimpleNamespace(compute_capability=capability)
    numba.cuda.dispatcher.get_current_device = lambda: device
    try:
        ptx, _ = numba.cuda.compile_ptx(function, launch.signature, cc=capability)
    finally:
        numba.cuda.dispatcher.get_current_device = usual
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        ptxas = [
            find_nvidia_binary_utility("ptxas"),
            "-v",
            f"-arch=sm_{architecture}",
            "kernel.ptx",
        ]
        report = subprocess.run(
            ptxas, cwd=folder, capture_output=True, text=True, check=True
        ).stderr

    def total(what: str) -> int:
        return sum(map(int, re.findall(rf"(\d+) {what}", report)))

    return Compiled(ptx, total("registers"), total("bytes smem"), total("bytes spill"))


def _record(log: Path) -> None:
    from obligor_kernels.checks import SMALL, WORKLOADS
    from obligor_kernels.cuda.backend import map_arrays
    from obligor_kernels.cuda.simulator import SimulatedBackend

    seen = {}

    class Recorder(SimulatedBackend):
        def launch(self, kernel: Any, blocks: int, *arguments: Any) -> None:
            on_host = map_arrays(lambda array: array.memory, arguments)
            key = kernel.__module__, kernel.__name__, str(numba.typeof(on_host))
            seen.setdefault(key, (*key[:2], on_host))
            super().launch(kernel, blocks, *arguments)

    for workload in WORKLOADS:
        run, _ = workload.prepare(Recorder(), SMALL)
        run()
    log.write_bytes(pickle.dumps([seen[key] for key in sorted(seen)]))


def main() -> None:
    targets = ", ".join(f"sm_{architecture}" for architecture in ARCHITECTURES)
    print(f"| Kernel | Precision | Registers ({targets}) | Shared bytes | Spilled bytes |")
    print("|---|---|---|---|---|")
    for launch in launches():
        builds = [compile_for(launch, architecture) for architecture in ARCHITECTURES]
        registers = ", ".join(str(build.registers) for build in builds)
        shared, spilled = max(b.shared_bytes for b in builds), max(b.spilled_bytes for b in builds)
        print(f"| `{launch.name}` | {launch.precision} | {registers} | {shared} | {spilled} |")


if __name__ == "__main__":
    _record(Path(sys.argv[2])) if _RECORD in sys.argv else main()
