"""What the machine can do at best: its memory bandwidth, and its rate of float64 multiply-adds."""

import time
from collections.abc import Callable

import numpy as np

from benchmarks.harness import Work
from obligor_kernels.backend import Backend
from obligor_kernels.cpu.compiler import cpu_loop
from obligor_kernels.cpu.lanes import DOUBLES, lane_sum
from obligor_kernels.cpu.memory import load

NUMBERS, ROUNDS, MATRIX = 1 << 26, 10_000_000, 8192


def machine_limits(backend: Backend) -> Work:
    """Measure the most work that the machine can do in a second."""
    source, target = backend.xp.ones(NUMBERS), backend.xp.ones(NUMBERS)
    if backend.name == "cuda":
        square = source[: MATRIX**2].reshape(MATRIX, MATRIX)
        copying = _best(backend, lambda: backend.xp.copyto(target, source))
        return Work(16 * NUMBERS / copying, MATRIX**3 / _best(backend, lambda: square @ square))

    def copy(start: int, stop: int) -> None:
        target[start:stop] = source[start:stop]

    copying = _best(backend, lambda: backend.run(copy, NUMBERS, NUMBERS // 16))
    adding = _best(backend, lambda: backend.run(_multiply_add, backend.threads, 1, target))
    return Work(16 * NUMBERS / copying, backend.threads * ROUNDS * 3 * DOUBLES / adding)


def _best(backend: Backend, run: Callable[[], object]) -> float:
    times = []
    for _ in range(5):
        started = time.perf_counter()
        run()
        backend.synchronize()
        times.append(time.perf_counter() - started)
    return min(times)


@cpu_loop
def _multiply_add(start: int, stop: int, results: np.ndarray) -> None:
    # Lanes that differ, or the compiler would work on one and copy it.
    a = load(results, 0, DOUBLES)
    b, c = a + 1.0, a + 2.0
    for _ in range(ROUNDS):
        a, b, c = a * 0.999 + 0.5, b * 0.999 + 0.5, c * 0.999 + 0.5
    results[DOUBLES + start] = lane_sum(a + b + c)
