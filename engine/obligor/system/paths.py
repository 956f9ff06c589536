"""Paths as users spell them. Each is settled here, once; no later code expands one."""

import enum
import glob
import os
import re
from pathlib import Path
from typing import Any

from obligor.errors import InputError
from obligor.passwords import has_password

PathLike = str | os.PathLike[str]

MIRROR, QUERIES, LOCAL = "obligor-mirror", "queries", "local"  # folders; see remote/mirror.py
UP = "(parent folder)"  # stands for .. in the path of a copy, which must not leave its folder
MIRROR_MARK = ".copies"  # tells our folder from a user's folder of the same name


class Output(enum.Enum):
    """What a command writes to a path."""

    TABLE = enum.auto()  # rows of results, which may also go to a database
    FILE = enum.auto()
    FOLDER = enum.auto()


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def is_pattern(spelt: object) -> bool:
    return bool(re.search(r"[*?[]", str(spelt)))


def shown(path: PathLike) -> str:
    """Return a path as the user knows it. The copy of an object or a query goes by its address."""
    before, is_copy, rest = str(path).rpartition(f"/{MIRROR}/")
    scheme, _, name = rest.partition("/")
    if not (is_copy and name and Path(f"{before}/{MIRROR}/{MIRROR_MARK}").is_file()):
        return str(path)
    if scheme == QUERIES:
        return Path(path).with_suffix(".txt").read_text("utf-8")
    if scheme == LOCAL:
        return "".join("/.." if part == UP else f"/{part}" for part in name.split("/"))
    return f"{scheme}://{name}"


def input_path(spelt: PathLike) -> Path:
    """Return the path with `~` expanded. It stays relative, as messages show it."""
    try:
        path = Path(spelt).expanduser()
    except RuntimeError:  # no such user, as for a lock file of Excel's: ~$book.xlsx
        path = Path(spelt)
    if has_password(str(spelt)) and not any(
        os.path.lexists(part) and has_password(str(part)) for part in (path, *path.parents)
    ):
        raise InputError(
            "A connection string with a password stands where a file's name is expected. Write "
            "postgresql://USER@HOST:PORT/DATABASE#WHAT, with nothing before it, and put the "
            "password in PGPASSWORD or ~/.pgpass."
        )
    return path


def output_path(spelt: PathLike) -> Path:
    """Return an absolute path, so that the check and the write cannot mean two places.

    A link keeps its own name, whose suffix gives the format.
    """
    path = input_path(spelt)
    try:
        return path.resolve() if path.name in ("", "..") else path.parent.resolve() / path.name
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"Cannot write {spelt}: {error}.") from error


def expanded(sources: Any) -> list[Any]:
    """Return the sources as a list, with each pattern replaced by the files that match it."""
    found: list[Any] = []
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        if not (is_path(source) and is_pattern(source)) or input_path(source).exists():
            found.append(source)
        elif matches := glob.glob(str(input_path(source)), recursive=True):
            found += sorted(matches)
        else:
            raise InputError(f"No file matches {source}.")
    if not found:
        raise InputError("Give at least one input.")
    return found


def identity(path: PathLike) -> tuple[int, int] | None:
    """Return what tells a file from all others under any name, or None if there is no such file."""
    try:
        status = os.stat(path)  # noqa: PTH116
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino
