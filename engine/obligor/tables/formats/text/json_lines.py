"""Reading JSON Lines: one object a line, whose keys may differ from line to line."""

import json
from collections.abc import Iterator
from typing import Any

from obligor.errors import InputError
from obligor.tables.formats.text.header_row import Header, check_width
from obligor.tables.formats.text.stream import TextStream, split_lines
from obligor.tables.formats.text.typed import Cells, Numeral, TextSource
from obligor.tables.glossary import HeaderT, SourceOptions

# Numbers keep their digits, as they may be identifiers.
_DECODER = json.JSONDecoder(parse_float=Numeral, parse_int=Numeral, parse_constant=str)


class JsonLinesSource(TextSource[HeaderT]):
    def __init__(self, stream: TextStream, label: str, options: SourceOptions[HeaderT]) -> None:
        super().__init__(label, options)
        self._stream = stream
        self._keys: dict[str, None] = {}
        for records in self._records():
            self._keys |= dict.fromkeys(key for record in records for key in record)
            check_width(len(self._keys), label)
        self.adopt(Header(list(self._keys), 0))

    def cells(self) -> Iterator[Cells]:
        for records in self._records():
            self.progress = self._stream.progress
            yield self.cells_of([[_text(row.get(key)) for key in self._keys] for row in records])

    def _records(self) -> Iterator[list[dict[str, Any]]]:
        before = 0
        for piece in self._stream.pieces():
            lines = split_lines(piece)
            yield [
                self._record(n, line) for n, line in enumerate(lines, before + 1) if line.strip()
            ]
            before += len(lines)

    def _record(self, number: int, line: str) -> dict[str, Any]:
        try:
            record = _DECODER.decode(line)
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict) or not record:
            raise InputError(
                f"Line {number:,} of {self.label} is not one JSON object: {line.strip()[:60]!r}. "
                "The file may be cut off; or, if it is an array, save it as JSON Lines."
            )
        return record


def _text(value: Any) -> str | None:
    return (value or None) if value is None or isinstance(value, str) else json.dumps(value)
