"""Keeping text from running as a formula when a spreadsheet opens a CSV file."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_STARTERS = "=+-@\t\r"
_FORMULA = r"^'*\s*[=+\-@\t\r]"
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def defused(text: pa.Array) -> pa.Array:
    """`text` with an apostrophe before what could be a formula. Signed numbers stay as they are."""
    if not _any_starts_with(text, f"{_STARTERS}' \n"):
        return text
    risky = pc.and_not(
        pc.match_substring_regex(text, _FORMULA), pc.match_substring_regex(text, _NUMBER)
    )
    return pc.if_else(risky, pc.utf8_replace_slice(text, 0, 0, "'"), text)


def restored(text: pa.Array) -> pa.Array:
    """The inverse of `defused`, so that an identifier survives a trip through CSV."""
    if not _any_starts_with(text, "'"):
        return text
    marked = pc.match_substring_regex(text, f"^'{_FORMULA[1:]}")
    return pc.if_else(marked, pc.utf8_slice_codeunits(text, 1), text)


def _any_starts_with(text: pa.Array, characters: str) -> bool:
    """A quick look at the first bytes. It may say yes wrongly, but never no."""
    _, offsets, content = text.buffers()
    if not content or not len(text):
        return False
    width = "int64" if text.type == pa.large_string() else "int32"
    starts = np.frombuffer(offsets, width)[text.offset : text.offset + len(text)]
    first = np.frombuffer(content, np.uint8).take(starts, mode="clip")
    return bool(np.isin(first, list(characters.encode()), kind="table").any())
