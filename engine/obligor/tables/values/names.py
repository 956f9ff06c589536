"""One spelling rule for identifiers, sectors, segments and categories, whatever their format.

Spaces around a name do not count, and a whole number is the same with or without `.0`. Names that
differ only in case, spacing or leading zeros are nearly equal. Code that treats such names as one
tells the user so.
"""

import functools
import math
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.tables.values.cells import may_hold, may_start_with, trimmed
from obligor.words import some_of

UNKNOWN = -1
SPELLINGS_SHOWN = 5  # a note lists this many, in alphabetical order


def as_names(column: pa.Array) -> pa.Array:
    """Return a column of any type as names in text, with null where a name is missing."""
    if pa.types.is_floating(column.type):
        whole = pc.and_(
            pc.equal(pc.trunc(column := column.cast(pa.float64())), column),
            pc.less(pc.abs(column), 2.0**63),
        )
        digits = pc.if_else(whole, column, None).cast(pa.int64()).cast(pa.string())
        return pc.if_else(pc.is_nan(column), None, pc.coalesce(digits, column.cast(pa.string())))
    text = column.cast(pa.string())
    if pa.types.is_integer(column.type):
        return text
    if pa.types.is_timestamp(column.type):
        return pc.replace_substring_regex(text, r" 00:00:00(\.0+)?$", "")
    text = trimmed(text)
    if may_hold(text, b".0"):
        text = pc.replace_substring_regex(text, r"^(-?\d+)\.0+$", r"\1")
    return text


def run_starts(firms: pa.Array) -> np.ndarray:
    """Return the rows whose firm differs from that of the row before.

    Each row without a firm starts a run of its own.
    """
    is_new = pc.not_equal(firms[1:], firms[:-1]).fill_null(True).to_numpy(zero_copy_only=False)
    return np.flatnonzero(np.r_[True, is_new][: len(firms)])


def as_name(cell: object) -> str | None:
    """Return one cell as a name to show to a person, by the rules of `as_names`."""
    if isinstance(cell, float) and not cell.is_integer():
        return None if math.isnan(cell) else str(cell)
    return None if cell is None else re.sub(r"^(-?\d+)\.0+$", r"\1", str(cell).strip())


def loosely(names: pa.Array | Sequence[str]) -> pa.Array:
    """Return a key for each name, which is the same for nearly equal names."""
    text = as_names(names if isinstance(names, pa.Array) else pa.array(names, pa.string()))
    if pc.string_is_ascii(text).false_count:
        text = pc.utf8_normalize(text, "NFKC")
    text = pc.utf8_lower(text)
    if may_start_with(text, b"0") or may_hold(text, b" ", b"\t", b"\n", b"\f", b"\r"):
        text = pc.replace_substring_regex(text, r"^0+(\d+)$|\s+", r"\1")
    return text


@functools.lru_cache(1 << 12)
def loose(name: str) -> str:
    return str(loosely([name])[0])


def positions(
    names: pa.Array, known: pa.Array | Sequence[str]
) -> tuple[np.ndarray, dict[str, str]]:
    """Return each name's position in `known` or else `UNKNOWN`, and the inexact matches.

    The inexact matches map a name to the nearly equal known name that it was taken for.
    """
    known = known if isinstance(known, pa.Array) else pa.array(known, pa.string())
    encoded = pc.dictionary_encode(names)
    distinct, nearly = encoded.dictionary, {}
    found = pc.index_in(distinct, as_names(known))
    if found.null_count:
        near = pc.index_in(loosely(distinct), loosely(known))
        taken = pc.and_(found.is_null(), near.is_valid())
        pairs = distinct.filter(taken).to_pylist(), known.take(near.filter(taken)).to_pylist()
        found, nearly = pc.coalesce(found, near), dict(zip(*pairs, strict=True))
    return np.asarray(found.take(encoded.indices).fill_null(UNKNOWN), np.int64), nearly


def usual_spellings(rows_by_name: Mapping[str, float]) -> dict[str, str]:
    """Map each name that is nearly equal to a commoner name to the commonest such name."""
    names = sorted(rows_by_name, key=lambda name: (-rows_by_name[name], name.isupper(), name))
    firsts: dict[str, str] = {}
    usual = {
        name: firsts.setdefault(key, name)
        for name, key in zip(names, loosely(names).to_pylist(), strict=True)
    }
    return {name: first for name, first in usual.items() if name != first}


def unified(names: pa.Array) -> tuple[pa.Array, dict[str, str]]:
    """Return the column with nearly equal names spelt alike, and the old and new spellings."""
    encoded = pc.dictionary_encode(names)
    distinct = encoded.dictionary
    if len(pc.unique(loosely(distinct))) == len(distinct):
        return names, {}
    rows = np.bincount(encoded.indices.drop_null()).tolist()
    changed = usual_spellings(dict(zip(distinct.to_pylist(), rows, strict=True)))
    respelt = pa.array([changed.get(name, name) for name in distinct.to_pylist()], pa.string())
    return respelt.take(encoded.indices), changed


def spelling_notes(column: str, taken_for: Mapping[str, str]) -> list[str]:
    first = sorted(taken_for.items())[: SPELLINGS_SHOWN + 1]
    pairs = [f"{name!r} for {usual!r}" for name, usual in first]
    return (
        [
            f"In {column}, names that are spelt almost alike count as one name: took "
            f"{some_of(pairs, SPELLINGS_SHOWN)}."
        ]
        if pairs
        else []
    )


def kept_apart_notes(firms: pa.Array) -> list[str]:
    _, alike = unified(firms)
    pairs = some_of([f"{name!r} and {other!r}" for name, other in sorted(alike.items())[:6]], 5)
    note = f"Took {pairs} as different firms. If two names mean the same firm, spell them alike."
    return [note] if alike else []
