"""The row of sums at the foot of a table, which is no firm."""

import contextlib
import re
from collections import Counter

import numpy as np

from obligor.columns.columns import Columns
from obligor.columns.vocabulary import VOCABULARY
from obligor.errors import InputError
from obligor.tables.batch import Batch
from obligor.tables.values.units import Measure

_LABEL = re.compile(r"(?i)\s*((grand|portfolio) )?(totals?|sum|summe|gesamt)( portfolio)?\W*")
ROUNDING = 0.005  # between a named total and the sum of rounded rows

Amounts = dict[str, tuple[float, float]]  # the sum and the last value of each column


class TotalRows:
    """One pass over an input. Without `keeps_sums`, only its first batch can be added up."""

    def __init__(self, columns: Columns, keeps_sums: bool) -> None:
        self._columns, self._keeps_sums = columns, keeps_sums
        self._amounts = [
            name
            for name, ours in columns.terms.items()
            if ours in VOCABULARY and VOCABULARY[ours].measure in (Measure.MONEY, Measure.EXPOSURE)
        ]
        self._ids = [name for name, ours in columns.terms.items() if ours == "firm_id"]
        self._rows, self._sums = 0, Counter[str]()
        self.notes: list[str] = []

    def removed_from(self, batch: Batch) -> Batch:
        present, rows = set(batch.names), self._rows + len(batch)
        labelled = [name for name in (*self._ids[:1], *self._columns.names[:1]) if name in present]
        cells = [batch.cells(name, [len(batch) - 1])[0] for name in labelled if len(batch)]
        label = next(
            (cell for cell in cells if isinstance(cell, str) and _LABEL.fullmatch(cell)), None
        )
        is_nameless = bool(self._ids and cells and cells[0] is None and rows > 3)
        amounts = self._read(batch, present) if self._keeps_sums or label or is_nameless else {}
        if (label or is_nameless) and self._adds_up(
            amounts, ROUNDING if label else 1e-9, bool(label)
        ):
            self.notes.append(f"Left out row {rows:,}, which is the sum of the rows above it.")
            return batch.head(len(batch) - 1)
        if label:
            self.notes.append(
                f"Row {rows:,} is named {label.strip()} and counts as a firm, as it is not the sum "
                "of the rows above it. If it is no firm, delete it."
            )
        self._rows = rows
        self._sums.update({name: total for name, (total, _) in amounts.items()})
        return batch

    def _read(self, batch: Batch, present: set[str]) -> Amounts:
        amounts, home = {}, batch.home
        for name in present.intersection(self._amounts) if len(batch) else ():
            with contextlib.suppress(InputError):
                values = home.asarray(batch.resident_numbers(name, False, stray=np.nan))
                amounts[name] = float(home.xp.nansum(values)), float(values[-1])
        return amounts

    def _adds_up(self, amounts: Amounts, tolerance: float, is_named: bool) -> bool:
        matches = [
            abs(self._sums[name] + (total - last) - last) <= tolerance * abs(last)
            for name, (total, last) in amounts.items()
            if 0 < abs(last) < np.inf
        ]
        # A row named Total may hold a mean in some columns, but a firm of that name matches in few.
        needed = len(matches) / 2 if is_named else len(matches)
        return any(matches) and sum(matches) >= needed
