"""Objects in a bucket, through fsspec, which retries requests and pages through listings."""

import contextlib
import importlib
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from obligor.errors import InputError, ObligorError, required
from obligor.passwords import without_secrets
from obligor.remote.addresses import STORES, scheme_of
from obligor.system.paths import is_pattern
from obligor.system.threads import in_order

TRANSFERS = 8  # the number of objects transferred at once
# By default s3fs would hold ten chunks of 50 MB for each transfer. Downloads use a single stream,
# because only that resumes where it broke off.
_S3_GET, _S3_PUT = {"max_concurrency": 1}, {"max_concurrency": 4}
_VERSION_KEYS = ("size", "ETag", "etag", "generation")
_FOLDER_MARKERS = ("/", "_$folder$")  # empty objects that consoles and Hadoop make for folders


class Version(NamedTuple):
    """What tells the versions of an object apart. Each store gives some of these facts."""

    size: int | None
    s3_tag: str | None
    azure_tag: str | None
    generation: str | None


Listing = dict[str, Version]  # by the object's address


class Bucket:
    def __init__(self, address: str) -> None:
        """Open the object store of `address`, which may name anything in the bucket."""
        self._scheme = scheme_of(address)
        if self._scheme == "s3":
            required("s3fs", "s3")
        try:
            self._store = importlib.import_module("fsspec").filesystem(
                self._scheme, use_listings_cache=False, skip_instance_cache=True
            )
        except ImportError as error:
            module = STORES[self._scheme]
            raise InputError(f"{address} needs {module}. Run: pip install {module}") from error

    def has(self, address: str) -> bool:
        with _reaching("read", address):
            return self._info(address) is not None

    def names_in(self, folder: str) -> list[str]:
        with _reaching("list", folder):
            entries = self._store.ls(folder, detail=False) if self._info(folder) else []
        return sorted(PurePosixPath(entry).name for entry in entries if not entry.endswith("/"))

    def listing(self, address: str) -> Listing:
        """List the object at `address`, all objects below that folder, or all that match it."""
        root = "/".join(address.split("/", 3)[:3])
        with _reaching("read", address):
            found = self._entries_at(address)
        # A store names an object BUCKET/NAME, without the account that an Azure address has.
        return {
            f"{root}/{name.lstrip('/').partition('/')[2]}": Version(*map(entry.get, _VERSION_KEYS))
            for name, entry in found.items()
            if entry["type"] == "file" and not name.endswith(_FOLDER_MARKERS)
        }

    def download(self, places: Mapping[str, Path]) -> None:
        def download_one(address: str) -> None:
            options = _S3_GET if self._scheme == "s3" else {}
            with _reaching("read", address):
                places[address].parent.mkdir(parents=True, exist_ok=True)
                self._store.get_file(address, str(places[address]), **options)

        list(in_order(download_one, places, TRANSFERS))

    def upload(self, file: Path, address: str) -> None:
        with _reaching("write", address):
            self._store.put_file(str(file), address, **(_S3_PUT if self._scheme == "s3" else {}))

    def mark(self, address: str) -> None:
        with _reaching("write", address):
            self._store.pipe_file(address, b"")

    def copy(self, address: str, target: str) -> None:
        with _reaching("write", target):
            self._store.cp_file(address, target)

    def remove(self, addresses: Sequence[str]) -> None:
        """Remove the objects one by one, because a bulk request succeeds even if some remain."""
        for address in addresses:
            with _reaching("remove", address):
                self._store.rm_file(address)

    def _entries_at(self, address: str) -> dict[str, Any]:
        info = self._info(address)
        if info is None:
            return self._matches(address) if is_pattern(address) else {}
        # An empty object may bear a folder's name, and then hides the folder from `info`.
        if info["type"] == "directory" or address.endswith("/") or not info["size"]:
            below = self._store.find(address, detail=True)
            below.pop(info["name"], None)
            if below or info["type"] == "directory":
                return dict(below)
        return {info["name"]: info}

    def _matches(self, address: str) -> dict[str, Any]:
        """Return the entries that match a pattern, or that lie below a folder that matches it.

        fsspec's `glob` is not used, because it would take a failed listing for an empty one.
        """
        _, _, authority, *name = address.split("/", 3)
        if is_pattern(authority):
            raise InputError(f"{address} has a pattern for a bucket. Name one.")
        pattern = "/".join([authority.partition("@")[0], *name])
        folder, _, start = re.split(r"[*?[]", pattern)[0].rpartition("/")
        translate = importlib.import_module("fsspec.utils").glob_translate
        wanted = re.compile(translate(pattern.rstrip("/")))
        return {
            name: entry
            for name, entry in self._store.find(folder, prefix=start, detail=True).items()
            if any(wanted.match(str(part)) for part in (name, *PurePosixPath(name).parents))
        }

    def _info(self, address: str) -> dict[str, Any] | None:
        try:
            return dict(self._store.info(address))
        except FileNotFoundError as error:
            if "bucket does not exist" in str(error):
                raise
            return None


@contextlib.contextmanager
def _reaching(verb: str, address: str) -> Iterator[None]:
    try:
        yield
    except (ObligorError, MemoryError):
        raise
    except Exception as error:  # noqa: BLE001 (the store, its client and HTTP each have their own)
        cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
        if isinstance(error, PermissionError) or "credentials" in cause:
            remedy = "Check the credentials in the environment, and their rights in this bucket."
        elif isinstance(error, FileNotFoundError):
            remedy = "Check its name, and the endpoint."
        else:
            remedy = "Check the endpoint, the network and the space in TMPDIR, and run again."
        raise InputError(f"Cannot {verb} {address}: {without_secrets(cause)}. {remedy}") from None
