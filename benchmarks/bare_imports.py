"""The least that any command of ours could take: python -m benchmarks.bare_imports"""

import gc
import importlib

gc.disable()
for name in ("numpy", "pyarrow.compute", "pyarrow.csv", "numba"):
    importlib.import_module(name)
gc.freeze()
