"""Where compiled kernels are kept between runs."""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import numba


def cache_on_disk(enable_caching: Callable[[], object]) -> None:
    """Call `enable_caching` with numba pointed at our folder, unless it cannot write there."""
    if (folder := cache_folder()) and is_writable(folder):
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            enable_caching()
        finally:
            numba.config.CACHE_DIR = users_folder


@functools.cache
def cache_folder() -> Path | None:
    """Return the cache folder for this exact source code, or None if there can be no cache.

    numba notices a change to a kernel's own file only, so the name covers the whole package.
    """
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    root = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    try:
        folder = Path(root).expanduser() / "obligor" / digest.hexdigest()[:16]
        folder.mkdir(parents=True, exist_ok=True)
        return folder if is_writable(folder) or any(folder.iterdir()) else None
    except (OSError, RuntimeError):  # RuntimeError: the user has no home
        return None


def is_writable(folder: Path) -> bool:
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
