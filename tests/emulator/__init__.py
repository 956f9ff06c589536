"""A GPU for the real CuPy and numba-cuda, which runs their PTX on the CPU."""

import functools
import os
import sys

from tests.emulator.building import CACHE

ARCHITECTURE = int(os.environ.get("OBLIGOR_EMULATE") or 80)


@functools.cache
def install():
    """Install the device and return it. The first call must precede imports of numba and CuPy."""
    from tests.emulator import libraries
    from tests.emulator.device import Device
    from tests.emulator.driver import Driver
    from tests.emulator.runtime import Runtime

    assert not {"numba", "cupy"} & sys.modules.keys(), "too late to emulate a GPU"
    # Kernels for a pretended device must not enter the user's caches.
    os.environ.update(NUMBA_CACHE_DIR=str(CACHE / "numba"), CUPY_CACHE_DIR=str(CACHE / "cupy"))
    os.environ.update(CUPY_COMPILE_WITH_PTX="1", CUPY_ACCELERATORS="")
    sys.modules.update(
        cudf=None, pylibcudf=None, cuml=None, rmm=None
    )  # their kernels are machine code
    device = Device()
    Runtime(device, Driver(device, ARCHITECTURE))
    import cupy

    cupy.cuda.set_allocator(functools.partial(_allocate, device))
    libraries.stand_in(device)
    _load_ptx_for_cubins()
    return device


def _allocate(device, size):
    """Allocate with no pool, which would hide overruns, and fail as CuPy does on a full GPU."""
    from cupy.cuda import memory

    with device.lock:
        if size > device.free_bytes:
            raise memory.OutOfMemoryError(size, device.total_bytes - device.free_bytes)
        return memory.MemoryPointer(memory.Memory(size), 0)


def _load_ptx_for_cubins():
    """Have numba load the PTX after link-time optimisation, from which a GPU's cubin is made."""
    from cuda.core import ObjectCode
    from numba.cuda.codegen import CUDACodeLibrary

    def get_cubin(self, cc=None):
        if (cc := self._ensure_cc(cc)) not in self._cubin_cache:
            self._cubin_cache[cc] = ObjectCode.from_ptx(self.get_lto_ptx(cc).encode())
        return self._cubin_cache[cc]

    CUDACodeLibrary.get_cubin = get_cubin
