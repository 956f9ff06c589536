"""Rows that add up other rows, and so are no firms or loans, wherever they stand.

A row is suspected if it is named like a sum or has no name. It is left out only if its amounts
are the sums of the rows above it or below it, so a firm called Total stays.
"""

import contextlib
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.columns.checks import Check
from obligor.columns.columns import Columns
from obligor.columns.vocabulary import VOCABULARY
from obligor.errors import InputError
from obligor.tables.batch import Batch, decoded, is_text
from obligor.tables.values.cells import cells_of
from obligor.tables.values.units import Measure
from obligor.words import some_of
from obligor_kernels.text.stems import find_stems

_SUM = r"(?:(?:grand|sub|portfolio)[- ]?)?totals?|(?:zwischen|gesamt)?summe|sum|gesamt|ergebnis"
_HAS_WORD = rf"(?i)(?:^|[^\pL\d])(?:{_SUM})(?:$|[^\pL\d])"
# "Total System Services" is a firm's name, and needs no remark. "Farms Total" does.
_NAMED_AS_SUM = re.compile(rf"(?i)(.*\W)?({_SUM})( portfolio)?\W*(\(.*\))?\W*")
_WORD_IN_BYTES = re.compile(rf"(?i)(?<![a-z])(?:{_SUM})(?![a-z])".encode())
_STEMS = (b"tot", b"sum", b"sam", b"geb")  # each word for a sum has one
_LONGEST_WORD = 16
# The relative gap allowed between a sum and its rows, if named as a sum and if nameless.
ROUNDING, EXACT = 0.005, 1e-9
MOST_AMOUNTS, MOST_SUSPECTS, MOST_STARTS = 3, 2000, 200
FEWEST_UNDER_NAMELESS = 3


@dataclass
class _Suspect:
    row: int  # in the input, from 0
    label: str | None
    amounts: np.ndarray
    above: np.ndarray  # the sums of all earlier rows that count
    rows_above: int
    is_sum: bool = False


def summed_columns(columns: Columns) -> list[str]:
    """Return the input's columns in which a row must be the sum of others, to be left out."""
    measures = {
        name: VOCABULARY[ours].measure for name, ours in columns.terms.items() if ours in VOCABULARY
    }
    amounts = [
        name
        for wanted in (Measure.EXPOSURE, Measure.MONEY)
        for name, measure in measures.items()
        if measure is wanted
    ]
    return (amounts or _found(columns, "obligors", "defaults"))[:MOST_AMOUNTS]


def _found(columns: Columns, *names: str) -> list[str]:
    return [name for name in map(columns.find, names) if name]


class TotalRows:
    """A filter that removes rows of totals during one pass over an input."""

    def __init__(self, columns: Columns, known: Collection[int], is_text: bool) -> None:
        self._columns, self._known, self._is_text = columns, known, is_text
        self._amounts = summed_columns(columns)
        self._ids = [name for name, ours in columns.terms.items() if ours == "firm_id"][:1]
        if not self._ids and _found(columns, "defaults"):  # in a table of counts, a row is a grade
            self._ids = _found(columns, "rating", "grade")[:1]
        self._suspects: list[_Suspect] = []
        self._sums = np.zeros(len(self._amounts))  # of the rows that count
        self._rows = self._rows_counted = 0
        self.notes: list[str] = []

    def removed_from(self, batch: Batch) -> Batch:
        if not (len(batch) and self._columns.options.runs(Check.SUMS)):
            return batch
        labels, gone, start = self._suspected(batch), [], 0
        # No program ends a long Parquet file with a total, so a batch on a device is not added up
        # unless it has a suspect row.
        is_added_up = labels or self._is_text or not batch.is_on_device
        amounts = self._read(batch) if is_added_up else []
        for row, label in labels.items():
            self._count(amounts, start, row)
            own = np.array([float(each[row]) for each in amounts])
            suspect = _Suspect(self._rows + row, label, own, self._sums, self._rows_counted)
            suspect.is_sum = suspect.row in self._known or self._closes_a_run(suspect)
            self._suspects.append(suspect)
            if suspect.is_sum:
                gone.append(row)
                start = row + 1
            else:
                start = row
        self._count(amounts, start, len(batch))
        self._rows += len(batch)
        return batch.without(gone) if gone else batch

    def conclude(self, *, may_start_again: bool) -> set[int]:
        named = [each for each in self._suspects if each.label and not each.is_sum]
        late = self._sums_of_later_rows(named)
        if late and may_start_again:
            return {each.row for each in late}
        if gone := [each for each in self._suspects if each.is_sum]:
            what = "is the sum" if len(gone) == 1 else "are sums"
            self.notes.append(
                f"Left out {_listed(gone)}, which {what} of other rows. To keep such rows, add "
                "--skip-check sums."
            )
        kept = [each for each in named if _NAMED_AS_SUM.fullmatch(each.label or "")]
        if kept := kept or late:
            others = f", as {'does' if len(kept) == 2 else 'do'} {_listed(kept[1:])}"
            self.notes.append(
                f"Row {kept[0].row + 1:,} is named {kept[0].label} and counts as a firm"
                f"{others if kept[1:] else ''}. If it is a sum of other rows, delete it."
            )
        return set()

    def _suspected(self, batch: Batch) -> dict[int, str | None]:
        """Return the label of each row that is named like a sum, and None for a nameless row."""
        present, room = set(batch.names), MOST_SUSPECTS - len(self._suspects)
        labelled = [n for n in dict.fromkeys([*self._ids, self._columns.names[0]]) if n in present]
        found: dict[int, str | None] = {}
        for name in labelled if batch.may_end_file or not batch.is_on_device else ():
            if batch.is_on_device:  # only the last row's name is copied from the device
                first, cells = len(batch) - 1, pa.array(batch.cells(name, [len(batch) - 1]))
            else:
                first, cells = 0, batch.column(name)
            if name in self._ids and cells.null_count:
                nameless = (np.flatnonzero(cells.is_null()) + first).tolist()
                nameless = nameless if len(nameless) <= room else nameless[-1:]
                found |= {row: self._label_in(batch, row) for row in nameless}
            found |= {first + row: label for row, label in _labels_in(cells).items()}
        return dict(sorted(found.items()))

    def _label_in(self, batch: Batch, row: int) -> str | None:
        """Return the row's text that names it as a sum, or None.

        Several columns are searched, because a spreadsheet writes "Farms Total" in the column that
        it grouped by.
        """
        terms = self._columns.terms
        names = [n for k, n in enumerate(batch.names) if k < 5 or terms.get(n) == "sector"]
        cells = (batch.cells(name, [row])[0] for name in names)
        texts = (cell.strip() for cell in cells if isinstance(cell, str))
        return next(filter(_NAMED_AS_SUM.fullmatch, texts), None)

    def _read(self, batch: Batch) -> list[np.ndarray]:
        amounts = [np.broadcast_to(np.nan, len(batch))] * len(self._amounts)
        for position, name in enumerate(self._amounts):
            if name in batch.names:
                with contextlib.suppress(InputError):
                    amounts[position] = batch.resident_numbers(name, False, instead=np.nan)
        return amounts

    def _count(self, amounts: list[np.ndarray], start: int, stop: int) -> None:
        self._rows_counted += stop - start
        if amounts:
            self._sums = self._sums + [_sum(each[start:stop]) for each in amounts]

    def _closes_a_run(self, suspect: _Suspect) -> bool:
        """Return whether the row adds up the rows since the start, or since an earlier sum."""
        earlier = [each for each in self._suspects[-MOST_STARTS:] if each.is_sum]
        starts = [(0.0 * self._sums, 0), *((each.above, each.rows_above) for each in earlier)]
        fewest = FEWEST_UNDER_NAMELESS
        if suspect.label:
            fewest = 1 if suspect.label.lower().endswith("total") else 2
        return any(
            _agree(suspect.amounts, suspect.above - sums, bool(suspect.label))
            for sums, rows in starts
            if suspect.rows_above - rows >= fewest
        )

    def _sums_of_later_rows(self, named: Sequence[_Suspect]) -> list[_Suspect]:
        """Return the totals that stand above their rows, or that sorting has moved away."""
        if not named or self._rows_counted < len(named) + 2:
            return []
        amounts = np.nan_to_num([each.amounts for each in named])
        is_plain = np.array([bool(_NAMED_AS_SUM.fullmatch(each.label or "")) for each in named])
        of_plain = amounts[is_plain].sum(axis=0)
        total = self._sums - of_plain
        ends = [*(each.above for each in named[1:]), self._sums]
        is_sum = np.array(
            [
                _agree(own, total, True) or _agree(own, end - each.above - own, True)
                for each, own, end in zip(named, amounts, ends, strict=True)
            ]
        )
        # The subtotals add up to the book, or to twice the book if there is also a grand total.
        if any(_agree(of_plain, times * total, True) for times in (1, 2)):
            is_sum |= is_plain
        return [each for each, found in zip(named, is_sum, strict=True) if found]


def has_sum_word(text: bytes) -> bool:
    places = find_stems(np.frombuffer(text, np.uint8), _STEMS).tolist()
    around = (text[max(at - _LONGEST_WORD, 0) : at + _LONGEST_WORD] for at in places)
    return any(map(_WORD_IN_BYTES.search, around))


def _labels_in(cells: pa.Array) -> dict[int, str]:
    """Return the rows whose name has a word for a sum."""
    is_encoded = pa.types.is_dictionary(cells.type)
    names = decoded(cells.dictionary if is_encoded else cells)
    if not is_text(names.type):
        return {}
    bounds, content = cells_of(names)
    places = find_stems(content[bounds[0] : bounds[-1]], _STEMS) + bounds[0]
    if not len(places):
        return {}
    found = np.unique(np.searchsorted(bounds, places, "right") - 1)
    found = found[
        np.asarray(pc.match_substring_regex(names.take(found), _HAS_WORD).fill_null(False))
    ]
    if is_encoded and len(found):
        found = np.flatnonzero(np.isin(np.asarray(cells.indices.fill_null(-1)), found))
    return {row: cells[row].as_py().strip() for row in found[:MOST_SUSPECTS].tolist()}


def _sum(values: np.ndarray) -> float:
    total = float(values.sum())
    return total if np.isfinite(total) else float(values[abs(values) < np.inf].sum())


def _agree(amounts: np.ndarray, sums: np.ndarray, is_named: bool) -> bool:
    known = (amounts != 0) & np.isfinite(amounts)
    matches = abs(sums - amounts)[known] <= (ROUNDING if is_named else EXACT) * abs(amounts[known])
    # A row named Total may hold a mean in some columns, but a firm of that name matches in few.
    return bool(matches.any() and matches.sum() >= len(matches) / (2 if is_named else 1))


def _listed(suspects: Sequence[_Suspect]) -> str:
    rows = some_of([f"{each.row + 1:,}" for each in suspects[:7]], 6)
    return f"row {rows}" if len(suspects) == 1 else f"rows {rows}"
