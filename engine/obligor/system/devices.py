"""Choosing the backend, once, for a whole command."""

import contextlib
import functools
import importlib.util
import math
import os
import sys
import warnings
from typing import Literal, get_args

import numba

from obligor.errors import DeviceError, InputError, ObligorWarning, check_choice, install_hint
from obligor_kernels.backend import Backend
from obligor_kernels.cpu.backend import CpuBackend

Device = Literal["auto", "cpu", "cuda"]

LARGEST_POOL = 0.9  # of the free memory; loading a kernel takes memory from outside any pool
_POOL_ALIGNMENT = 256


def choose_backend(device: Device = "auto", threads: int | None = None) -> Backend:
    """Return the backend. `auto` takes a GPU that passes a short check, and otherwise the CPU."""
    check_choice("device", device, get_args(Device))
    if threads is not None and threads < 1:
        raise InputError(f"threads must be 1 or more, not {threads}.")
    if device == "cuda":
        return cuda_backend()
    return (device == "auto" and _trusted_gpu()) or CpuBackend(threads)


def cuda_backend() -> Backend:
    """Return the GPU, or the simulator if NUMBA_ENABLE_CUDASIM=1."""
    simulated = bool(numba.config.ENABLE_CUDASIM)
    try:
        if simulated:
            from obligor_kernels.cuda.simulator import SimulatedBackend

            return SimulatedBackend()
        if not importlib.util.find_spec("cupy"):
            raise ImportError("CuPy is not installed")
        from obligor_kernels.cuda.backend import CudaBackend

        gpu = CudaBackend()
    except ImportError as error:
        remedy = install_hint("simulator" if simulated else "cuda13")
        if not simulated:
            remedy += " (or cuda12, to match the driver)"
        raise DeviceError(f"CUDA cannot be used: {error}. {remedy}") from error
    except Exception as error:  # each library has its own class for a missing driver
        raise DeviceError(
            f"CUDA cannot be used: no working GPU was found ({error}). "
            "Check the driver with nvidia-smi, or use --device cpu."
        ) from error
    share = _pool_share()
    if sys.modules.get("rmm") or (share and importlib.util.find_spec("rmm")):
        _share_one_pool(share)
    return gpu


def _pool_share() -> float:
    """Return the share of free memory that a new pool starts with. The command line sets one."""
    given, share = os.environ.get("OBLIGOR_GPU_POOL") or "0", math.nan
    with contextlib.suppress(ValueError):
        share = float(given)
    if not 0 <= share < 1:
        raise InputError(
            f"OBLIGOR_GPU_POOL is {given!r}. Give a share of the GPU's free memory such as 0.25, "
            "or 0 for no pool."
        )
    return share


def _share_one_pool(share: float) -> None:
    """Have CuPy take its memory from RMM's pool, since two pools would starve each other.

    A pool or an allocator that the caller has chosen stays. Without any pool, each array of cuDF's
    makes the device wait, so one is made if `share` asks for it.
    """
    import cupy
    import rmm
    from rmm.allocators.cupy import rmm_cupy_allocator

    if isinstance(plain := rmm.mr.get_current_device_resource(), rmm.mr.CudaMemoryResource):
        if not share:
            return
        free, _ = cupy.cuda.runtime.memGetInfo()
        initial, maximum = (
            int(each * free) // _POOL_ALIGNMENT * _POOL_ALIGNMENT
            for each in (share, max(share, LARGEST_POOL))
        )
        try:
            rmm.mr.set_current_device_resource(rmm.mr.PoolMemoryResource(plain, initial, maximum))
        except MemoryError:  # another process was quicker
            return
    if cupy.cuda.get_allocator() == (own := cupy.get_default_memory_pool()).malloc:
        cupy.cuda.set_allocator(rmm_cupy_allocator)
        own.free_all_blocks()


@functools.cache
def _trusted_gpu() -> Backend | None:
    if numba.config.ENABLE_CUDASIM:
        return None
    try:
        gpu = cuda_backend()
    except DeviceError:
        return None
    from obligor_kernels.checks import textbook_fault

    try:
        fault = textbook_fault(gpu)
    except Exception as error:  # noqa: BLE001 (whatever broke, the CPU still works)
        fault = f"{type(error).__name__}: {error}"
    if fault:
        message = f"The GPU failed its check, so the CPU is used ({fault}). Run obligor doctor."
        warnings.warn(message, ObligorWarning, stacklevel=2)
    return None if fault else gpu
