"""A cache of machine code that starts faster than numba's own. It uses private interfaces."""

import contextlib
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, InTreeCacheLocator

from obligor_kernels.cache import cache_folder

# Looking these up now lets the import fail, and not the first loop, if numba has dropped one.
_NEEDED = (
    FunctionCache._impl_class,
    FunctionCache._load_overload,
    FunctionCache._guard_against_spurious_io_errors,
    CompileResultCacheImpl._locator_classes,
)


class _InOurFolder(InTreeCacheLocator):
    """A cache locator that keeps machine code in Obligor's cache folder.

    The locator of numba would need to write there, and goes by file times, which a container image
    may change.
    """

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_InOurFolder":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return f"{cache_folder()}/{Path(self._py_file).parent.name}"

    def get_source_stamp(self) -> None:
        """Return no stamp, as the cache folder's name already identifies the source."""


class _Storage(CompileResultCacheImpl):
    _locator_classes = (_InOurFolder,)


class QuickCache(FunctionCache):
    """Loads machine code without first setting up the compiler, which takes most of a second.

    Our loops allocate nothing, so they need none of the run-time that this set-up links in.
    """

    _impl_class = _Storage

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a container image may be read-only
            super().save_overload(sig, data)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)
