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
from unittest import mock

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
    local_bytes: int  # arrays and spilled registers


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
            r"^@\w*kernel\ndef (\w+)",
            Path(package.__path__[0], f"{module.name}.py").read_text(),
            re.M,
        )
    }


def compile_for(launch: Launch, architecture: int) -> Compiled:
    from cuda.pathfinder import find_nvidia_binary_utility

    ptx = _linked_ptx(launch, divmod(architecture, 10))
    target = re.search(r"\.target (\w+)", ptx)[1]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        ptxas = [
            find_nvidia_binary_utility("ptxas"),
            "-v",
            f"-arch={target}",
            "kernel.ptx",
        ]
        report = subprocess.run(
            ptxas, cwd=folder, capture_output=True, text=True, check=True
        ).stderr

    def total(what: str) -> int:
        return sum(map(int, re.findall(rf"(\d+) {what}", report)))

    return Compiled(ptx, total("registers"), total("bytes smem"), total("bytes stack frame"))


def _linked_ptx(launch: Launch, capability: tuple[int, int]) -> str:
    """As a launch builds it, with link-time optimisation."""
    from numba.cuda import codegen, dispatcher

    importlib.import_module("obligor_kernels.cuda.primitives")
    kernel = getattr(importlib.import_module(launch.module), launch.kernel)
    device = types.SimpleNamespace(compute_capability=capability)
    target = (*capability, "a" if capability >= (9, 0) else "")
    with (
        mock.patch.object(dispatcher, "get_current_device", return_value=device),
        mock.patch.object(codegen.CUDACodeLibrary, "_ensure_cc", return_value=target),
    ):
        built = dispatcher._Kernel(kernel.py_func, launch.signature, **kernel.targetoptions)
        return built.library.get_lto_ptx().rstrip("\0")


def _record(log: Path) -> None:
    from obligor.checking.workloads import WORKLOADS
    from obligor_kernels.checks import SMALL
    from obligor_kernels.cuda.runtime import map_arrays
    from obligor_kernels.cuda.simulator import SimulatedBackend

    seen = {}

    class Recorder(SimulatedBackend):
        def launch(self, kernel: Any, blocks: int, *arguments: Any, **options: int) -> None:
            on_host = map_arrays(lambda array: array.memory, arguments)
            key = kernel.__module__, kernel.__name__, str(numba.typeof(on_host))
            seen.setdefault(key, (*key[:2], on_host))
            super().launch(kernel, blocks, *arguments, **options)

    for workload in WORKLOADS:
        run, _ = workload.prepare(Recorder(), SMALL)
        run()
    log.write_bytes(pickle.dumps([seen[key] for key in sorted(seen)]))


def main() -> None:
    targets = ", ".join(f"sm_{architecture}" for architecture in ARCHITECTURES)
    print(f"| Kernel | Precision | Registers ({targets}) | Shared bytes | Local bytes |")
    print("|---|---|---|---|---|")
    for launch in launches():
        builds = [compile_for(launch, architecture) for architecture in ARCHITECTURES]
        registers = ", ".join(str(build.registers) for build in builds)
        shared, local = max(b.shared_bytes for b in builds), max(b.local_bytes for b in builds)
        print(f"| `{launch.name}` | {launch.precision} | {registers} | {shared} | {local} |")


if __name__ == "__main__":
    _record(Path(sys.argv[2])) if _RECORD in sys.argv else main()
