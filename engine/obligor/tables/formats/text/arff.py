"""Reading Weka's ARFF: a list of attributes, and then CSV."""

import re

from obligor.errors import InputError
from obligor.tables.formats.text.delimited import DelimitedSource
from obligor.tables.formats.text.header_row import Header
from obligor.tables.formats.text.stream import split_lines
from obligor.tables.glossary import HeaderT

_ATTRIBUTE = re.compile(r"""\s*@attribute\s+(?:'([^']*)'|"([^"]*)"|([^\s{]+))""", re.IGNORECASE)


class ArffSource(DelimitedSource[HeaderT]):
    quote = "'"
    empty_cells = ("", "?")

    def _structure(self) -> tuple[Header, str, int]:
        names = []
        lines = (line for piece in self._stream.pieces() for line in split_lines(piece))
        for number, line in enumerate(lines, 1):
            if match := _ATTRIBUTE.match(line):
                names.append(match[match.lastindex or 0])
            elif line.strip().lower() == "@data" and names:
                first = next((row for row in lines if row.strip() and row[0] != "%"), "")
                if first.lstrip().startswith("{"):
                    raise InputError(f"{self.label} is sparse ARFF. Save it in the dense form.")
                if '"' in first and "'" not in first:
                    self.quote = '"'
                return Header(names, 0), ",", number
        raise InputError(f"{self.label} has no @attribute or no @data line. Export it again.")
