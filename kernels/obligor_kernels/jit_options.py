"""What compiles CPU loops: our lean pipeline where numba allows it, or else the public `njit`."""

import warnings
from typing import Any

import numba

LOOP_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True}
PART_OPTIONS: dict[str, Any] = {"error_model": "numpy", "forceinline": True}
QUICK_CACHE: type | None = None

try:
    from obligor_kernels.lean import pipelines, quick_cache
except (ImportError, AttributeError) as error:
    warnings.warn(
        f"numba {numba.__version__} lacks an interface that Obligor's compiler uses ({error}), so "
        "numba's own compiler stands in. The results are the same, but commands start more slowly. "
        "To mend that, install Obligor again, which brings a version of numba that it knows.",
        RuntimeWarning,
        stacklevel=1,
    )
else:
    QUICK_CACHE = quick_cache.QuickCache
    LOOP_OPTIONS |= pipelines.LOOP_OPTIONS
    PART_OPTIONS |= pipelines.PART_OPTIONS
