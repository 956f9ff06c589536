"""Obligor's version, and the versions of the libraries that affect its numbers."""

import functools
import platform
import re

__version__ = "0.1.0"

_LIBRARIES = re.compile(r"(obligor|numpy|numba|numba.cuda|pyarrow|(cupy|cudf|cuml)(.cu\w+)?)")


@functools.cache
def versions() -> dict[str, str]:
    import importlib.metadata

    installed = {str(p.name).lower(): p for p in importlib.metadata.distributions()}
    names = sorted(name for name in installed if _LIBRARIES.fullmatch(name))
    return {"python": platform.python_version()} | {n: installed[n].version for n in names}
