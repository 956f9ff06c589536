"""Finding a few stems of three letters in text, in either case, 64 bytes at a time."""

import re

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.cpu.compiler import cpu_loop
from obligor_kernels.cpu.lanes import as_bits
from obligor_kernels.cpu.memory import load

STRIDE, LETTERS, LOWER_CASE = 64, 3, 0x20
MANY_BYTES = 1 << 15  # Python searches fewer bytes in less time than the loop takes to load


def find_stems(content: np.ndarray, stems: tuple[bytes, ...]) -> np.ndarray:
    """Return the places at which any of the `stems`, given in lower case, starts."""
    done, places = 0, np.empty(0, np.int64)
    if len(content) >= MANY_BYTES:
        done = (len(content) - LETTERS) // STRIDE * STRIDE
        found = np.empty(done // STRIDE, np.int64)
        letters = np.frombuffer(b"".join(stems), np.uint8).reshape(-1, LETTERS)
        _mark(HOST.asarray(content, np.uint8), letters, found)
        blocks = np.flatnonzero(found)
        bits = np.unpackbits(found[blocks].view(np.uint8), bitorder="little")
        block, bit = np.divmod(np.flatnonzero(bits), STRIDE)
        places = blocks[block] * STRIDE + bit
    rest = re.finditer(b"(?=%b)" % b"|".join(stems), content[done:].tobytes().lower())
    return np.append(places, np.array([done + match.start() for match in rest], np.int64))


@cpu_loop
def _mark(content: Array, letters: Array, found: Array) -> None:
    for block in range(len(found)):
        first = load(content, block * STRIDE, STRIDE) | LOWER_CASE
        second = load(content, block * STRIDE + 1, STRIDE) | LOWER_CASE
        third = load(content, block * STRIDE + 2, STRIDE) | LOWER_CASE
        bits = 0
        for k in range(len(letters)):
            bits |= as_bits(
                (first == letters[k, 0]) & (second == letters[k, 1]) & (third == letters[k, 2])
            )
        found[block] = bits
