"""Reading a TOML file as editors save it."""

import tomllib
from pathlib import Path
from typing import Any

from obligor.errors import InputError
from obligor.tables.source import reading
from obligor.tables.text.stream import TextStream


def read_toml(path: Path) -> dict[str, Any]:
    with reading(str(path)):
        text = b"".join(TextStream(path.expanduser(), None).pieces()).decode()
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        hint = " In a path, write / for \\." if "\\" in text else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from error
