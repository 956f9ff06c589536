"""A night's inputs: their pieces, and what tells whether a piece has changed."""

import contextlib
import datetime
import itertools
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

from obligor.book.pieces import PIECE_ROWS, Piece, pieces_of
from obligor.errors import InputError
from obligor.nightly import parts
from obligor.nightly.config import OF_LOANS, OF_STRESS, SIDE_FILES, Config
from obligor.nightly.fingerprints import Fingerprinting, fingerprint
from obligor.nightly.manifest import Fingerprint, Manifest, by_content, files_of
from obligor.remote.addresses import is_address
from obligor.scenarios import fed
from obligor.system.paths import expanded, shown
from obligor.system.workers import Workers
from obligor.tables.folders import is_parquet, listing
from obligor.tables.opening import open_source
from obligor.tables.source import reading
from obligor.versions import __version__
from obligor.words import counted

# These change where and how a night is made or judged, but no row of it.
_NOT_IN_DIGEST = {"input", "output", "table", "work", "checks", "device", "threads"}
_NOT_IN_DIGEST |= {*OF_STRESS, *OF_LOANS}  # the loans of a piece are added to its digest


Stamp = tuple[int, int, int, int]
Loaded = TypeVar("Loaded")


class Origin(NamedTuple):
    """What is read as one table: a file, or the Parquet files of a folder."""

    path: Path
    files: list[Path]


@dataclass(frozen=True)
class Inputs:
    pieces: list[Piece]
    digests: list[str]  # of all that each piece's rows depend on
    books: Future[list[Fingerprint]]  # of the pieces' files
    others: list[Fingerprint]  # of the model, the tape, the scenarios and the like
    stamps: dict[Path, Stamp]
    notes: list[str]

    @classmethod
    def of(
        cls,
        config: Config,
        named: list[Fingerprint],
        row_by_row: bool,
        workers: Workers,
        parts_folder: Path,
    ) -> "Inputs":
        origins, notes = _all_origins(config)
        if config.audited:  # a folder or a pattern may have gained files since
            recorded = {file["path"] for file in config.audited["inputs"]}
            known = [
                Origin(path, [f for f in files if shown(f) in recorded]) for path, files in origins
            ]
            later = sum(len(o.files) for o in origins) - sum(len(o.files) for o in known)
            if later and (known := [origin for origin in known if origin.files]):
                origins = known
                notes.append(f"Left out {counted(later, 'file')} that the night did not have.")
        stamps = {file: _stamp(file) for origin in origins for file in origin.files}
        rows = (config["part_rows"] or PIECE_ROWS) if row_by_row else None
        pieces = [
            piece
            for path, files in origins
            for piece in pieces_of(path, config.reading, rows, files if path.is_dir() else ())
        ]
        taking = Fingerprinting(list(stamps), workers, parts_folder / "aliases.json")
        digests = _digests(config, pieces, taking.aliases, named)
        return cls(pieces, digests, taking.books, named, stamps, notes)

    @contextlib.contextmanager
    def unchanged(self, forget_parts: Callable[[], None]) -> Iterator[None]:
        """Parts that were made from new content would bear the digest of the old."""
        try:
            yield
            self.books.result()
        except Exception:
            wait([self.books])  # so that the next attempt can use the parts
            raise
        finally:
            if changed := _changed(self.stamps):
                forget_parts()
                raise _changed_error(changed)


def fingerprinted(config: Config, load: Callable[[], Loaded]) -> tuple[Loaded, list[Fingerprint]]:
    """What `load` makes of the files beside the book, and of which very bytes."""
    stamps = {file: _stamp(file) for file in _named_files(config)}
    fingerprints, loaded = list(map(fingerprint, stamps)), load()
    if changed := _changed(stamps) or next(
        (f for f in _named_files(config) if f not in stamps), None
    ):
        raise _changed_error(changed)
    return loaded, fingerprints


def fingerprints_now(config: Config, night: Manifest) -> list[Fingerprint]:
    """Of the files that `config` finds. One that is untouched since `night` is not read again.

    Nor is one that has an address.
    """
    recorded = {Path(file["path"]): file for file in files_of(night)}
    started = datetime.datetime.fromisoformat(night["started"]).timestamp()
    files = _named_files(config)
    for pattern in itertools.filterfalse(is_address, config["input"]):
        with contextlib.suppress(InputError):  # its files are gone
            files += [f for path in expanded(pattern) for f in listing(Path(path).resolve()).files]

    def untouched(file: Path) -> bool:
        return file in recorded and file.stat().st_ctime < started  # a copy can keep its mtime

    remote = [file for file in files_of(night) if is_address(file["path"])]
    return remote + [recorded[f] if untouched(f) else fingerprint(f) for f in files if f.is_file()]


def _origins(path: Path, files: list[Path]) -> list[Origin]:
    """A folder is one Parquet data set. If it has other files, only its subfolders are."""
    data_set = [file for file in files if path.is_dir() and is_parquet(file)]
    if len(data_set) < len(files):
        data_set = [file for file in data_set if file.parent != path]
    alone = [Origin(file, [file]) for file in sorted(set(files).difference(data_set))]
    return [Origin(path, data_set), *alone] if data_set else alone


def _all_origins(config: Config) -> tuple[list[Origin], list[str]]:
    root = Path(config["output"]).resolve()
    paths = dict.fromkeys(Path(path).resolve() for path in expanded(config["input"]))
    origins, notes = [], []
    for path in paths:
        if root.is_relative_to(path) and not is_address(config["output"]):
            raise InputError(f"The output folder lies in the input {path}. Move it elsewhere.")
        if folder := next((parent for parent in path.parents if parent in paths), None):
            raise InputError(f"The input has both {folder} and {path} in it. Leave one out.")
        if not path.exists():
            open_source(path, config.reading)  # which names the files beside it
        found = listing(path)
        origins += _origins(path, found.files)
        notes += found.notes
    return origins, notes


def _named_files(config: Config) -> list[Path]:
    """All but the book. Built-in ones aside, their names are absolute."""
    files: list[Path] = []
    named = [*map(config.__getitem__, SIDE_FILES), *(config["scenarios"] or [])]
    for name in (name for name in named if isinstance(name, str) and not is_address(name)):
        with contextlib.suppress(InputError):  # a pattern whose files are gone
            paths = (Path(path) for path in expanded(name) if Path(path).is_absolute())
            files += [file for path in paths for file in listing(path).files if file.is_file()]
    return list(
        dict.fromkeys(files + [history for file in files for history in fed.histories_for(file)])
    )


def _digests(
    config: Config, pieces: list[Piece], content: Mapping[str, str], named: list[Fingerprint]
) -> list[str]:
    shared = __version__, by_content(config.settings, named, _NOT_IN_DIGEST)
    return [
        parts.digest(shared, [content[shown(file)] for file in piece.files], piece.extent)
        for piece in pieces
    ]


def _stamp(file: Path) -> Stamp:
    """A copy can keep a file's size and mtime, but not its ctime."""
    with reading(str(file)):
        status = file.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


def _changed(stamps: Mapping[Path, Stamp]) -> Path | None:
    return next((f for f, stamp in stamps.items() if not f.exists() or _stamp(f) != stamp), None)


def _changed_error(file: Path) -> InputError:
    return InputError(f"{file} changed while it was being read. Run again once it is complete.")
