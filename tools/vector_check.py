"""Compile every CPU loop, and count its arithmetic instructions by their width, on x86.

    python -m tools.vector_check
    NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES="" python -m tools.vector_check

The exit code is 1 if a loop is not vector code.
"""

import importlib
import pkgutil
import re
import sys
from collections import Counter

from numba.core.caching import NullCache
from numba.core.dispatcher import Dispatcher

from obligor_kernels import cpu
from obligor_kernels.checks import SMALL, WORKLOADS
from obligor_kernels.cpu.backend import HOST

LEAST_PACKED_SHARE = 0.75  # the rest is scalar work done once for a vector, such as a step's length
SCATTERING = {"grids.add_at_knots": 0.05}  # lanes may share a cell, so each adds on its own
WIDTHS = ("zmm", "ymm", "xmm", "scalar")
_ARITHMETIC = re.compile(r"^\tv(?:fn?m(?:add|sub)\d+|add|sub|mul|div|cmp\w*)([ps])[sd]\t.*", re.M)
# Counted in a loop that has no floats.
_WHOLE_PRODUCTS = re.compile(r"^\t(?:v(p)mul|imul)\w*\t.*", re.M)


def loops() -> dict[str, Dispatcher]:
    names = (module.name for module in pkgutil.iter_modules(cpu.__path__))
    return {
        f"{module}.{name.lstrip('_')}": value
        for module in names
        for name, value in vars(importlib.import_module(f"{cpu.__name__}.{module}")).items()
        if isinstance(value, Dispatcher) and value.targetoptions.get("nogil")
    }


def widths(assembly: str) -> Counter[str]:
    counted = _ARITHMETIC if _ARITHMETIC.search(assembly) else _WHOLE_PRODUCTS
    return Counter(
        next(width for width in WIDTHS if width in found[0]) if found[1] == "p" else "scalar"
        for found in counted.finditer(assembly)
    )


def main() -> int:
    found, faults = loops(), 0
    for loop in found.values():
        loop._cache = NullCache()  # code from the cache cannot be inspected
    for workload in WORKLOADS:
        run, _ = workload.prepare(HOST, SMALL)
        run()
    print(f"{'':26}", *(f"{width:>7}" for width in WIDTHS))
    for name, loop in found.items():
        counts = widths("\n".join(loop.inspect_asm().values()))
        least = SCATTERING.get(name, LEAST_PACKED_SHARE)
        is_vector_code = counts["zmm"] + counts["ymm"] > least * counts.total()
        if not is_vector_code:
            faults += 1
        print(
            f"{name:26}",
            *(f"{counts[w]:7}" for w in WIDTHS),
            "" if is_vector_code else "NOT VECTOR CODE",
        )
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
