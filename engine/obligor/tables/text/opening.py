"""Telling the formats of text files apart."""

import re
from pathlib import Path

from obligor.tables.options import ReadOptions
from obligor.tables.source import Source, reading
from obligor.tables.text.arff import ArffSource
from obligor.tables.text.delimited import DelimitedSource
from obligor.tables.text.json_lines import JsonLinesSource
from obligor.tables.text.stream import TextStream


def open_text(path: Path, options: ReadOptions) -> Source:
    stream = TextStream(path, options)
    with reading(str(path)):
        lines = (line.strip() for line in stream.head())
        first = next((line for line in lines if line and not line.startswith("%")), "")
        if first.lower().startswith("@relation") or path.suffix.lower() == ".arff":
            return ArffSource(stream, str(path), options)
        if re.match(r"\[?\s*\{|\[$", first):
            return JsonLinesSource(stream, str(path), options)
        return DelimitedSource(stream, str(path), options)
