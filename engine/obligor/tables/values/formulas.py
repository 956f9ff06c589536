"""Keeping text from running as a formula when a spreadsheet opens a CSV file."""

import pyarrow as pa
import pyarrow.compute as pc

from obligor.tables.values.cells import may_start_with
from obligor_kernels.text.rows import FORMULA_STARTERS

_FORMULA = r"^'*\s*[=+\-@\t\r]"
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def defused(text: pa.Array) -> pa.Array:
    """Return `text` with an apostrophe before each cell that could be a formula.

    Signed numbers stay as they are.
    """
    if not may_start_with(text, FORMULA_STARTERS):
        return text
    risky = pc.and_not(
        pc.match_substring_regex(text, _FORMULA), pc.match_substring_regex(text, _NUMBER)
    )
    return pc.if_else(risky, pc.utf8_replace_slice(text, 0, 0, "'"), text)


def restored(text: pa.Array) -> pa.Array:
    """Undo `defused`, so that an identifier survives a trip through CSV."""
    if not may_start_with(text, b"'"):
        return text
    marked = pc.match_substring_regex(text, f"^'{_FORMULA[1:]}")
    return pc.if_else(marked, pc.utf8_slice_codeunits(text, 1), text)
