"""`obligor.precompile`."""

from pathlib import Path

from obligor.checking.workloads import WORKLOADS
from obligor.errors import ObligorError
from obligor.system.devices import Device, choose_backend
from obligor_kernels.cache import cache_folder, is_writable
from obligor_kernels.checks import SMALL
from obligor_kernels.cpu.backend import HOST


def precompile(*, device: Device = "auto") -> Path:
    """Compile every kernel into the cache, so that no later command waits for one.

    Args:
        device: The CPU's kernels are always compiled. "auto" adds those of a GPU that passes a
            short check, and "cuda" fails if there is none.

    Returns:
        The cache's folder.

    Examples:
        >>> obligor.precompile(device="cpu").is_dir()
        True
    """
    folder = cache_folder()
    if folder is None or not is_writable(folder):
        raise ObligorError("The cache cannot be written. Set NUMBA_CACHE_DIR to a folder that can.")
    for backend in (HOST, choose_backend(device)):
        for workload in WORKLOADS:
            run, _ = workload.prepare(backend, SMALL)
            run()
    return folder
