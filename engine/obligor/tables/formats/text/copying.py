"""Copying cells from a text input to delimited output, as typed but with formulas defused."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.tables.values.cells import may_hold, text_of
from obligor.tables.values.formulas import defused, restored
from obligor_kernels.text.splitting import Lines, cut_out, formula_suspects

MOST_SUSPECTS = 2000
_NUMBER = r"^[+-]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][+-]?\d+)?$"


def text_columns(lines: Lines, positions: Sequence[int]) -> list[pa.Array]:
    """Return these columns without their quotes."""
    columns = map(text_of, cut_out(lines, [(k, k) for k in positions], unquote=True))
    return [
        pc.replace_substring(text, '""', '"')
        if lines.doubles_quotes and may_hold(text, b'"')
        else text
        for text in columns
    ]


def columns_with_formulas(lines: Lines) -> set[int]:
    """Return the columns that have a cell which a spreadsheet could run."""
    cells = formula_suspects(lines)
    columns = cells % lines.width
    if len(cells) > MOST_SUSPECTS:
        return set(np.unique(columns).tolist())
    spans = zip(lines.ends[cells] + 1, lines.ends[cells + 1], strict=True)
    written = [lines.text[start:stop].tobytes().removesuffix(b"\r") for start, stop in spans]
    text = pa.array([cell.removeprefix(b'"').removesuffix(b'"') for cell in written], pa.string())
    return set(columns[np.asarray(pc.not_equal(defused(restored(text)), text), bool)].tolist())


def as_typed(text: pa.Array) -> pa.Array:
    """Return cells that are ready to be written. All but plain numbers get quotes."""
    text = defused(restored(text))
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(text, _NUMBER), text, quoted).cast(pa.binary())


def written_cells(
    lines: Lines | None,
    kept: Sequence[int],
    copied: Collection[int],
    others: Mapping[int, pa.Array],
) -> Iterator[pa.Array]:
    """Yield the kept columns. Adjacent columns that are `copied` from `lines` come as one array."""
    for is_copied, group in itertools.groupby(kept, copied.__contains__):
        positions = list(group)
        if not (lines and is_copied):
            yield from (others[k] for k in positions)
            continue
        runs = np.split(positions, 1 + np.flatnonzero(np.diff(positions) != 1))
        stretches = cut_out(lines, [(run[0], run[-1]) for run in runs], unquote=False)
        yield from (text_of(cells).view(pa.binary()) for cells in stretches)
