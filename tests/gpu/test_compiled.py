import importlib
import inspect
import pkgutil
import re

import pytest

import obligor_kernels
from tests.support import SIMULATED

pytestmark = pytest.mark.skipif(SIMULATED, reason="the simulator replaces the compiler")
FLOAT64_ARITHMETIC = r"\b(add|sub|mul|fma|div|rcp|sqrt|ex2|neg|min|max)[.\w]*\.f64\b"


@pytest.mark.slow
def test_every_kernel_compiles_for_each_architecture_without_local_memory():
    from tools import compile_check  # which needs numba-cuda

    launches = compile_check.launches()
    assert {(launch.module, launch.kernel) for launch in launches} == compile_check.all_kernels()
    for launch in launches:
        for architecture in compile_check.ARCHITECTURES:
            built = compile_check.compile_for(launch, architecture)
            assert f".target sm_{architecture}" in built.ptx
            assert built.registers > 0
            assert built.local_bytes == 0, (launch.name, architecture)
            if launch.precision == "float32" and launch.name.startswith("pairs."):
                # Float32 sums are added to float64 totals, outside the inner loops.
                allowed = {"add"} if launch.kernel.endswith("_sums") else set()
                assert set(re.findall(FLOAT64_ARITHMETIC, built.ptx)) == allowed
            if launch.name.startswith("defaults."):  # only a default's loss is added in float64
                assert set(re.findall(FLOAT64_ARITHMETIC, built.ptx)) == {"add"}


@pytest.mark.thorough
def test_every_twin_exists_on_both_backends_with_the_same_parameters():
    modules = pkgutil.walk_packages(obligor_kernels.__path__, "obligor_kernels.")
    modules = [module for module in modules if ".cuda." not in module.name]  # some need CuPy
    twins = {
        value
        for module in modules
        for value in vars(importlib.import_module(module.name)).values()
        if inspect.isfunction(value) and value.__code__.co_qualname == "twin.<locals>.run"
    }
    assert twins
    for twin in twins:
        for side in ("cpu", "cuda"):
            home = importlib.import_module(
                f"obligor_kernels.{side}.{twin.__module__.split('.')[1]}"
            )
            found = inspect.signature(getattr(home, twin.__name__)).parameters
            assert list(found) == list(inspect.signature(twin).parameters), (side, twin.__name__)
