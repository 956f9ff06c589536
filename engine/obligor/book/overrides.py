"""Overrides: PDs that people have set in place of the model's, for some firms and some days."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.book.keys import LAST_DAY, NO_DAY, Keys, firm_and_day
from obligor.columns.columns import Columns
from obligor.tables.batch import Batch
from obligor.words import counted

NO_OVERRIDE = -1
MODEL_PD, REASON, AUTHOR = "model_pd", "override_reason", "override_author"
OVERRIDE_RESULTS = (MODEL_PD, REASON, AUTHOR)
_SUREST = 1 - 1e-16


@dataclass
class OverrideUse:
    """What became of the overrides in some rows. Each set holds positions in their table."""

    of_known_firms: set[int] = field(default_factory=set)
    in_force: set[int] = field(default_factory=set)
    in_default: set[int] = field(default_factory=set)  # in force, but the firm has defaulted

    @classmethod
    def from_dict(cls, stored: dict[str, list[int]]) -> "OverrideUse":
        return cls(**{name: set(positions) for name, positions in stored.items()})

    def to_dict(self) -> dict[str, list[int]]:
        return {name: sorted(positions) for name, positions in vars(self).items()}

    def add(self, other: "OverrideUse") -> None:
        for name, positions in vars(other).items():
            getattr(self, name).update(positions)


@dataclass(frozen=True, kw_only=True)
class Overrides:
    """A table of overrides, sorted by firm and then by start. No two of one firm overlap."""

    label: str
    firms: pa.Array  # the distinct names
    firm: np.ndarray  # each override's position in `firms`
    pd: np.ndarray
    start: np.ndarray  # days from 1970; `NO_DAY` if the override has always held
    end: np.ndarray  # the last day on which it holds; `LAST_DAY` if it has no end
    ratings: Sequence[str | None]
    reasons: Sequence[str | None]
    authors: Sequence[str | None]
    as_of: str | None  # the day that counts for all rows; None lets each row's date decide
    remarks: Sequence[str] = ()  # on the table itself
    today: datetime.date = field(default_factory=datetime.date.today)

    def __len__(self) -> int:
        return len(self.pd)

    def find(
        self, columns: Columns, batch: Batch, in_default: np.ndarray | None, use: OverrideUse
    ) -> np.ndarray:
        """Return the override of each row, or `NO_OVERRIDE`, and record it in `use`."""
        found = np.full(len(batch), NO_OVERRIDE, np.int32)
        starts, names = columns.runs(batch, "firm_id")
        of_runs = np.asarray(pc.index_in(names, self.firms).fill_null(NO_OVERRIDE))
        if not (of_runs != NO_OVERRIDE).any():
            return found
        firms = of_runs.repeat(np.diff(starts, append=len(batch)))
        rows = np.flatnonzero(firms != NO_OVERRIDE)
        firms, days = firms[rows], self._days(columns, batch, rows)
        keys = firm_and_day(self.firm, self.start)
        latest = np.searchsorted(keys, firm_and_day(firms, days), "right") - 1
        holds = (latest >= 0) & (self.firm[latest] == firms) & (days <= self.end[latest])
        rows, latest = rows[holds], latest[holds]
        found[rows] = latest
        use.of_known_firms.update(np.flatnonzero(np.isin(self.firm, firms)).tolist())
        use.in_force.update(latest.tolist())
        if in_default is not None:
            use.in_default.update(latest[in_default[rows]].tolist())
            found[in_default] = NO_OVERRIDE
        return found

    def pds(self, found: np.ndarray) -> np.ndarray:
        """Return the PD that each row's override sets, or NaN."""
        return np.append(self.pd, np.nan)[found]

    def notes(self, use: OverrideUse, columns: Columns, *, has_as_of: bool = True) -> list[str]:
        """Return what a reader should know, once the whole input has been seen."""
        applied = use.in_force - use.in_default
        when = f"on {self.as_of}" if self.as_of else f"today, {self.today}"
        if not self.as_of and (dated := columns.find("date") or columns.find("year")):
            when = f"by each row's {dated}"
        note = f"Applied {len(applied):,} of the {counted(len(self), 'override')} of {self.label}"
        if idle := len(use.of_known_firms - use.in_force):
            note += f". {idle:,} of them {'is' if idle == 1 else 'are'} not in force {when}"
            note += "; for another day, give --as-of" if has_as_of and not self.as_of else ""
        notes = [*self.remarks, f"{note}." if len(self) else f"{self.label} has no override."]
        if unknown := set(range(len(self))) - use.of_known_firms:
            notes.append(
                f"The book has no firm for {counted(len(unknown), 'override')} (first "
                f"{self._firm_of(min(unknown))!r}). Spell each firm_id as the book does."
            )
        if use.in_default:
            notes.append(
                f"A firm in default keeps its PD of 1, which sets aside "
                f"{counted(len(use.in_default), 'override')} (first "
                f"{self._firm_of(min(use.in_default))!r})."
            )
        return notes

    def _firm_of(self, override: int) -> str:
        return str(self.firms[self.firm[override]].as_py())

    def _days(self, columns: Columns, batch: Batch, rows: np.ndarray) -> np.ndarray:
        """Return the day that counts for each of these rows."""
        usual = day_number(self.as_of or self.today)
        if self.as_of:
            return np.full(len(rows), usual)
        days = Keys.of(columns, batch).days[rows]
        return np.where(days == NO_DAY, usual, days)


def day_number(date: Any) -> int:
    return int(np.datetime64(date, "D").astype(np.int64))


def as_dates(days: np.ndarray) -> pa.Array:
    """Return the starts or the ends of overrides as dates, with none for an open one."""
    return pa.array(days.astype(np.int32), mask=np.isin(days, [NO_DAY, LAST_DAY])).cast(pa.date32())


def later_pd_after(later: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return a cumulative PD of later years, once the one-year PD has gone `before` to `after`.

    Every horizon moves equally far in Φ⁻¹ of its PD. Scaling the hazards instead would make a safe
    firm, whose PD rises steeply over the years, all but sure to default.
    """
    from scipy.special import ndtr, ndtri

    later_probit, old, new = (ndtri(pd.clip(1e-300, _SUREST)) for pd in (later, before, after))
    return np.maximum(ndtr(later_probit + new - old), after)
