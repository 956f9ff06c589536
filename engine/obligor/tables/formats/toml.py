"""Reading a TOML file as editors save it."""

import re
import sys
import tomllib
from pathlib import Path
from typing import Any

from obligor.errors import InputError
from obligor.tables.formats.text.stream import TextStream
from obligor.tables.options import FormatOptions
from obligor.tables.source import reading

LARGEST_BYTES, LONGEST_KEY = 16 << 20, 100


def is_number(value: object) -> bool:
    """Return whether `value` is a number that a float can hold. TOML's integers have no limit."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    return abs(value) <= sys.float_info.max


def read_toml(path: Path, options: FormatOptions) -> dict[str, Any]:
    content = bytearray()
    with reading(str(path)):
        for piece in TextStream(path, options).pieces():
            if len(content := content + piece) > LARGEST_BYTES:
                raise InputError(f"{path} has over 16 MiB. Check that this is the right file.")
        text = content.decode().replace("\r\n", "\n").replace("\r", "\n")
    try:
        # The parser's memory grows with the square of a dotted key's length.
        if re.search(rf"""(\.[\w \t"'-]*+){{{LONGEST_KEY}}}""", re.sub(r"#.*", "", text)):
            raise RecursionError
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(
            f"{path} is nested too deeply. Check that this is the right file."
        ) from None
    except ValueError as error:
        hint = " In a path, write / for \\." if "\\" in text else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from error
