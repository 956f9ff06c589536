"""The emulator must find each planted fault, and pass the same kernel without it."""

import gc
import re
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests import emulator
from tests.emulator.device import KernelFault
from tests.emulator.instructions import Instruction
from tests.support import EMULATED

on_the_emulator = pytest.mark.skipif(not EMULATED, reason="a GPU would not tell")
THREADS = 64


def run(function, planted, blocks=1):
    from obligor.system.devices import choose_backend
    from obligor_kernels.cuda.runtime import kernel

    gpu = choose_backend("cuda")
    values = gpu.asarray(np.arange(THREADS))
    gpu.launch(kernel(function), blocks, values, planted, threads=THREADS)
    return gpu.to_host(values).tolist()


if EMULATED:
    import cupy
    from numba import cuda


def reads_beyond(values, planted):
    if cuda.threadIdx.x == 0:
        values[0] = values[THREADS - 1 + planted]


def writes_beyond(values, planted):
    values[cuda.threadIdx.x + planted] = 1


def overruns_shared(values, planted):
    tile = cuda.shared.array(THREADS, np.float64)
    tile[cuda.threadIdx.x + planted] = 1
    cuda.syncthreads()
    values[cuda.threadIdx.x] = tile[1]


def skips_a_barrier(values, planted):
    tile, thread = cuda.shared.array(THREADS, np.float64), cuda.threadIdx.x
    tile[thread] = 0
    cuda.syncthreads()
    tile[thread] = values[thread]
    if not planted:
        cuda.syncthreads()
    values[thread] = tile[THREADS - 1 - thread]


def overwrites_what_is_read(values, planted):
    first = values[THREADS - 1]
    if not planted:
        cuda.syncthreads()
    values[cuda.threadIdx.x] = first


def reads_unwritten(values, planted):
    tile = cuda.shared.array(THREADS, np.float64)
    if cuda.threadIdx.x >= planted:
        tile[cuda.threadIdx.x] = 1
    cuda.syncthreads()
    values[cuda.threadIdx.x] = tile[THREADS - 1 - cuda.threadIdx.x]


def diverges(values, planted):
    if cuda.threadIdx.x >= planted:
        cuda.syncthreads()
    values[cuda.threadIdx.x] = 1


def adds_across_blocks(values, planted):
    if planted:
        values[cuda.threadIdx.x] += 1
    else:
        cuda.atomic.add(values, cuda.threadIdx.x, 1)


@pytest.mark.cuda
@on_the_emulator
@pytest.mark.parametrize(
    ("function", "blocks", "fault", "right"),
    [
        (reads_beyond, 1, "a read out of bounds", [63, *range(1, 64)]),
        (writes_beyond, 1, "a write out of bounds, in thread 63", [1] * 64),
        (overruns_shared, 1, "a write out of bounds, in thread 63", [1] * 64),
        (skips_a_barrier, 1, "a race in shared memory", list(range(64))[::-1]),
        (overwrites_what_is_read, 1, "a race in global memory", [63] * 64),
        (reads_unwritten, 1, "read before it is written", [1] * 64),
        (diverges, 1, "a divergent barrier", [1] * 64),
        (adds_across_blocks, 3, "a race in global memory.* block 1", list(range(3, 67))),
    ],
)
def test_a_planted_fault_is_found(function, blocks, fault, right):
    with pytest.raises(Exception, match=f"{KernelFault.__name__}.*{fault}"):
        run(function, 1, blocks)
    assert run(function, 0, blocks) == right


def reads_the_others_result(first, second, order):
    with first:
        values = cupy.arange(4.0)
    order()
    with second:
        return values, values + 1


def copies_the_others_result(first, second, order):
    with first:
        values = cupy.arange(4.0)
    order()
    with second:
        return values, values.get()


def overwrites_what_the_other_reads(first, second, order):
    with second:
        values = cupy.arange(4.0)
    second.synchronize()
    with first:
        total = values + 1
    order()
    with second:
        values += 1
    return values, total


def frees_what_the_other_reads(first, second, order):
    with second:
        values = cupy.arange(4.0)
    second.synchronize()
    with first:
        total = values + 1
    order()
    del values
    return total


@pytest.mark.cuda
@on_the_emulator
@pytest.mark.parametrize(
    ("work", "fault"),
    [
        (reads_the_others_result, "cupy_add.* uses what stream .* has written"),
        (copies_the_others_result, "a copy on stream .* uses what"),
        (overwrites_what_the_other_reads, "overwrites what stream .* reads"),
        (frees_what_the_other_reads, "memory goes back to stream .* while stream"),
    ],
)
def test_a_race_between_streams_is_found_unless_something_orders_them(work, fault, stream_faults):
    first, second = (cupy.cuda.Stream(non_blocking=True) for _ in range(2))

    def faults_of(*arguments):
        results = work(*arguments)
        cupy.cuda.Device().synchronize()
        found, stream_faults[:] = "".join(stream_faults), []
        del results
        return found

    assert re.search(fault, faults_of(first, second, lambda: None))
    assert re.search(fault, faults_of(first, second, second.synchronize))  # the wrong stream
    assert not faults_of(first, second, lambda: second.wait_event(first.record()))
    assert not faults_of(first, second, first.synchronize)
    # The default stream keeps in step with a blocking stream, but not with a non-blocking one.
    assert not faults_of(cupy.cuda.Stream(), legacy_stream(), lambda: None)
    assert faults_of(first, legacy_stream(), lambda: None)


def legacy_stream():
    return cupy.cuda.Stream.from_external(types.SimpleNamespace(__cuda_stream__=lambda: (0, 1)))


@pytest.mark.cuda
@on_the_emulator
def test_each_thread_has_its_own_per_thread_stream(stream_faults):
    def plus_one(values):
        with cupy.cuda.Stream.ptds:
            return values + 1

    with ThreadPoolExecutor(1) as other:
        kept = plus_one(first := other.submit(plus_one, cupy.asarray(np.ones(4))).result())
    assert "uses what the own stream of" in "".join(stream_faults)
    del kept, first
    stream_faults.clear()


@pytest.mark.cuda
@on_the_emulator
def test_a_small_device_runs_out_of_memory_until_some_is_freed():
    gc.collect()
    with emulator.install().limited(1000):
        held = cupy.empty(100)
        assert cupy.cuda.runtime.memGetInfo()[0] == 200
        with pytest.raises(MemoryError):
            cupy.empty(26)
        del held
        assert cupy.empty(125).nbytes == 1000


@pytest.mark.cuda
@on_the_emulator
def test_launches_waits_bytes_and_work_are_counted():
    with emulator.install().counting() as counts:
        x = cupy.asarray(np.arange(1024.0))
        assert (x * x).get()[-1] == 1023**2
    assert counts.events == {"launches": 1, "waits": 1, "bytes_up": 8192, "bytes_down": 8192}
    [work] = counts.kernels.values()
    assert (work["float64"], work["bytes"], work["global_accesses"]) == (1024, 2 * 8192, 3 * 1024)


@pytest.mark.cuda
@on_the_emulator
def test_arithmetic_is_that_of_numpy():
    random = np.random.default_rng(0)
    for dtype in np.float32, np.float64:
        x = (random.standard_normal(500) * 10.0 ** random.integers(-3, 3, 500)).astype(dtype)
        for name in "exp", "log", "sqrt", "rint", "floor":
            with np.errstate(all="ignore"):
                expected = getattr(np, name)(x)
            limits, found = np.finfo(dtype), getattr(cupy, name)(cupy.asarray(x)).get()
            np.testing.assert_allclose(found, expected, 4 * limits.eps, limits.tiny)
    a, b = random.integers(-(2**62), 2**62, 500), random.integers(1, 64, 500)
    for name in "floor_divide", "remainder", "multiply", "right_shift", "left_shift":
        found = getattr(cupy, name)(cupy.asarray(a), cupy.asarray(b)).get()
        assert np.array_equal(found, getattr(np, name)(a, b)), name


@pytest.mark.parametrize("opcode", ["wgmma.fence.sync", "add.f16", "add.cc.u32", "ld.acquire.u32"])
def test_an_unknown_instruction_is_refused(opcode):
    with pytest.raises(NotImplementedError):
        Instruction.parse(opcode, "%r1, [%r2]").as_c()
