"""A night's inputs, split into portions, with digests that tell whether each has changed."""

import contextlib
import datetime
import itertools
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

from obligor.book.portions import PORTION_ROWS, Portion, portions_of_several
from obligor.errors import InputError
from obligor.nightly import parts
from obligor.nightly.config import OF_LOANS, OF_STRESS, OF_THE_RUN, Config
from obligor.nightly.fingerprints import Fingerprinting, fingerprint
from obligor.nightly.manifest import FORMAT_VERSION, by_content, files_of
from obligor.nightly.records import Fingerprint, Manifest
from obligor.remote.addresses import is_address
from obligor.scenarios import fed
from obligor.system.paths import expanded, shown
from obligor.system.stamps import Stamps, changed_error
from obligor.system.workers import Workers
from obligor.tables.folders import is_parquet, listing
from obligor.tables.opening import open_source
from obligor.versions import __version__
from obligor.words import counted

# These keys change where and how a night is made or judged, but none of its rows.
_NOT_IN_DIGEST = {*OF_THE_RUN, *OF_STRESS, *OF_LOANS}  # a portion's loans are added to its digest


Loaded = TypeVar("Loaded")


class DataSet(NamedTuple):
    """The files that are read as one table: a single file, or the Parquet files of a folder."""

    path: Path
    files: list[Path]


@dataclass(frozen=True)
class Inputs:
    portions: list[Portion]
    digests: list[str]  # for each portion, a digest of everything that its rows depend on
    books: Future[list[Fingerprint]]  # the checksums of the portions' files
    others: list[Fingerprint]  # the checksums of the model, the tape, the scenarios and so on
    stamps: Stamps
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
        data_sets, notes = _all_data_sets(config)
        if config.audited:  # a folder or a pattern may have gained files since
            recorded = {file["path"] for file in config.audited["inputs"]}
            known = [
                DataSet(path, [f for f in files if shown(f) in recorded])
                for path, files in data_sets
            ]
            later = sum(len(o.files) for o in data_sets) - sum(len(o.files) for o in known)
            if later and (known := [data_set for data_set in known if data_set.files]):
                data_sets = known
                notes.append(f"Left out {counted(later, 'file')} that the night did not have.")
        stamps = Stamps(file for data_set in data_sets for file in data_set.files)
        rows = (config["part_rows"] or PORTION_ROWS) if row_by_row else None
        apart = [(path, files if path.is_dir() else ()) for path, files in data_sets]
        portions = portions_of_several(apart, config.reading, rows)
        taking = Fingerprinting(stamps.files, workers, parts_folder / "aliases.json")
        digests = _digests(config, portions, taking.aliases, named)
        return cls(portions, digests, taking.books, named, stamps, notes)

    @contextlib.contextmanager
    def unchanged(self, forget_parts: Callable[[], None]) -> Iterator[None]:
        """Call `forget_parts` and raise an error if an input file changes during the block.

        Otherwise, parts made from the new content would be stored under the digest of the old
        content.
        """
        try:
            yield
            self.books.result()
        except Exception:
            wait([self.books])  # so that the next attempt can use the parts
            raise
        finally:
            if changed := self.stamps.first_changed():
                forget_parts()
                raise changed_error(changed)


def fingerprinted(
    config: Config, load: Callable[[], Loaded], copies: Path
) -> tuple[Loaded, list[Fingerprint]]:
    """Return what `load` makes of the files beside the book, and the checksums of those files.

    Each file that the night is to keep gets a copy in the folder `copies`.
    """
    stamps = Stamps(_named_files(config, config.input_keys))
    fingerprints, loaded = list(map(fingerprint, stamps.files)), load()
    to_keep = set(_named_files(config, config.kept_keys))
    for file, record in zip(stamps.files, fingerprints, strict=True):
        if file in to_keep:
            record["kept"] = record["sha256"] + file.suffix
            shutil.copyfile(file, copies / record["kept"])
    stamps.check()
    if new := [
        file for file in _named_files(config, config.input_keys) if file not in stamps.files
    ]:
        raise changed_error(new[0])
    return loaded, fingerprints


def fingerprints_now(config: Config, night: Manifest) -> list[Fingerprint]:
    """Return the fingerprints of the files that `config` finds.

    A file that is untouched since `night`, or that has an address, is not read again.
    """
    recorded = {Path(file["path"]): file for file in files_of(night)}
    started = datetime.datetime.fromisoformat(night["started"]).timestamp()
    files = _named_files(config, config.input_keys)
    for pattern in itertools.filterfalse(is_address, config["input"]):
        with contextlib.suppress(InputError):  # its files are gone
            files += [f for path in expanded(pattern) for f in listing(Path(path).resolve()).files]

    def untouched(file: Path) -> bool:
        return file in recorded and file.stat().st_ctime < started  # a copy can keep its mtime

    remote = [file for file in files_of(night) if is_address(file["path"])]
    return remote + [recorded[f] if untouched(f) else fingerprint(f) for f in files if f.is_file()]


def _data_sets(path: Path, files: list[Path]) -> list[DataSet]:
    """Group the `files` found at `path` into data sets.

    A folder of Parquet files is one data set. If the folder also has other files, only the Parquet
    files in its subfolders form one, and each remaining file stands alone.
    """
    data_set = [file for file in files if path.is_dir() and is_parquet(file)]
    if len(data_set) < len(files):
        data_set = [file for file in data_set if file.parent != path]
    alone = [DataSet(file, [file]) for file in sorted(set(files).difference(data_set))]
    return [DataSet(path, data_set), *alone] if data_set else alone


def _all_data_sets(config: Config) -> tuple[list[DataSet], list[str]]:
    root = Path(config["output"]).resolve()
    paths = dict.fromkeys(Path(path).resolve() for path in expanded(config["input"]))
    data_sets, notes = [], []
    for path in paths:
        if root.is_relative_to(path) and not is_address(config["output"]):
            raise InputError(f"The output folder lies in the input {path}. Move it elsewhere.")
        if folder := next((parent for parent in path.parents if parent in paths), None):
            raise InputError(f"The input has both {folder} and {path} in it. Leave one out.")
        if not path.exists():
            # Raises an error that names the files beside the missing one.
            open_source(path, config.reading)
        found = listing(path)
        data_sets += _data_sets(path, found.files)
        notes += found.notes
    return data_sets, notes


def _named_files(config: Config, keys: Sequence[str]) -> list[Path]:
    """Return the local files that these keys name, except the book.

    A name that is not an absolute path is a built-in name, and has no file.
    """
    files: list[Path] = []
    single = (config[key] for key in keys if key not in ("input", "scenarios"))
    named = [*single, *(config["scenarios"] or [])]
    for name in (name for name in named if isinstance(name, str) and not is_address(name)):
        with contextlib.suppress(InputError):  # a pattern whose files are gone
            paths = (Path(path) for path in expanded(name) if Path(path).is_absolute())
            files += [file for path in paths for file in listing(path).files if file.is_file()]
    return list(
        dict.fromkeys(files + [history for file in files for history in fed.histories_for(file)])
    )


def _digests(
    config: Config, portions: list[Portion], content: Mapping[str, str], named: list[Fingerprint]
) -> list[str]:
    shared = __version__, FORMAT_VERSION, by_content(config.settings, named, _NOT_IN_DIGEST)
    return [
        parts.digest(
            shared,
            [content[shown(file)] for file in portion.files],
            portion.extent,
            _marks(portion),
        )
        for portion in portions
    ]


def _marks(portion: Portion) -> list[tuple[str, str | None, str | None, bool]]:
    """Return what the other files have decided about the reading of a portion."""
    notations = portion.options.notations.items()
    return [(name, each.decimal, each.dates, each.holds_dates) for name, each in notations]
