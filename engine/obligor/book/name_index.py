"""Telling millions of names apart, and looking names up among them.

Arrow's hash table takes several times the memory of the names. This index takes 16 bytes for each.
A hash only proposes a match, and the names themselves decide.
"""

import functools
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.book.blocks import blocks, index_type
from obligor.tables.values.cells import cells_of
from obligor.tables.values.names import UNKNOWN, loosely
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.text.cells import Cells
from obligor_kernels.text.hashing import text_hashes

MOST_STEPS = 6  # along the table, after which a search takes over


class NameIndex:
    """An index of the names in several arrays, in order. An empty name counts as missing.

    `codes` numbers the `distinct` names in the order in which they first come, and is `UNKNOWN`
    where there is no name.
    """

    def __init__(self, parts: Iterable[pa.Array]) -> None:
        self.names = _joined(parts)
        count = len(self.names)
        # An entry of the table has the upper bits of a name's hash, and its position below them.
        self._position_mask = np.uint64((1 << count.bit_length()) - 1)
        self._table = np.empty(count - self.names.null_count, np.uint64)
        self._fill_table()
        firsts, collided = self._firsts_by_hash()
        # The few names that have the hash of another, earlier name are left to Arrow.
        self._collided, self._collided_names = collided, self.names.take(collided)
        firsts[collided] = self._among_collided(self._collided_names)
        self.codes, self.distinct = self._numbered(firsts)

    def find(self, names: pa.Array) -> np.ndarray:
        """Return the first position of each name, or `UNKNOWN`."""
        if not len(self._table):
            return np.full(len(names), UNKNOWN)
        names = names.cast(pa.large_string())
        hashes, found = self._hashes(names), np.full(len(names), UNKNOWN)
        entries = self._first_entries_from(hashes)
        rows = np.flatnonzero((entries & ~self._position_mask) == hashes)
        if len(rows) < len(names):
            names, entries = names.take(rows), entries[rows]
        positions = self._positions(entries)
        if len(others := np.flatnonzero(~self._are_at(names, positions))):
            positions[others] = self._among_collided(names.take(others))
        found[rows] = positions
        return found

    def find_loosely(self, names: pa.Array) -> np.ndarray:
        """Return the first position of a nearly equal name for each name, or `UNKNOWN`."""
        return self._loose.find(loosely(names))

    @functools.cached_property
    def _loose(self) -> "NameIndex":
        # A cast of a slice would go through all the text before it.
        parts = (pa.concat_arrays([self.names[block]]) for block in blocks(len(self.names)))
        return NameIndex(map(loosely, parts))

    @functools.cached_property
    def _directory(self) -> np.ndarray:
        """Return where the table's entries start, for each value of a hash's upper bits."""
        bits = max(len(self._table).bit_length() - 1, 1)
        starts = np.empty(1 << bits, index_type(len(self._table)))
        for block in blocks(len(starts)):
            lowest = np.arange(block.start, block.stop, dtype=np.uint64) << np.uint64(64 - bits)
            starts[block] = self._table.searchsorted(lowest)
        return starts

    def _first_entries_from(self, hashes: np.ndarray) -> np.ndarray:
        """Return the first entry that is not below each hash, or else the last entry.

        Hashes are spread evenly, so the directory leads to within a few steps of that entry.
        """
        table, shift = self._table, np.uint64(65 - len(self._directory).bit_length())
        places = self._directory.take((hashes >> shift).view(np.int64)).astype(np.intp)
        entries = table.take(places, mode="clip")
        behind = np.flatnonzero(entries < hashes)
        for step in range(1, MOST_STEPS):
            entries[behind] = found = table.take(places[behind] + step, mode="clip")
            behind = behind[found < hashes[behind]]
        entries[behind] = table.take(table.searchsorted(hashes[behind]), mode="clip")
        return entries

    def _hashes(self, names: pa.Array) -> np.ndarray:
        return text_hashes(HOST, _own_cells(names)) & ~self._position_mask

    def _positions(self, entries: np.ndarray) -> np.ndarray:
        return (entries & self._position_mask).view(np.int64)

    def _are_at(self, names: pa.Array, positions: np.ndarray) -> np.ndarray:
        return np.asarray(pc.equal(names, self.names.take(positions)).fill_null(False))

    def _among_collided(self, names: pa.Array) -> np.ndarray:
        found = pc.index_in(names, self._collided_names)
        return np.asarray(pa.array(self._collided).take(found).fill_null(UNKNOWN))

    def _fill_table(self) -> None:
        filled = 0
        for block in blocks(len(self.names)):
            names = self.names[block]
            entries = self._hashes(names) | np.arange(block.start, block.stop, dtype=np.uint64)
            entries = entries[np.asarray(names.is_valid())]
            self._table[filled : filled + len(entries)] = entries
            filled += len(entries)
        self._table.sort()

    def _firsts_by_hash(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the first position with each name's hash, and the names that are not there."""
        table, count = self._table, len(self.names)
        firsts, collided = np.arange(count, dtype=index_type(count)), [np.empty(0, np.int64)]
        head = 0  # the first entry that has the hash of the latest one
        for block in blocks(len(table)):
            hashes = np.r_[table[head], table[block]] & ~self._position_mask
            places = np.arange(block.start, block.stop)
            heads = np.maximum.accumulate(np.where(hashes[1:] != hashes[:-1], places, head))
            head, is_later = heads[-1], heads != places
            later, first = (self._positions(table[each[is_later]]) for each in (places, heads))
            firsts[later] = first
            collided.append(later[~self._are_at(self.names.take(later), first)])
        return firsts, np.sort(np.concatenate(collided))

    def _numbered(self, firsts: np.ndarray) -> tuple[np.ndarray, int]:
        """Overwrite the first position of each name with its code. Return those and their count."""
        codes, count = firsts, 0
        for block in blocks(len(firsts)):
            first, is_named = firsts[block].copy(), np.asarray(self.names[block].is_valid())
            is_new = is_named & (first == np.arange(block.start, block.stop))
            codes[block] = np.where(is_new, count + is_new.cumsum() - 1, UNKNOWN)
            codes[block] = codes[first]
            count += int(is_new.sum())
        return codes, count


def _own_cells(names: pa.Array) -> Cells:
    """Return the cells without the rest of the array that `names` may be a slice of."""
    bounds, content = cells_of(names)
    return Cells(bounds - bounds[0], content[bounds[0] : bounds[-1]])


def _joined(parts: Iterable[pa.Array]) -> pa.Array:
    """Return one array. A bytearray grows in place, so the parts are never held beside it."""
    offsets, content, is_named = bytearray(8), bytearray(), bytearray()
    for part in parts:
        bounds, own = _own_cells(part.fill_null(""))
        offsets += (bounds[1:].astype(np.int64) + len(content)).data
        content += own.data
        is_named += (bounds[1:] > bounds[:-1]).data
    present = np.packbits(np.frombuffer(is_named, bool), bitorder="little")
    buffers = [pa.py_buffer(each) for each in (present, offsets, content)]
    return pa.Array.from_buffers(pa.large_string(), len(is_named), buffers)
