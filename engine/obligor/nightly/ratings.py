"""The ratings of a series of nights, as events for a transition matrix."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from obligor.book.overrides import day_number
from obligor.errors import InputError
from obligor.models.scale import ALMOST_SURE, Scale
from obligor.nightly.history import name_of, notes_on_method, published_nights, read_firms
from obligor.nightly.store import Night
from obligor.system.threads import in_order
from obligor.tables.batch import arrow_result
from obligor.transitions.events import Events
from obligor.transitions.snapshots import events_of_snapshots
from obligor_kernels.backend import usable_cores
from obligor_kernels.cpu.backend import HOST


def events_of_nights(
    home: Night, since: str | None, until: str | None, scale: Scale | None
) -> tuple[Events, list[str]]:
    """Return the published ratings, or with a `scale` the grades of the PDs, and notes on them."""
    nights = published_nights(home, since, until)
    manifests = [night.manifest() for night in nights]
    grades = scale.grades if scale else _shared_grades([each["grades"] for each in manifests])

    def snapshot(night: Night) -> tuple[int, pa.Table]:
        firms = read_firms(night, ["firm_id", "pd" if scale else "rating"])
        if scale:
            pd = firms["pd"].to_numpy()
            ratings = scale.ratings(HOST, np.minimum(pd, ALMOST_SURE), pd == 1)
            firms = firms.append_column("rating", arrow_result(ratings))
        return day_number(night.as_of), firms

    events = events_of_snapshots(in_order(snapshot, nights, usable_cores()), grades, name_of(home))
    return events, notes_on_method(manifests)


def _shared_grades(of_nights: Sequence[list[str]]) -> list[str]:
    """Return the grades that the nights share, or raise an error if their scales differ.

    A night lists a last grade for default only if it needs one, so that grade may be absent.
    """
    longest = max(of_nights, key=len)
    if any(grades not in (longest, longest[:-1]) for grades in of_nights):
        raise InputError(
            "The nights have different scales. Grade all their PDs on one with --scale, or choose "
            "nights with --since and --until."
        )
    return longest
