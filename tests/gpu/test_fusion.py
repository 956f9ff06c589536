"""Fused functions and transfers, against NumPy."""

import numpy as np
import pytest

from obligor.system.devices import choose_backend
from obligor_kernels.cpu.backend import HOST
from tests import emulator
from tests.support import EMULATED, SIMULATED

pytestmark = pytest.mark.cuda
ODD = [0.0, -0.0, np.nan, np.inf, -np.inf, 1e-310, 0.1, -3.0, 1e308]


def everything(given, table, matrix):
    x, y, one, codes = given["x"], given["y"], given["one"], given["codes"]
    count = codes + 250
    count += x > y
    marked = x * y + one
    marked[~(x < y) & (y >= 0.1)] = np.nan
    matrix[1][...] = np.take(table, codes) - matrix[0]
    choices = [x / y, codes / 2, -abs(x), np.clip(x, -1.0, 0.05), np.where(np.isnan(x), 3, y)]
    flags = np.isinf(x) | (x == y), x != y, x <= y, np.full_like(x, -7, np.int16), +y
    return {"more": (count, marked, x), "choices": choices, "flags": flags}


@pytest.mark.parametrize("rows", [0, 1, 81])
def test_a_fused_function_gives_numpys_bits_and_types(rows):
    def run(backend):
        x, y = (
            backend.asarray(grid.ravel()[:rows].repeat(2))[::2] for grid in np.meshgrid(ODD, ODD)
        )
        codes = backend.asarray(np.arange(rows) % 9, np.uint8)
        given = {"x": x, "y": y, "one": backend.asarray(0.7), "codes": codes}
        matrix = backend.xp.ones((2, rows))
        found = backend.fused(everything, given, backend.asarray(ODD), matrix)
        return [backend.to_host(each) for some in (*found.values(), [matrix]) for each in some]

    for found, expected in zip(run(choose_backend("cuda")), run(HOST), strict=True):
        np.testing.assert_array_equal(found, expected, strict=True)


@pytest.mark.skipif(SIMULATED, reason="there NumPy runs the function")
@pytest.mark.parametrize(
    "function",
    [
        lambda x, _: x if x > 0 else -x,
        lambda x, _: x + np.ones(1),
        np.add,
        lambda x, _: np.add.reduce(x),
    ],
)
def test_what_cannot_be_fused_is_refused(function):
    gpu = choose_backend("cuda")
    with pytest.raises((TypeError, ValueError)):
        gpu.fused(function, gpu.xp.ones(3), gpu.xp.ones(4))


@pytest.mark.skipif(not EMULATED, reason="it takes the emulator")
def test_transfers_cost_one_wait_and_are_late_until_then():
    gpu, values = choose_backend("cuda"), np.arange(1000.0)
    with emulator.install().counting() as counts:
        sent = gpu.upload(values)
        early, late = gpu.download(sent() + 0.5), gpu.download(sent() * 2)
        assert not np.array_equal(early._targets[0], values + 0.5)
        assert counts.events["waits"] == 0
        assert np.array_equal([*late(), *early()], [2 * values, values + 0.5])
    assert counts.events["waits"] == 1
