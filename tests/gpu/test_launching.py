"""Launches as the engine makes them: from the threads that read, score and write."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from obligor.system.devices import choose_backend
from tests.support import EMULATED, ON_HARDWARE

pytestmark = [
    pytest.mark.cuda,
    pytest.mark.skipif(not (EMULATED or ON_HARDWARE), reason="the simulator loads no kernel"),
]


def fill(values, value):
    for row in range(len(values)):
        values[row] = value


def test_threads_may_take_a_kernel_from_the_cache_at_once(monkeypatch):
    from obligor_kernels.cuda.runtime import cuda, kernel

    context = type(cuda.current_context())
    load = context.create_module_image

    def load_slowly(*arguments):
        time.sleep(0.2)  # for the other threads to catch up
        return load(*arguments)

    monkeypatch.setattr(context, "create_module_image", load_slowly)

    gpu, start = choose_backend("cuda"), threading.Barrier(4)
    gpu.launch(kernel(fill), 1, gpu.xp.zeros(32), 0, threads=1)
    cached = kernel(fill)

    def filled(value):
        values = gpu.xp.zeros(32)
        start.wait()
        gpu.launch(cached, 1, values, value, threads=1)
        return gpu.to_host(values).tolist()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(filled, range(1, 5))) == [[value] * 32 for value in range(1, 5)]
