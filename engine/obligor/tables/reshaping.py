"""Tables in another shape than a row for each record: items in rows, or columns in several files.

Both are small by nature, and are reshaped in memory.
"""

import contextlib
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.errors import InputError
from obligor.tables.batch import ArrowBatch, Batch, decoded, is_text
from obligor.tables.glossary import Content, HeaderT, SourceOptions
from obligor.tables.source import FrameSource, Source
from obligor.tables.values.dates import DateReader
from obligor.tables.values.names import as_names
from obligor.words import counted, some_of

MOST_PERIODS, MOST_OTHER_COLUMNS, FEWEST_ITEMS = 400, 4, 3


def dated_names(names: Sequence[str]) -> list[str]:
    """Return the names that are dates or years, in whichever order of day and month."""

    def is_date(name: str) -> bool:
        for reader in (DateReader(name, "mdy"), DateReader(name, "dmy")):
            with contextlib.suppress(InputError):
                return bool(reader.read(pa.array([name]))[0].is_valid)
        return False

    return [name for name in names if any(map(str.isdigit, name)) and is_date(name)]


def with_items_as_columns(
    source: Source[HeaderT], options: SourceOptions[HeaderT]
) -> Source[HeaderT] | None:
    """Return a statement that has a column for each period, with a row for each instead."""
    names = source.columns.names
    if len(names) > MOST_PERIODS or sum(map(options.knows, names)) > MOST_OTHER_COLUMNS:
        return None
    periods = [name for name in names if _period_in(name)]
    others = [name for name in names if name not in periods]
    if not periods or not 0 < len(others) <= MOST_OTHER_COLUMNS:
        return None
    batch = source.whole()
    labels = {name: as_names(decoded(batch.column(name))).to_pylist() for name in others}
    item_column = max(others, key=lambda name: _known(labels[name], options))
    items = labels.pop(item_column)
    if _known(items, options) < FEWEST_ITEMS or options.leaves_as_it_is(filter(None, items)):
        return None
    keys = [name for name in labels if source.columns.content_of(name) is Content.TEXT]
    owners = list(zip(*(labels[key] for key in keys), strict=True)) or [()] * len(items)
    distinct = {owner: k for k, owner in enumerate(dict.fromkeys(owners))}
    figures = np.array([batch.numbers(name) for name in periods]).T
    cells: dict[str, np.ndarray] = {}
    for row, (owner, item) in enumerate(zip(owners, items, strict=True)):
        if item and not np.isnan(figures[row]).all():  # which leaves out the headings of sections
            own = cells.setdefault(item, np.full((len(distinct), len(periods)), np.nan))
            earlier = own[distinct[owner]]
            if np.isnan(earlier).all():
                earlier[:] = figures[row]
            elif options.knows(item) and not np.array_equal(earlier, figures[row], equal_nan=True):
                raise InputError(
                    f"Row {row + 1:,} of {source.label} gives {item} a second time, with other "
                    "figures. Delete or rename one of the two rows."
                )
    dates = DateReader(f"the header of {source.label}", options.dates)
    dated = dates.read(pa.array([_period_in(name) for name in periods] * len(distinct)))
    table = {key: [o[k] for o in distinct for _ in periods] for k, key in enumerate(keys)}
    notes = [f"{source.label} has its items in rows, and was read as a row for each period."]
    if unused := [name for name in labels if name not in keys]:
        notes.append(f"Left out its {some_of(unused, 4)}, which is neither a period nor a name.")
    columns = {item: values.ravel() for item, values in cells.items()}
    unreadable = {item: np.isinf(values) for item, values in columns.items()}
    numbers = {item: pa.array(v, mask=~np.isfinite(v)) for item, v in columns.items()}
    reshaped = ArrowBatch(pa.table(table | {"date": dated} | numbers), options, unreadable)
    return FrameSource(reshaped, options, False, source.label, notes + source.notes)


def _period_in(name: str) -> str | None:
    period = name.upper().removeprefix("FY").strip()
    return period if dated_names([period]) else None


def _known(cells: Sequence[str | None], options: SourceOptions[HeaderT]) -> int:
    return sum(map(options.knows, set(filter(None, cells))))


def side_by_side(sources: Sequence[Source[HeaderT]]) -> list[list[int]]:
    """Return the files of each kind of statement, if the files are of several kinds.

    A kind has columns of numbers that no other has, and all kinds have the same keys.
    """
    kinds: dict[frozenset[str], list[int]] = {}
    for position, source in enumerate(sources):
        kinds.setdefault(frozenset(source.columns.figure_names), []).append(position)
    keys = {tuple(source.columns.key_names) for source in sources}
    has_own = (kind.difference(*(k for k in kinds if k is not kind)) for kind in kinds)
    is_joined = len(kinds) > 1 and len(keys) == 1 and all(keys) and all(has_own)
    return list(kinds.values()) if is_joined else []


def joined(
    statements: Sequence[Source[HeaderT]], options: SourceOptions[HeaderT], label: str
) -> Source[HeaderT] | None:
    """Return one row for each key that any statement has, or None if they share no key."""
    statements = sorted(statements, key=lambda each: not each.columns.covers_periods)
    batches, keys = [each.whole() for each in statements], statements[0].columns.key_names
    texts = [_keys_of(*pair) for pair in zip(statements, batches, strict=True)]
    distinct = pc.unique(pa.concat_arrays(texts))
    if len(distinct) == sum(map(len, texts)):
        return None
    columns: dict[str, pa.Array] = {}
    unreadable: dict[str, np.ndarray] = {}
    notes = [f"Joined {label} side by side, by {' and '.join(keys)}."]
    for source, batch, own in zip(statements, batches, texts, strict=True):
        rows = pc.index_in(distinct, own)
        if rows.null_count:
            notes.append(
                f"{source.label} lacks {counted(rows.null_count, 'row')} that another file has, so "
                "its columns are empty there."
            )
        for name in batch.names:
            column = decoded(batch.column(name)).take(rows)
            is_figure = name in source.columns.figure_names
            columns[name] = _merged(name, columns.get(name), column, is_figure, notes)
        for name, flags in getattr(batch, "unreadable", {}).items():
            unreadable[name] = np.asarray(pa.array(flags).take(rows).fill_null(False))
        notes += [f"{source.label}: {note}" for note in source.notes]
    return FrameSource(
        ArrowBatch(pa.table(columns), options, unreadable), options, False, label, notes
    )


def _keys_of(source: Source[HeaderT], batch: Batch) -> pa.Array:
    names = source.columns.key_names
    parts = [as_names(decoded(batch.column(name))).fill_null("") for name in names]
    keys = pc.binary_join_element_wise(*parts, " ")
    counts = pc.value_counts(keys)
    if len(repeated := counts.field("values").filter(pc.greater(counts.field("counts"), 1))):
        raise InputError(
            f"The files have different items, and so are joined by {' and '.join(names)}. But "
            f"{source.label} has {repeated[0].as_py()!r} more than once. Keep one of those rows."
        )
    return keys


def _merged(
    name: str, first: pa.Array | None, second: pa.Array, is_figure: bool, notes: list[str]
) -> pa.Array:
    """Merge a column of two files. Where both have a cell, the first file's is used."""
    if first is None:
        return second
    if first.type != second.type:
        kind = pa.string() if is_text(first.type) or is_text(second.type) else pa.float64()
        with contextlib.suppress(pa.ArrowException):
            first, second = first.cast(kind), second.cast(kind)
    if first.type != second.type:
        first, second = as_names(first), as_names(second)
    if is_figure and (rows := pc.not_equal(first, second).true_count):
        notes.append(f"The files differ in {name} in {counted(rows, 'row')}. The first counts.")
    return pc.coalesce(first, second)
