"""Where numba lacks a private interface that we use, its public `njit` gives the same results."""

import pickle

import numpy as np
import pytest

from obligor_kernels.checks import SMALL, WORKLOADS
from obligor_kernels.cpu.backend import HOST
from tests.support import python

# numba itself needs each interface, so it is missing only while our modules are imported.
PROGRAM = """
import pickle, sys, {module} as owner
kept = owner.{name}
del owner.{name}
from obligor_kernels import jit_options
owner.{name} = kept
assert not jit_options.QUICK_CACHE
from tests.kernels.test_public_compiler import results
with open(sys.argv[1], "wb") as file:
    pickle.dump(results(int(sys.argv[2])), file)
"""


def results(count):
    return [workload.prepare(HOST, SMALL)[0]() for workload in WORKLOADS[:count]]


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("module", "name", "count"),
    [
        ("numba.core.caching", "Cache._load_overload", 1),
        pytest.param(
            "numba.core.codegen", "JITCodeLibrary", len(WORKLOADS), marks=pytest.mark.slow
        ),
    ],
)
def test_the_kernels_run_without_a_private_interface(module, name, count, tmp_path):
    program, file = PROGRAM.format(module=module, name=name), tmp_path / "results"
    finished = python("-c", program, file, count, NUMBA_CACHE_DIR=tmp_path)
    assert finished.returncode == 0, finished.stderr
    assert finished.stderr.count("numba's own compiler stands in") == 1
    for found, usual in zip(pickle.loads(file.read_bytes()), results(count), strict=True):
        for values, expected in zip(found, usual, strict=True):
            np.testing.assert_allclose(values, expected, rtol=1e-12)
    assert list(tmp_path.rglob("*.nbi"))
