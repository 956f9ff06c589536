"""Reading a text file of any compression and encoding as UTF-8 pieces of whole lines."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa

from obligor.errors import InputError
from obligor.tables.formats.text.row_ends import last_row_end
from obligor.tables.options import FormatOptions

PIECE_BYTES = 8 << 20
LONGEST_LINE = 4 << 20
HEAD_BYTES, HEAD_LINES = 1 << 16, 200
FALLBACK_ENCODING = "cp1252"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


class TextStream:
    def __init__(self, path: Path, options: FormatOptions) -> None:
        self._path, self._hint = path, options.encoding
        self._encoding = None if options.as_hints else options.encoding
        self.encoding: str | None = None  # the encoding in use; None while all text so far is ASCII
        self.progress = 0.0
        self.notes: list[str] = []

    def pieces(
        self, size: int | None = None, scale: int = 1, delimiter: str | None = None
    ) -> Generator[bytes, None, None]:
        """Yield pieces of about `size` bytes. Given the delimiter, none ends in a quoted cell."""
        rest = b""
        for block in self._utf8_blocks(size or scale * PIECE_BYTES):
            rest += block
            end = last_row_end(rest, delimiter)
            if len(rest) - end > LONGEST_LINE:
                raise self._endless_row(rest[end:])
            if end:
                yield rest[:end]
                rest = rest[end:]
        if rest := rest.rstrip(b"\x1a"):  # the end-of-file mark of DOS
            yield rest

    def head(self) -> list[str]:
        """Return the first lines of the file, at most `HEAD_LINES` of them."""
        lines, size = [], 0
        with contextlib.closing(self.pieces(HEAD_BYTES)) as pieces:
            for piece in pieces:
                lines += split_lines(piece)
                size += len(piece)
                if len(lines) >= HEAD_LINES or size > LONGEST_LINE:
                    break
        return lines[:HEAD_LINES]

    def _endless_row(self, row: bytes) -> InputError:
        first_line, *others = row.splitlines()
        if others:
            return InputError(
                f"A line of {self._path} opens a quote that swallows later rows: "
                f"{first_line[:80].decode(errors='ignore')!r}. Close it."
            )
        return InputError(
            f"{self._path} has a line of more than {LONGEST_LINE >> 20} MiB, so it is not "
            "a table. Check that this is the right file."
        )

    def _utf8_blocks(self, size: int) -> Iterator[bytes]:
        with self._path.open("rb") as file, _unpacked(file, self._path) as content:
            total = max(1, self._path.stat().st_size)
            block = content.read(size)
            encoding = self._encoding or _marked_encoding(block)
            if encoding is None and b"\0" in block[:4096]:
                raise InputError(
                    f"{self._path} is not a table that Obligor reads: it has NUL bytes."
                )
            decoder = encoding and codecs.getincrementaldecoder(encoding)()
            offset = 0  # of the block in the unpacked content
            while True:
                self.progress = min(1.0, file.tell() / total)
                if not decoder and not block.isascii():  # ASCII says nothing about the encoding
                    encoding = self._guessed_encoding(block, offset)
                    decoder = codecs.getincrementaldecoder(encoding)()
                try:
                    text = decoder.decode(block, final=not block).encode() if decoder else block
                except UnicodeError as error:
                    raise InputError(
                        f"{self._path} is not all in one encoding, or is cut off ({error}). "
                        "Name its encoding with --encoding, or save it again as UTF-8."
                    ) from error
                if decoder and not (block.isascii() and text == block):
                    self.encoding = encoding
                yield text.removeprefix(codecs.BOM_UTF8) if offset == 0 else text
                if not block:
                    return
                offset += len(block)
                block = content.read(size)

    def _line_at(self, offset: int) -> int:
        """Return the number of the line with the byte at `offset`, by reading the file again."""
        line, newlines = 1, io.IncrementalNewlineDecoder(None, translate=True)
        with self._path.open("rb") as file, _unpacked(file, self._path) as content:
            while offset and (block := content.read(min(offset, PIECE_BYTES))):
                offset -= len(block)
                line += newlines.decode(block.decode("latin-1"), final=not offset).count("\n")
        return line

    def _guessed_encoding(self, block: bytes, offset: int) -> str:
        text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(block)
        broken = len(re.findall("[\udc80-\udcff]", text))
        non_ascii = len(text) - len(text.encode("ascii", "ignore"))
        well_formed = non_ascii - broken
        if broken <= well_formed:
            return "utf-8"
        if self._hint:
            return self._hint
        # No Western word has four accents in a row.
        if word := re.search(rb"[\x80-\xff]{4}", block):
            line = self._line_at(offset + word.start())
            raise InputError(
                f"{self._path} is neither UTF-8 nor Western European (see line {line}). Name its "
                "code page with --encoding, such as cp1251, cp932 or gbk, or save it as UTF-8."
            )
        self.notes = [
            f"The file is not UTF-8 and was read as {FALLBACK_ENCODING} (Western European). "
            "If names look wrong, give its code page with --encoding."
        ]
        return FALLBACK_ENCODING


def count_of(byte: bytes, text: Any) -> int:
    """Return how often `byte` occurs in `text`.

    This is several times as quick as `bytes.count`, and other threads can run meanwhile.
    """
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(byte)))


def split_lines(piece: bytes) -> list[str]:
    return list(io.StringIO(piece.decode(), newline=""))


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:200:2], start[1:200:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and 0 not in others:
            return encoding
    return None


@contextlib.contextmanager
def _unpacked(file: IO[bytes], path: Path) -> Iterator[Any]:
    start = file.read(6)
    file.seek(0)
    try:
        if start.startswith(b"\x1f\x8b"):
            yield gzip.GzipFile(fileobj=file)
        elif start.startswith(b"BZh") and start[4:] == b"1A":
            yield bz2.BZ2File(file)
        elif start.startswith(b"\xfd7zXZ"):
            yield lzma.LZMAFile(file)  # noqa: SIM115 (the caller closes `file`)
        elif start.startswith((b"\x28\xb5\x2f\xfd", b"\x04\x22\x4d\x18")):
            yield pa.CompressedInputStream(file, "zstd" if start[0] == 0x28 else "lz4")
        elif start.startswith(b"PK\x03\x04"):
            yield _only_member(zipfile.ZipFile(file), path)
        else:
            yield file
    except (zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise OSError(str(error)) from error


def _only_member(archive: zipfile.ZipFile, path: Path) -> IO[bytes]:
    members = [m for m in archive.infolist() if not (m.is_dir() or "__MACOSX" in m.filename)]
    if len(members) != 1 or members[0].flag_bits & 1:
        raise InputError(
            f"{path} is an archive that does not hold exactly one file, or is protected by a "
            "password. Unpack the archive first, and name the file that holds the table."
        )
    return archive.open(members[0])
