"""Telling the formats of text files apart."""

import re
from pathlib import Path

from obligor.tables.formats.text.arff import ArffSource
from obligor.tables.formats.text.delimited import DelimitedSource
from obligor.tables.formats.text.json_lines import JsonLinesSource
from obligor.tables.formats.text.stream import TextStream
from obligor.tables.glossary import HeaderT, SourceOptions
from obligor.tables.source import Source, reading


def open_text(path: Path, options: SourceOptions[HeaderT]) -> Source[HeaderT]:
    stream = TextStream(path, options)
    with reading(str(path)):
        lines = (line.strip() for line in stream.head())
        first = next((line for line in lines if line and not line.startswith("%")), "")
        if first.lower().startswith("@relation") or path.suffix.lower() == ".arff":
            return ArffSource(stream, str(path), options)
        if re.match(r"\[?\s*\{|\[$", first):
            return JsonLinesSource(stream, str(path), options)
        return DelimitedSource(stream, str(path), options)
