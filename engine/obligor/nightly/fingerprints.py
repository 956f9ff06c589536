"""Checksums of a night's books, taken while the books are scored."""

import hashlib
import json
import threading
import uuid
from collections.abc import Sequence
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any

from obligor.nightly.parts import write_json
from obligor.nightly.records import Fingerprint
from obligor.system.paths import shown
from obligor.system.workers import Workers
from obligor.tables.source import reading
from obligor_kernels.backend import Backend


class Fingerprinting:
    """The checksums of a night's books, which a first attempt takes in the background.

    Parts are named after their file's content, which a first attempt does not know yet. That
    attempt therefore gives each file a random alias, and later records which checksum the alias
    stood for.
    """

    def __init__(self, files: Sequence[Path], workers: Workers, record: Path) -> None:
        self.books = Future[list[Fingerprint]]()
        self._files, self._workers, self._record = files, workers, record
        if record.exists():
            self.books.set_result(books := self._taken())
            known = self._recorded()
            self.aliases: dict[str, Any] = {
                b["path"]: known.get(_key(b), b["sha256"]) for b in books
            }
        else:
            self.aliases = {shown(file): uuid.uuid4().hex for file in files}
            threading.Thread(target=self._take_and_record, daemon=True).start()

    def _taken(self) -> list[Fingerprint]:
        jobs = [partial(fingerprint, file) for file in self._files]
        return list(self._workers.hosts.results(jobs, overlap=True))

    def _recorded(self) -> dict[str, str]:
        try:
            return dict(json.loads(self._record.read_bytes()))
        except (OSError, ValueError):  # without the record, the parts are made again
            return {}

    def _take_and_record(self) -> None:
        try:
            books = self._taken()
            write_json(self._record, {_key(book): self.aliases[book["path"]] for book in books})
            self.books.set_result(books)
        except BaseException as error:  # noqa: BLE001 (whoever asks for the books gets it)
            self.books.set_exception(error)


def _key(book: Fingerprint) -> str:
    return f"{book['sha256']} {book['path']}"


def fingerprint(path: Path, _: Backend | None = None) -> Fingerprint:
    with reading(str(path)), path.open("rb") as file:
        sha256 = hashlib.file_digest(file, "sha256").hexdigest()
        return {"path": shown(path), "bytes": file.tell(), "sha256": sha256}
