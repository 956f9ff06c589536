"""Rating events from a series of snapshots, holding only the changes in memory."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.transitions.events import Events
from obligor.transitions.states import read_states


def events_of_snapshots(
    snapshots: Iterable[tuple[int, pa.Table]], own: Sequence[str], label: str
) -> Events:
    """Return the rating events that a series of snapshots shows.

    Each snapshot is a day and a table with the `firm_id` and `rating` of each firm. `own` is the
    order of the user's grades, if any.
    """
    names, ratings = pa.array([], pa.string()), pa.array([None], pa.string())
    current, days = np.zeros(0, np.int32), list[int]()  # 0 is no rating
    changes: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    for day, firms in snapshots:
        names, firm = _among(names, firms["firm_id"].combine_chunks())
        ratings, rating = _among(ratings, firms["rating"].combine_chunks())
        before, current = (
            np.pad(current, (0, len(names) - len(current))),
            np.zeros(len(names), np.int32),
        )
        current[firm] = rating
        changed = np.flatnonzero(current != before)
        when = np.where(current[changed] == 0, days[-1] + 1 if days else day, day)
        changes.append((changed, when, current[changed]))
        days.append(day)
    grades, states = read_states(ratings, own, label)
    firm, when, rating = map(np.concatenate, zip(*changes, strict=True))
    return Events(firm, when, states[rating], grades, days[0], days[-1]).sorted().changes_only()


def _among(known: pa.Array, values: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Return the known values with the new ones after them, and each value's position there."""
    if values.equals(known):  # one night often has the same firms as the last
        return known, np.arange(len(known))
    positions = np.array(pc.index_in(values, known).fill_null(-1))
    new = values.filter(positions < 0).dictionary_encode()
    positions[positions < 0] = len(known) + np.asarray(new.indices)
    return pa.concat_arrays([known, new.dictionary]), positions
