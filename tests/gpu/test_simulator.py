"""Runs the `cuda` tests on the simulator, which has to be chosen before numba is imported."""

import re

import pytest

from tests.support import ROOT, SIMULATED, python

FILES = sorted(
    str(path.relative_to(ROOT))
    for path in (ROOT / "tests").rglob("test_*.py")
    if re.search(r"def test_\w+\([^)]*\b(device|backend)\b|mark\.cuda", path.read_text())
)


@pytest.mark.skipif(SIMULATED, reason="this is the simulator")
@pytest.mark.parametrize("file", FILES)
@pytest.mark.thorough
def test_in_the_simulator(file):
    options = ["-q", "-m", "cuda", "-p", "no:cacheprovider"]
    finished = python("-m", "pytest", *options, file, NUMBA_ENABLE_CUDASIM=1)
    assert finished.returncode == 0, finished.stdout[-6000:] + finished.stderr[-2000:]
