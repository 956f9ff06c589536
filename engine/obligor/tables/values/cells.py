"""Quick operations on Arrow's text columns, which work on their bytes."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor_kernels.text.cells import Cells

_MAYBE_SPACE = bytes([*range(ord(" ") + 1), *range(128, 256)])


def cells_of(text: pa.Array) -> Cells:
    _, offsets, content = text.buffers()
    kind = np.dtype(np.int64 if text.type == pa.large_string() else np.int32)
    bounds = np.frombuffer(offsets or bytes(8), kind)[text.offset : text.offset + len(text) + 1]
    return Cells(bounds, np.frombuffer(content or b"", np.uint8))


def text_of(cells: Cells) -> pa.Array:
    """Return the cells as an Arrow text column, which is null where a cell is empty."""
    present = np.packbits(cells.bounds[1:] > cells.bounds[:-1], bitorder="little")
    buffers = [pa.py_buffer(array) for array in (present, *cells)]
    return pa.Array.from_buffers(pa.string(), len(cells.bounds) - 1, buffers)


def blanked(text: pa.Array, where: pa.Array | np.ndarray) -> pa.Array:
    """Return the text with nulls in some cells."""
    # Arrow 21's `if_else` garbles a slice of text if the other side is a scalar.
    return pc.if_else(where, pa.nulls(len(text), text.type), text)


def may_hold(text: pa.Array, *parts: bytes) -> bool:
    bounds, content = cells_of(text)
    used = content[bounds[0] : bounds[-1]].tobytes()
    # The search for one byte is quicker, so it comes first.
    return any(part[:1] in used and part in used for part in parts)


def _has_empty(text: pa.Array) -> bool:
    """Return whether any cell has no bytes, whether it is null or not."""
    bounds = cells_of(text).bounds
    return bool((bounds[1:] == bounds[:-1]).any())


def trimmed(text: pa.Array) -> pa.Array:
    """Return the text without white space around its cells, and null where nothing is left."""
    if may_start_with(text, _MAYBE_SPACE) or _may_end_with(text, _MAYBE_SPACE):
        text = pc.utf8_trim_whitespace(text)
    return blanked(text, pc.equal(text, "")) if _has_empty(text) else text


def may_start_with(text: pa.Array, characters: bytes) -> bool:
    """Return whether any cell may start with one of `characters`, from a look at first bytes.

    The answer may be a false yes, but never a false no.
    """
    bounds, content = cells_of(text)
    return _any_at(content, bounds[:-1], characters)


def _may_end_with(text: pa.Array, characters: bytes) -> bool:
    bounds, content = cells_of(text)
    return _any_at(content, bounds[1:] - 1, characters)


def _any_at(content: np.ndarray, positions: np.ndarray, characters: bytes) -> bool:
    found = content.take(positions, mode="clip").tobytes() if len(content) else b""
    return len(found.translate(None, characters)) < len(found)
