"""Output that appears whole or not at all, and leaves an earlier one alone until then."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from obligor.errors import InputError


@contextlib.contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Gives a hidden path beside `target`. On success, the file or folder there becomes it."""
    place = check_writable(target)
    draft = _draft_name(place)
    try:
        yield draft
        with writing(target):
            _publish(draft, place)
    finally:
        if draft.is_dir():
            shutil.rmtree(draft, ignore_errors=True)
        else:
            draft.unlink(missing_ok=True)


def check_writable(target: Path) -> Path:
    """Fail now, not after the work. Gives the real path."""
    with writing(target):
        place = target.expanduser().resolve()
        if not place.parent.is_dir():
            raise InputError(
                f"Cannot write {target}: there is no folder {place.parent}. Create it."
            )
        if place.exists() and not (place.is_file() or place.is_dir()):
            raise InputError(f"Cannot write {target}: it is a device or a pipe. Name a file.")
        if place.exists() and not os.access(place, os.W_OK):
            raise InputError(f"Cannot write {target}: it is read-only. Choose another name.")
        draft = _draft_name(place)
        draft.touch()
        draft.unlink()
    return place


@contextlib.contextmanager
def writing(target: Path) -> Iterator[None]:
    """Turn the system's complaint about an output into ours."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(
            f"Cannot write {target}: {cause}. Check the folder's permissions and free space."
        ) from error


def _publish(draft: Path, place: Path) -> None:
    if place.exists():
        shutil.copymode(place, draft)
    if not (draft.is_dir() and place.is_dir()):
        draft.replace(place)
        return
    earlier = place.rename(draft.with_suffix(".earlier"))
    try:
        draft.rename(place)
    except BaseException:
        earlier.rename(place)
        raise
    shutil.rmtree(earlier)


def _draft_name(place: Path) -> Path:
    return place.with_name(f".{place.name[:100]}.{secrets.token_hex(4)}.partial")
