"""Reading a scored panel, or a history of dated ratings, as rating events."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from obligor.book.keys import firm_and_day
from obligor.book.name_index import NameIndex
from obligor.columns.columns import Columns
from obligor.columns.source import Source
from obligor.errors import InputError
from obligor.models.scale import ALMOST_SURE, Scale, master_scale
from obligor.tables.batch import Batch, arrow_result
from obligor.transitions.events import Events, months_later
from obligor.transitions.states import States, read_states
from obligor.words import counted
from obligor_kernels.cpu.backend import HOST

Rows = Literal["snapshots", "changes"]

# In snapshots, at least this share of a firm's consecutive rows are on consecutive dates.
REGULAR = 0.8


class Read(NamedTuple):
    events: Events
    rows: Rows
    notes: list[str]


def read_events(
    source: Source, rows: Rows | None, scale: Scale | None, grades: Sequence[str]
) -> Read:
    columns, notes = source.columns, list[str]()
    columns.require("firm_id", "following firms over time")
    time = columns.time_column("following firms over time")
    wanted = ("firm_id", time, "rating", "pd", "default", "in_default")
    batch = source.whole(list(filter(None, map(columns.find, wanted))))
    if not len(batch):
        raise InputError(f"{source.label} has no rows. Export it again.")
    order, state = _states(columns, batch, scale, grades, notes)
    firm, dates = NameIndex([columns.texts(batch, "firm_id")]).codes, columns.dates(batch, time)
    if not (is_known := (firm >= 0) & ~np.isnat(dates)).any():
        raise InputError(f"No row of {source.label} has both a firm_id and a {time}. Fill them in.")
    if not is_known.all():
        notes.append(
            f"Left out {counted(int((~is_known).sum()), 'row')} with no firm_id or no {time}."
        )
    day = dates.view(np.int64)
    window = int(day[is_known].min()), int(day[is_known].max())
    stated = Events(firm.astype(np.int64), day, state, order, *window).at(is_known)
    events = _one_a_day(stated, notes)
    snapshots = np.unique(events.day)
    if rows is None:
        rows = "snapshots" if time == "year" or _is_regular(events, snapshots) else "changes"
        notes.append(_HOW_TAKEN[rows])
    if columns.find("default"):
        defaulting = stated.at(columns.labels(batch, "default")[is_known] == 1)
        events = _with_defaults(events, defaulting, notes)
    if rows == "snapshots":
        events = _with_absences(events, snapshots, has_labels=bool(columns.find("default")))
    return Read(events.within(None, None).changes_only(), rows, source.notes + notes)


_HOW_TAKEN = {
    "snapshots": "The rows are taken as snapshots, so a firm that the next date lacks counts as "
    "withdrawn. If a rating holds until the firm's next row, give --rows changes.",
    "changes": "The rows are taken as changes, so a rating holds until the firm's next row, or "
    "until the last date. If a firm that a date lacks has left, give --rows snapshots.",
}


def _states(
    columns: Columns, batch: Batch, scale: Scale | None, grades: Sequence[str], notes: list[str]
) -> States:
    if columns.find("pd") and (scale or not columns.find("rating")):
        if not scale:
            notes.append("There is no rating column, so the PDs are graded on the master scale.")
        scale, pd = scale or master_scale(), columns.bounded(batch, "pd", 1)
        ratings = arrow_result(scale.ratings(HOST, np.minimum(pd, ALMOST_SURE), pd == 1))
    elif columns.find("rating"):
        ratings = columns.texts(batch, "rating")
    else:
        raise columns.lacking(["rating"], "a transition matrix", " A pd column will do too.")
    found = read_states(ratings, grades or (scale.grades if scale else ()), columns.label)
    if columns.find("in_default"):
        found.codes[columns.labels(batch, "in_default") == 1] = len(found.grades)
    return found


def _one_a_day(events: Events, notes: list[str]) -> Events:
    """Keep the worst of a firm's ratings on each day, so that their order does not matter."""
    severity = np.where(events.state == events.withdrawn, -1, events.state)
    events = events.at(np.lexsort((severity, events.day, events.firm)))
    is_outranked = events.has_successor & (np.diff(events.day, append=0) == 0)
    differs = is_outranked & (np.diff(events.state, append=0) != 0)
    if differing := len(np.unique(firm_and_day(events.firm, events.day)[differs])):
        notes.append(
            f"In {counted(differing, 'case')} a firm has different ratings on one date, and the "
            "worst counts."
        )
    return events.at(~is_outranked)


def _is_regular(events: Events, snapshots: np.ndarray) -> bool:
    """Return whether the firms share their dates, and have a row even if nothing has changed."""
    followed = events.has_successor[:-1]
    is_next = np.diff(snapshots.searchsorted(events.day))[followed] == 1
    repeats = np.diff(events.state)[followed] == 0
    return bool(repeats.any() and is_next.mean() >= REGULAR)


def _with_defaults(events: Events, defaulting: Events, notes: list[str]) -> Events:
    """Add a default one year after each of the `defaulting` events.

    A label of 1 says only that the firm defaults within a year.
    """
    day = months_later(defaulting.day, 12)
    if late := int((day > events.last_day).sum()):
        notes.append(
            f"Left out {counted(late, 'default')} of the last year. The firms that survived that "
            "year have no later rating and cannot be counted, so counting the defaults alone "
            "would overstate the default rates."
        )
    return _one_a_day(_joined(events, defaulting.firm, day, events.default), [])


def _with_absences(events: Events, snapshots: np.ndarray, *, has_labels: bool) -> Events:
    """Add a withdrawal wherever a rated firm is missing from the next snapshot.

    A firm whose label foretells its default is not withdrawn until then.
    """
    next_snapshot = np.append(snapshots, -1)[snapshots.searchsorted(events.day, "right")]
    is_seen = events.has_successor & (np.roll(events.day, -1) <= next_snapshot)
    is_next_default = events.has_successor & (np.roll(events.state, -1) == events.default)
    is_soon = np.roll(events.day, -1) <= months_later(events.day, 12)
    leaves = (events.state < events.default) & (events.day < events.last_day)
    gone = events.at(leaves & ~is_seen & ~(has_labels & is_next_default & is_soon))
    return _joined(events, gone.firm, gone.day + 1, events.withdrawn).sorted()


def _joined(events: Events, firm: np.ndarray, day: np.ndarray, state: int) -> Events:
    return replace(
        events,
        firm=np.concatenate([events.firm, firm]),
        day=np.concatenate([events.day, day]),
        state=np.concatenate([events.state, np.full(len(firm), state, events.state.dtype)]),
    )
