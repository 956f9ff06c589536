"""Making a PD respond to events in the right direction, and measuring how often it does.

Monotone curves are not enough, since one event moves several ratios, some of them for the better.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from obligor.models.events import EVENTS, Items, after_event
from obligor.models.features import FeatureReader
from obligor.models.what_if import features_after
from obligor.training.tasks import EventPairs, Table
from obligor_kernels.backend import Backend

MOST_FIRMS = 6000
# The fit learns from an event only if the event worsens the features by more than this share of
# how much it improves them.
LEAST_BAD_NEWS = 0.4


class _Lesson(NamedTuple):
    size: float
    least: float  # the rise in log-odds that the fit asks for
    turns: int = 1  # the event's relative share of the firms


# A stress test's `sales_shock` moves sales alone, and must not lower a PD either.
SALES_ALONE = "sales alone"
_LESSONS = dict.fromkeys(EVENTS, _Lesson(0.15, 0.05)) | {
    "new_debt": _Lesson(0.15, 0.05, turns=12),  # the cash that it brings is the most misleading
    "slump": _Lesson(0.2, 0.05),
    SALES_ALONE: _Lesson(0.2, 0.0),
}
TESTED_SIZES = (0.05, 0.3)  # event sizes that the fit does not use


@dataclass(frozen=True)
class EventFirms:
    """Some rows of a sample, with the financial statements that events are booked to."""

    rows: np.ndarray
    read: Mapping[str, np.ndarray]  # what `reader.read` gave for these rows
    items: Items
    reader: FeatureReader
    backend: Backend

    def among(self, wanted: np.ndarray) -> "EventFirms | None":
        """Return the firms whose rows of the sample are `wanted`, if there are any."""
        if not (kept := wanted[self.rows]).any():
            return None
        read, items = _rows_of(self.read, kept), _rows_of(self.items, kept)
        return replace(self, rows=self.rows[kept], read=read, items=items)

    def in_order(self, order: np.ndarray, rows: int) -> "EventFirms | None":
        """Return the firms with their rows renumbered for a sample, or None if none is left.

        The input has `rows` rows, and the sample takes those in `order`, in that order.
        """
        places = np.full(rows, -1)
        places[order] = np.arange(len(order))
        kept = self.among(places >= 0)
        return kept and replace(kept, rows=places[kept.rows])

    def pairs(self, names: Sequence[str]) -> EventPairs | None:
        """Return the named features before and after each firm's event, or None if none moves."""
        wanted = [self.reader.features.names.index(name) for name in names]
        turns = [name for name, lesson in _LESSONS.items() for _ in range(lesson.turns)]
        # A small sample's firms get several events each.
        count = min(MOST_FIRMS, len(turns) * len(self.rows))
        firms = np.arange(count) * len(self.rows) // max(count, 1)
        events, found = np.resize(turns, count), []
        for number, (name, lesson) in enumerate(_LESSONS.items()):
            if self._allows(name) and len(own := firms[events == name]):
                own = own[~self._is_insolvent[own]]
                ends = self._features(own)[wanted], self._features(own, name, lesson.size)[wanted]
                safer, riskier = ends if _direction(name) > 0 else ends[::-1]
                numbers, leasts = np.full(len(own), number), np.full(len(own), lesson.least)
                found.append((self.rows[own], numbers, safer, riskier, leasts))
        if not found:
            return None
        pairs = EventPairs(*(np.concatenate(each, axis=-1) for each in zip(*found, strict=True)))
        pairs = pairs.where(_differ(pairs.safer, pairs.riskier))
        return pairs if len(pairs.rows) else None

    def answers(self, scorers: Mapping[str, Callable[[np.ndarray], np.ndarray]]) -> Table:
        """Return, for each event and scorer, the share of firms whose score moves the right way."""
        firms, table = np.arange(len(self.rows)), []
        today = self._features(firms)
        before = {title: score(today) for title, score in scorers.items()}
        for name in filter(self._allows, EVENTS):
            for size in TESTED_SIZES:
                after = self._features(firms, name, size)
                if not (is_moved := _differ(today, after)).any():
                    continue
                row = {"event": name, "size_share": size, "firms": int(is_moved.sum())}
                for title, score in scorers.items():
                    rises = (score(after) - before[title])[is_moved]
                    rises = rises[~np.isnan(rises)]
                    is_right = rises > 0 if _direction(name) > 0 else rises <= 0
                    row[f"{title}_right_share"] = float(is_right.mean()) if len(rises) else None
                table.append(row)
        return table

    @property
    def _is_insolvent(self) -> np.ndarray:
        """Return the mask of firms whose liabilities are at least as large as their assets.

        New debt lowers such a firm's liabilities over assets, so no curve can learn from that firm.
        """
        liabilities, assets = (
            self.items.get(n, np.nan) for n in ("total_liabilities", "total_assets")
        )
        return np.broadcast_to(liabilities >= assets, self.rows.shape)

    def _allows(self, event: str) -> bool:
        return ("sales" if event == SALES_ALONE else EVENTS[event].base) in self.items

    def _features(self, firms: np.ndarray, event: str | None = None, size: float = 0) -> np.ndarray:
        backend, changes = self.backend, dict[str, np.ndarray]()
        items = _rows_of(self.items, firms)
        if event == SALES_ALONE:
            changes = {"sales": items["sales"] - size * abs(items["sales"])}
        elif event:
            changes = after_event(items, event, size, self.reader.features.market.long_debt_weight)
        if not len(firms):
            return np.empty((len(self.reader.features.names), 0))
        read = {name: backend.asarray(each) for name, each in _rows_of(self.read, firms).items()}
        return backend.to_host(features_after(backend, self.reader, read, changes))


def teachable(
    pairs: EventPairs, signs: Mapping[int, int], knots: Mapping[int, np.ndarray]
) -> EventPairs:
    """Return the pairs of those events that features with these `signs` can see as bad news.

    To a model of liquidity alone, a new loan is only good news. Forcing that model's PD to rise
    would flatten its curves.
    """
    worse, better = np.zeros((2, len(pairs.rows)))
    for k, sign in signs.items():
        safer, riskier = (
            np.interp(side[k], knots[k], np.linspace(0, 1, len(knots[k])))
            for side in (pairs.safer, pairs.riskier)
        )
        fall = np.nan_to_num(sign * (safer - riskier))
        worse, better = worse + fall.clip(min=0), better - fall.clip(max=0)
    is_told = np.bincount(pairs.events, worse) > LEAST_BAD_NEWS * np.bincount(pairs.events, better)
    return pairs.where(is_told[pairs.events] & (worse > 0))


def evenly(rows: np.ndarray, most: int) -> np.ndarray:
    return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // most]


def _rows_of(columns: Mapping[str, np.ndarray], rows: np.ndarray) -> dict[str, np.ndarray]:
    """Return these `rows` of each column. A constant, such as one rate for all firms, is kept."""
    return {name: values[rows] if values.ndim else values for name, values in columns.items()}


def _direction(event: str) -> int:
    return EVENTS[event].direction if event in EVENTS else 1


def _differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return whether any feature that a firm has on both sides differs."""
    return (abs(first - second) > 0).any(axis=0)
