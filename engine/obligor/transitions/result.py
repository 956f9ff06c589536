"""Transition matrices, as a result that can be printed and written."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from obligor.errors import InputError
from obligor.transitions.estimators import Estimate, by_cohort, by_duration, cohort_starts
from obligor.transitions.events import Events, in_years
from obligor.words import counted, some_of

MATRICES = ("probability", "low", "high", "counts")
FEW_FIRMS = 20  # a grade with fewer firms (cohort) or firm-years (duration) gets a warning


@dataclass
class Migration:
    """The result of `migrate`: rating transition matrices by the cohort and duration methods.

    Attributes:
        input: The name of the input.
        grades: The grades that occur, from the safest. Each matrix has a row for each grade.
        states: The columns of each matrix: the grades, followed by default.
        horizon: The years that the probabilities are for.
        level: The confidence level of the intervals.
        firms: The number of firms that have a rating.
        start: The first day of the window in which the firms were watched.
        end: The last day of that window.
        cohort: The matrices `probability`, `low`, `high` and `counts`, and for each grade the firms
            `at_risk` and those `withdrawn`. None if the window is shorter than the horizon.
        duration: The same entries as in `cohort`, by the duration method, and the `generator`. Here
            `at_risk` is in years. A grade that no firm had has None throughout its row.
        notes: What was left out, assumed or doubtful.

    Examples:
        >>> obligor.migrate("obligor-demo/nights").states[-1]
        'D'
    """

    input: str
    grades: list[str]
    states: list[str]
    horizon: float
    level: float
    firms: int
    start: str
    end: str
    cohort: dict[str, Any] | None
    duration: dict[str, Any] | None
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return dict(vars(self))

    @property
    def methods(self) -> dict[str, dict[str, Any]]:
        """Return the estimates that were made, keyed by the name of their method."""
        found = {"cohort": self.cohort, "duration": self.duration}
        return {name: estimate for name, estimate in found.items() if estimate}

    def table(self) -> pa.Table:
        """Return the matrices as one table, one below the other.

        Returns:
            What `migrate` writes to its output: the `method`, the `figure`, the grade that firms
            come `from`, and a column for each state that they go to.
        """
        names = ["method", "figure", "from", *self.states, "at_risk", "withdrawn"]
        rows = [
            (method, figure, grade, *row, estimate["at_risk"][k], estimate["withdrawn"][k])
            for method, estimate in self.methods.items()
            for figure in (*MATRICES, "generator")
            for k, (grade, row) in enumerate(
                zip(self.grades, estimate.get(figure, ()), strict=False)
            )
        ]
        types = [pa.string()] * 3 + [pa.float64()] * (len(self.states) + 1) + [pa.int64()]
        return pa.table(list(map(pa.array, zip(*rows, strict=True), types)), names)


def migration_of(
    events: Events,
    label: str,
    method: str,
    horizon: float,
    level: float,
    seed: int,
    notes: list[str],
) -> Migration:
    start, end = (str(np.datetime64(day, "D")) for day in (events.first_day, events.last_day))
    if events.last_day <= events.first_day or not len(events.firm):
        raise InputError(
            f"{label} has no time from {start} to {end} in which a rating could move. Give ratings "
            "of at least two dates, or a wider --since and --until."
        )
    cohort = by_cohort(events, horizon, level) if method != "duration" else None
    years = float(np.diff(in_years(np.array([events.first_day, events.last_day])))[0])
    too_short = f"The ratings span {years:.2g} years, which is less than the horizon of {horizon:g}"
    if method == "cohort" and not cohort:
        raise InputError(f"{too_short}. Give a shorter --horizon, or --method duration.")
    found: dict[str, Any] = {"cohort": cohort and _as_lists(cohort._asdict()), "duration": None}
    if method != "cohort":
        duration, generator = by_duration(events, horizon, level, seed)
        found["duration"] = _as_lists(duration._asdict() | {"generator": generator})
    if cohort:
        edges = cohort_starts(events, horizon)
        if edges[-1] < events.last_day:
            notes.append(
                f"The last cohort ends on {np.datetime64(int(edges[-1]), 'D')}, as the rest is too "
                "short for another."
            )
    elif years < horizon:
        notes.append(
            f"{too_short}. No cohort is that long, and the duration method carries the rates of "
            "that time on. A grade that flickers from night to night makes those rates too high."
        )
    notes += _doubts(events, cohort or duration)
    default = "D (in default)" if "D" in events.grades else "D"
    return Migration(
        input=label,
        grades=list(events.grades),
        states=[*events.grades, default],
        horizon=horizon,
        level=level,
        firms=len(np.unique(events.firm[events.state < events.default])),
        start=start,
        end=end,
        notes=notes,
        **found,
    )


def _as_lists(arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Return the arrays as nested lists, with None for NaN, which JSON lacks."""
    return {name: np.ma.masked_invalid(each).tolist() for name, each in arrays.items()}


def _doubts(events: Events, estimate: Estimate) -> list[str]:
    notes, then = [], np.roll(events.state, -1)
    was_default, was_withdrawn = (
        events.has_successor & (events.state == s) for s in (events.default, events.withdrawn)
    )
    if never := len(np.unique(events.firm)) - len(
        np.unique(events.firm[events.state < events.default])
    ):
        notes.append(f"Left out {counted(never, 'firm')} with no grade but default or withdrawn.")
    if unseen := int((was_withdrawn & (then == events.default)).sum()):
        notes.append(
            f"Left out {counted(unseen, 'default')} of firms whose rating had been withdrawn."
        )
    if cured := int((was_default & (then < events.default)).sum()):
        notes.append(
            f"In {counted(cured, 'case')} a firm is rated again after its default. The default "
            "counts, and the firm then starts anew."
        )
    if thin := [
        grade
        for grade, size in zip(events.grades, estimate.at_risk, strict=True)
        if size < FEW_FIRMS
    ]:
        notes.append(
            f"Few firms had {some_of(thin, 8)}, so those rows say little: see the intervals."
        )
    if not (events.state == events.default).any():
        notes.append(
            "No firm defaults. If some did, give them the rating D, or add a default or in_default "
            "column; otherwise they count as withdrawn."
        )
    return notes
