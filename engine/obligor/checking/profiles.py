"""What one column holds, counted batch by batch in a fixed amount of memory."""

from dataclasses import dataclass, field

import numpy as np

from obligor.checking.result import ColumnReport
from obligor.columns.columns import Columns
from obligor.columns.layouts import ColumnType
from obligor.columns.vocabulary import VOCABULARY
from obligor.errors import InputError, problem_of
from obligor.tables.batch import Batch
from obligor.tables.glossary import Content
from obligor.tables.values.units import Measure

_DROPPED_BITS = 16  # Dropping these low bits of a 32-bit float gives bins that are under 1% wide.
_TYPES: dict[Content | None, ColumnType] = {
    Content.NUMBER: "number",
    Content.DATE: "date",
    Content.WHOLE: "date",  # a year
    Content.LABEL: "label",
}
_UNSTATED = {
    Measure.FRACTION: "fraction",
    Measure.VOLATILITY: "annual fraction",
    Measure.YEARS: "years",
    Measure.TURNOVER: "millions of euros",
}


@dataclass
class Profile:
    ours: str
    name: str
    type: ColumnType
    rows: int = 0
    empty: int = 0
    least: float = np.inf  # a date counts in days from 1970
    most: float = -np.inf
    problem: str = ""
    _sizes: np.ndarray = field(default_factory=lambda: np.zeros(1 << (31 - _DROPPED_BITS), int))

    @classmethod
    def of(cls, columns: Columns, ours: str) -> "Profile":
        """Return an empty profile of the column `ours`.

        A column outside the vocabulary is a model's feature, and so holds numbers.
        """
        content = VOCABULARY[ours].content if ours in VOCABULARY else Content.NUMBER
        return cls(ours, columns.require(ours), _TYPES.get(content, "text"))

    def add(self, columns: Columns, batch: Batch) -> None:
        self.rows += len(batch)
        if self.problem:
            return
        try:
            values = self._values(columns, batch)
        except InputError as error:
            self.problem = problem_of(error)
            return
        known = values[np.isfinite(values)]
        self.empty += len(values) - len(known)
        self.least = min(self.least, known.min(initial=np.inf))
        self.most = max(self.most, known.max(initial=-np.inf))
        if self.type == "number":
            sizes = abs(known[known != 0]).clip(1e-37, 1e38).astype(np.float32)
            bins = sizes.view(np.int32) >> _DROPPED_BITS
            self._sizes += np.bincount(bins, minlength=len(self._sizes))

    def _values(self, columns: Columns, batch: Batch) -> np.ndarray:
        if columns.may_hold_dates(self.name) and columns.holds_dates(batch, self.name):
            self.type = "date"
        if self.type == "number":
            return columns.numbers(batch, self.ours)
        if self.type == "label":
            return columns.labels(batch, self.ours)
        if self.type == "date":
            dates = columns.dates(batch, self.ours)
            return np.where(np.isnat(dates), np.nan, dates.view(np.int64))
        return np.where(columns.texts(batch, self.ours).is_valid(), 0.0, np.nan)

    @property
    def typical(self) -> float | None:
        """Return the median absolute value of the non-zero numbers, to two significant digits."""
        if not (count := self._sizes.sum()):
            return None
        middle = int(np.searchsorted(self._sizes.cumsum(), (count + 1) // 2))
        return float(f"{np.int32(middle << _DROPPED_BITS).view(np.float32):.2g}")

    @property
    def filled(self) -> float | None:
        """Return the share of rows that have a non-zero number, to two significant digits."""
        return float(f"{self._sizes.sum() / self.rows:.2g}") if self.typical else None

    def report(self, columns: Columns) -> ColumnReport:
        return {
            "name": columns.written.get(self.name) or self.name,
            "read_as": self.ours,
            "type": self.type,
            "unit": self._unit(columns) if self.type == "number" else None,
            "empty_share": self.empty / max(self.rows, 1),
            "least": self._shown(self.least),
            "typical": self.typical,
            "most": self._shown(self.most),
        }

    def _shown(self, value: float) -> float | str | None:
        if self.type == "text" or not np.isfinite(value):
            return None
        return str(np.datetime64(int(value), "D")) if self.type == "date" else float(value)

    def _unit(self, columns: Columns) -> str | None:
        units, term = columns.units, VOCABULARY.get(self.ours)
        measure = term.measure if term else None
        unit = units.stated(self.name) or (units.money if measure is Measure.MONEY else None)
        text = {"1": "fraction", "0.01": "%"}.get(unit.text, unit.text) if unit else None
        text = text or (measure and _UNSTATED.get(measure, "not stated"))
        return f"{text}, negative".lstrip(", ") if columns.is_turned(self.ours) else text
