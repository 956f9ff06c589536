"""`obligor.doctor`: does each kernel give the CPU's answers on this machine's GPU, and how fast?"""

import time
from dataclasses import asdict, dataclass
from typing import Any

import numba
import numpy as np

from obligor.checking.workloads import WORKLOADS
from obligor.errors import DeviceError
from obligor.system.devices import Device, choose_backend, cuda_backend
from obligor.versions import versions
from obligor_kernels.backend import Backend
from obligor_kernels.cache import cache_folder
from obligor_kernels.checks import SMALL, Workload, textbook_fault


@dataclass
class KernelCheck:
    """The result of checking one kernel, as listed in a `Diagnosis`.

    Attributes:
        kernel: Its name.
        unit: What its speed is counted in.
        cpu_per_second: Its speed on the CPU.
        gpu_per_second: Its speed on the GPU. It is never given for the simulator.
        difference: The largest between the GPU's results and the CPU's.
        fault: What is wrong, or None.

    Examples:
        >>> [check.kernel for check in obligor.doctor(device="cpu").kernels if check.fault]
        []
    """

    kernel: str
    unit: str
    cpu_per_second: float
    gpu_per_second: float | None = None
    difference: float | None = None
    fault: str | None = None


@dataclass
class Diagnosis:
    """What `doctor` found.

    Attributes:
        versions: Of Python, and of the libraries that decide our numbers.
        cache: The folder of compiled kernels; None if none is writable.
        cpu: The CPU backend, in words.
        gpu: The GPU, in words; None if there is none.
        no_gpu_because: Why there is none.
        faults: Each failed check, in words.
        kernels: A `KernelCheck` for each kernel.

    Examples:
        >>> obligor.doctor(device="cpu").no_gpu_because
        '--device cpu was given.'
    """

    versions: dict[str, str]
    cache: str | None
    cpu: str
    gpu: str | None
    no_gpu_because: str | None
    faults: list[str]
    kernels: list[KernelCheck]

    @property
    def ok(self) -> bool:
        """Return whether every check passed."""
        return not self.faults

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return {"ok": self.ok, **asdict(self)}


def doctor(*, device: Device = "auto", threads: int | None = None) -> Diagnosis:
    """Run every kernel on the CPU and, if there is one, on the GPU, and compare them.

    Args:
        device: "cpu" leaves the GPU out, and "cuda" fails if there is none.
        threads: CPU threads for the kernels. Default: all cores.

    Returns:
        The `Diagnosis`.

    Examples:
        >>> obligor.doctor(device="cpu").ok
        True
    """
    cpu = choose_backend("cpu" if device in ("auto", "cuda") else device, threads)
    gpu, absence = None, "--device cpu was given."
    if device != "cpu":
        try:
            gpu = cuda_backend()
        except DeviceError as error:
            if device == "cuda":
                raise
            absence = str(error)
    kernels = [_check(workload, cpu, gpu) for workload in WORKLOADS]
    faults = [f"{check.kernel}: {check.fault}" for check in kernels if check.fault]
    if fault := textbook_fault(cpu):
        faults.append(f"On the CPU, {fault}")
    folder = cache_folder()
    return Diagnosis(
        versions(),
        str(folder) if folder else None,
        cpu.description,
        gpu.description if gpu else None,
        None if gpu else absence,
        faults,
        kernels,
    )


def _check(workload: Workload, cpu: Backend, gpu: Backend | None) -> KernelCheck:
    expected, rate = _timed(workload, cpu)
    check = KernelCheck(workload.name, workload.unit, rate)
    if gpu is None:
        return check
    try:
        if numba.config.ENABLE_CUDASIM:
            expected, found = (_results(workload, b, SMALL) for b in (cpu, gpu))
        else:
            found, check.gpu_per_second = _timed(workload, gpu)
    except Exception as error:  # noqa: BLE001 (to report it is the doctor's job)
        check.fault = f"{type(error).__name__}: {error}"
        return check
    difference = max(map(_difference, found, expected))
    check.difference = difference if np.isfinite(difference) else None
    if not difference <= workload.tolerance:
        check.fault = (
            f"differs from the CPU by {difference:.1e}; {workload.tolerance:.0e} is allowed"
        )
    return check


def _results(workload: Workload, backend: Backend, size: int) -> list[np.ndarray]:
    run, _ = workload.prepare(backend, size)
    return [backend.to_host(array) for array in run()]


def _timed(workload: Workload, backend: Backend) -> tuple[list[np.ndarray], float]:
    """Return the results, and the units a second with the data already on the device."""
    run, units = workload.prepare(backend, workload.size)
    results = [backend.to_host(array) for array in run()]  # this run also compiles
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        run()
        backend.synchronize()
        seconds.append(time.perf_counter() - started)
    return results, units / min(seconds)


def _difference(found: np.ndarray, expected: np.ndarray) -> float:
    found, expected = found.astype(float), expected.astype(float)
    differs = (found != expected) & ~(np.isnan(found) & np.isnan(expected))
    with np.errstate(invalid="ignore"):
        gaps = abs(found[differs] - expected[differs]) / np.maximum(1, abs(expected[differs]))
    return float(np.where(np.isnan(gaps), np.inf, gaps).max(initial=0))
