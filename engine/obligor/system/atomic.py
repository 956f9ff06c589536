"""Output that appears whole or not at all, and leaves an earlier one alone until then."""

import contextlib
import errno
import fcntl
import glob
import os
import shutil
import socket
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import BinaryIO

from obligor.errors import InputError
from obligor.system.threads import thread_pool

DRAFTS = ".*.partial"
_LOCK = "in-use"


@contextlib.contextmanager
def replacing(
    target: Path, *, our_files: Callable[[Path], Sequence[Path]] | None = None, durable: bool = True
) -> Iterator[Path]:
    """Yield a draft's path in a private folder. On success, the draft replaces `target`.

    A folder replaces a folder only through `our_files`, which lists its content if we wrote it all.
    """
    place = check_writable(target)
    with contextlib.ExitStack() as stack:
        with writing(target):
            _remove_abandoned_drafts(place)
            workshop = stack.enter_context(_workshop(place))
        yield (draft := workshop / "draft")
        with writing(target):
            if durable:
                flush(*draft.glob("*"), draft)
            if place.exists():
                shutil.copymode(place, draft)
            if our_files and place.is_dir():
                _replace_folder(draft, place, our_files(place))
            else:
                draft.replace(place)
            if durable:
                flush(place.parent)


def check_writable(target: Path) -> Path:
    """Return the real path of `target`. If it cannot be written, fail now, before the work."""
    with writing(target):
        place = Path(os.path.realpath(target))
        if not place.parent.is_dir():
            raise InputError(
                f"Cannot write {target}: there is no folder {place.parent}. Create it."
            )
        if place.exists() and not (place.is_file() or place.is_dir()):
            raise InputError(f"Cannot write {target}: it is a device or a pipe. Name a file.")
        if place.exists() and not os.access(place, os.W_OK):
            raise InputError(f"Cannot write {target}: it is read-only. Choose another name.")
        with _workshop(place):
            pass
    return place


@contextlib.contextmanager
def writing(target: Path) -> Iterator[None]:
    """Turn an error of the operating system about an output into Obligor's own error."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(
            f"Cannot write {target}: {cause}. Check the folder's permissions and free space."
        ) from error


def flush(*paths: Path) -> None:
    """Flush these files and folders to disk, so that they survive a power cut."""
    for path in paths:
        try:
            descriptor = os.open(path, os.O_RDONLY)
        except PermissionError:  # a folder to drop files into
            continue
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
                raise
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def flushing_early(draft: Path, target: Path) -> Iterator[Callable[[], None]]:
    """Yield a function to call between writes, so that the disk works while we compute."""
    under_way: list[Future[None]] = []

    def flush_all() -> None:
        with writing(target):
            flush(*draft.glob("*"), draft)

    def nudge() -> None:
        if under_way and under_way[0].done():
            under_way.pop().result()  # the system reports a failed write once only
        if not under_way:
            under_way.append(thread.submit(flush_all))

    with thread_pool(1, "flush") as thread:
        yield nudge
    for last in under_way:
        last.result()


def link_or_copy(file: Path, target: Path) -> None:
    try:
        os.link(file, target)
    except OSError:  # a file system without hard links
        shutil.copyfile(file, target)


def remove(folder: Path, files: Sequence[str]) -> None:
    """Remove these files of ours, and then the folder if nothing else is in it."""
    for name in files:
        (folder / name).unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        folder.rmdir()


def _replace_folder(draft: Path, place: Path, files: Sequence[Path]) -> None:
    earlier = place.rename(draft.parent.with_suffix(".earlier"))
    try:
        draft.rename(place)
    except BaseException:
        earlier.rename(place)
        raise
    remove(earlier, [file.name for file in files])


@contextlib.contextmanager
def _workshop(place: Path) -> Iterator[Path]:
    """Yield a private folder for a draft. A lock, which ends with the process, marks it as used."""
    folder = Path(tempfile.mkdtemp(".partial", _prefix(place), place.parent))
    try:
        with (folder / _LOCK).open("wb", buffering=0) as lock:
            if _take(lock):
                lock.write(socket.gethostname().encode())
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _remove_abandoned_drafts(place: Path) -> None:
    """Remove what killed runs left of this output. Another machine's lock may not be seen here."""
    for folder in place.parent.glob(f"{glob.escape(_prefix(place))}*.partial"):
        with contextlib.suppress(OSError), (folder / _LOCK).open("r+b") as lock:
            if lock.read() == socket.gethostname().encode() and _take(lock):
                shutil.rmtree(folder)


def _take(lock: BinaryIO) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:  # the lock is held, or the file system has no locks
        return False
    return True


def _prefix(place: Path) -> str:
    return f".{place.name[:50]}."
