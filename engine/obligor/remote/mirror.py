"""Local stand-ins for the inputs and outputs that have an address."""

import contextlib
import glob
import hashlib
import shutil
import tempfile
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from obligor.errors import InputError, ObligorError
from obligor.remote.addresses import STORES, check_address, is_address, is_database
from obligor.remote.bucket import Bucket
from obligor.remote.database import Database
from obligor.remote.lineage import tables_behind
from obligor.remote.loading import check_table, load_table
from obligor.remote.queries import label_of, query_stream
from obligor.system.atomic import writing
from obligor.system.paths import (
    LOCAL,
    MIRROR,
    MIRROR_MARK,
    QUERIES,
    UP,
    Output,
    identity,
    input_path,
    is_pattern,
    shown,
)
from obligor.tables.sinks import open_sink
from obligor.tables.source import regrouped
from obligor.tables.streams import Stream


class Mirror:
    """A folder of local copies of remote inputs and outputs.

    A copy's path spells out its address, so that `shown` can recover the address in any process.
    """

    def __init__(self, folder: Path, as_of: str | None = None) -> None:
        self._root, self._as_of = folder.resolve() / MIRROR, as_of
        with writing(self._root):
            self._root.mkdir(parents=True, exist_ok=True)
            (self._root / MIRROR_MARK).touch()
        self._to_publish: list[Callable[[], None]] = []
        self._outputs: dict[Hashable, str] = {}  # each output's name, keyed by its identity

    @classmethod
    @contextlib.contextmanager
    def temporary(cls, as_of: str | None = None) -> Iterator["Mirror"]:
        with tempfile.TemporaryDirectory(prefix="obligor-") as folder:
            mirror = cls(Path(folder), as_of)
            with mirror.naming_addresses():
                yield mirror

    def place(self, address: str) -> Path:
        """Return the path for the copy of an object, or of a file with an absolute path."""
        if address.startswith("/"):
            return self._root.joinpath(
                LOCAL, *(UP if part == ".." else part for part in address.split("/"))
            )
        scheme, _, name = address.partition("://")
        if ".." in name.split("/") or not name.strip("/") or name.startswith("/"):
            raise InputError(f"{address} names no bucket, or has .. in its name. Rename it.")
        return self._root / scheme / name

    def input(self, spelt: Any) -> Any:
        """Copy what an address names, and return the path of the copy.

        A list is handled item by item. Anything that is no address is returned as it is.
        """
        if not has_address(spelt):
            return spelt
        if not isinstance(spelt, str):
            return [self.input(each) for each in spelt]
        check_address(spelt)
        return self._result_of(Database.of(spelt)) if is_database(spelt) else self._copy_of(spelt)

    def stand_in(self, spelt: str) -> str:
        """Return the local path or pattern that stands for a file, pattern, address or query."""
        if is_database(spelt):
            return str(self._file_for(Database.of(spelt)))
        return self._as_spelt(spelt, self.place(spelt))

    def restore(self, name: str, copy: Path) -> None:
        """Put `copy` in the mirror, to stand in for the input that was shown as `name`."""
        place = self._file_labelled(name) if is_database(name) else self.place(name)
        with writing(place):
            place.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(copy, place)

    def reserve(self, table: Database) -> None:
        """Reserve a database table for results.

        Fail now if the table cannot take results, and later if an input reads it.
        """
        check_table(table)
        self._outputs |= dict.fromkeys(tables_behind(table), str(table))

    def stream(self, database: Database) -> Stream:
        return query_stream(database, self._as_of, self._outputs)

    def output(self, spelt: Any, kind: Output) -> Any:
        """Return the local path to write an output to, which `publish` then sends to its address.

        An output that is no address is returned as it is.
        """
        if not is_address(spelt):
            if spelt and (existing := identity(input_path(spelt))):
                self._outputs[existing] = str(spelt)
            return spelt
        check_address(spelt)
        if is_database(spelt):
            if kind is not Output.TABLE:
                raise InputError("Only rows of results go to a database. Name a file instead.")
            self.reserve(database := Database.of(spelt))
            file = self._file_for(database)
            self._to_publish.append(lambda: load_table(database, [file]))
            return file
        place, bucket = self.place(spelt), Bucket(spelt)
        if kind is Output.TABLE and not PurePosixPath(spelt.split("/", 3)[-1]).suffix:
            raise InputError(
                f"A folder cannot appear in a bucket all at once. Name a file, such as "
                f"{spelt.rstrip('/')}/pd.parquet."
            )
        bucket.has(spelt)  # so that wrong credentials fail before the work
        with writing(place):
            place.parent.mkdir(parents=True, exist_ok=True)

        def upload() -> None:
            for file in sorted(place.iterdir()) if kind is Output.FOLDER else [place]:
                bucket.upload(file, shown(file))

        self._to_publish.append(upload)
        return place

    def publish(self) -> None:
        for send in self._to_publish:
            send()

    @contextlib.contextmanager
    def naming_addresses(self) -> Iterator[None]:
        """Replace the paths of copies with their addresses in any Obligor error from the block."""
        try:
            yield
        except ObligorError as error:
            text = str(error)
            for file in (self._root / QUERIES).glob("*.txt"):
                text = text.replace(str(file.with_suffix(".parquet")), file.read_text("utf-8"))
            for scheme in STORES:
                text = text.replace(f"{self._root / scheme}/", f"{scheme}://")
            error.args = (text.replace(str(self._root / LOCAL), ""),)
            raise

    def _copy_of(self, address: str) -> str:
        place, bucket = self.place(address), Bucket(address)
        if not (objects := bucket.listing(address)):
            raise InputError(f"There is nothing at {address}. Check its name.")
        places = {each: self.place(each) for each in objects}
        with writing(place):
            for each, file in list(places.items()):
                if hidden := _hidden_part(place, file):  # a hidden file is only named in a note
                    hidden.parent.mkdir(parents=True, exist_ok=True)
                    hidden.touch()
                    del places[each]
        bucket.download(places)
        if bucket.listing(address) != objects:
            raise InputError(f"{address} changed while it was read. Run again once it is complete.")
        return self._as_spelt(address, place)

    def _as_spelt(self, address: str, place: Path) -> str:
        """Return `place` as text. If `address` is a pattern, escape the mirror's own folder."""
        if is_pattern(address) and not place.exists():
            return f"{glob.escape(str(self._root))}/{place.relative_to(self._root)}"
        return str(place)

    def _result_of(self, database: Database) -> str:
        file = self._file_for(database)
        tables = self.stream(database).tables()
        with contextlib.closing(tables), open_sink(file) as write:
            for table in regrouped(tables):
                write(table)
        return str(file)

    def _file_for(self, database: Database) -> Path:
        return self._file_labelled(label_of(database))

    def _file_labelled(self, label: str) -> Path:
        file = self._root / QUERIES / f"{hashlib.sha256(label.encode()).hexdigest()[:16]}.parquet"
        with writing(file):
            file.parent.mkdir(parents=True, exist_ok=True)
            file.with_suffix(".txt").write_text(label, "utf-8")
        return file


def _hidden_part(folder: Path, file: Path) -> Path | None:
    below = [part for part in (*reversed(file.parents), file) if folder in part.parents]
    return next((part for part in below if part.name[0] in "._"), None)


def has_address(value: object) -> bool:
    return any(map(is_address, value if isinstance(value, list | tuple) else [value]))
