"""Finding where the last whole row of some text ends, without parsing the text from its start.

A quote opens a cell only at the cell's start, so an inch sign opens nothing. A run of an even
number of quotes neither opens nor closes a cell. An odd run at a cell's start does one or the
other. After any other odd run no cell is open, whatever came before, so the search can start there.
"""

import itertools
from collections.abc import Iterator

import numpy as np

WINDOW_BYTES = 1 << 16


def last_row_end(text: bytes, delimiter: str | None) -> int:
    """Return the position after the last line end outside quotes, or 0 if there is none.

    The text starts with a row. Without a delimiter, quotes mean nothing.
    """
    stop = len(text)
    if text.endswith(b"\r"):  # a line feed may follow in the next block
        stop -= 1
    quoted = _quoted_cells(text, delimiter.encode()) if delimiter else ()
    for opens, closes in itertools.chain(quoted, [(0, 0)]):
        feed = text.rfind(b"\n", closes, stop)
        if end := max(feed, text.rfind(b"\r", max(closes, feed), stop)) + 1:
            return end
        stop = opens
    return 0


def _quoted_cells(text: bytes, delimiter: bytes) -> Iterator[tuple[int, int]]:
    """Yield where each quoted cell opens and closes, from the last to the first."""
    marks = [len(text)]
    for at in itertools.chain(_odd_runs(text), [-1]):
        if at >= 0 and _starts_cell(text, at, delimiter):
            marks.append(at)
        else:
            marks.reverse()
            yield from reversed(list(zip(marks[::2], marks[1::2], strict=False)))
            marks = [at]


def _odd_runs(text: bytes) -> Iterator[int]:
    """Yield where each run of an odd number of quotes starts, from the last to the first."""
    stop = len(text)
    while stop := text.rfind(b'"', 0, stop) + 1:
        start = text.rfind(b"\n", 0, max(0, stop - WINDOW_BYTES)) + 1
        is_quote = np.frombuffer(text, np.uint8)[start:stop] == ord('"')
        if not _all_in_pairs(is_quote):
            edges = start + np.flatnonzero(np.diff(is_quote, prepend=False, append=False))
            firsts, ends = edges[::2], edges[1::2]
            yield from firsts[(ends - firsts) % 2 == 1][::-1].tolist()
        stop = start


def _all_in_pairs(is_quote: np.ndarray) -> bool:
    """Return whether every run of quotes has exactly two.

    Some programs quote only empty cells. Their text has no odd run, and this test shows so quickly.
    """
    pairs = is_quote[1:] & is_quote[:-1]
    has_triples = (pairs[1:] & pairs[:-1]).any()
    return not has_triples and np.count_nonzero(is_quote) == 2 * np.count_nonzero(pairs)


def _starts_cell(text: bytes, at: int, delimiter: bytes) -> bool:
    if delimiter == b" ":
        return at == 0 or text[at - 1] in b" \t\r\n"
    while text.endswith(b" ", 0, at):
        at -= 1
    return at == 0 or text.endswith((delimiter, b"\r", b"\n"), 0, at)
