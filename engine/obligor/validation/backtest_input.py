"""The scores, outcomes and groups that a validation reads."""

import contextlib
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.book.overrides import MODEL_PD
from obligor.book.rater import pd_column
from obligor.columns.columns import Columns
from obligor.columns.options import ReadOptions
from obligor.columns.source import Source
from obligor.errors import InputError
from obligor.metrics.level_tests import USUAL_CORRELATION
from obligor.models.ratings import rating_ranks
from obligor.models.scale import is_named_scale, read_scale
from obligor.tables.batch import Batch
from obligor.tables.opening import open_source
from obligor.training.event_history import LEFT, event_history
from obligor.training.timeline import TIMELINE_COLUMNS, Timeline, years_named
from obligor.words import counted

MOST_GROUPS = 500


@dataclass(frozen=True)
class BacktestOptions:
    score: str
    target: str
    by: str | None
    reference: Any
    cutoff: float | None
    higher_is_safer: bool
    grade: str | None
    scale: Any
    horizon: int = 1
    correlation: float = USUAL_CORRELATION
    size: str | None = None
    obligors: str | None = None
    overrides: Any = None

    def __post_init__(self) -> None:
        if self.horizon not in range(1, 101):
            raise InputError(f"--horizon is a whole number of years such as 5, not {self.horizon}.")
        if not 0 <= self.correlation < 1:
            raise InputError(f"--correlation is a fraction such as 0.12, not {self.correlation}.")

    @property
    def follows_firms(self) -> bool:
        """Return whether the labels come from each firm's later rows.

        Counts of obligors and defaults already cover the horizon.
        """
        return self.horizon > 1 and not self.obligors

    @property
    def sign(self) -> int:
        """Return the factor, 1 or -1, that makes a higher score mean a riskier firm."""
        return -1 if self.higher_is_safer else 1


def score_column(columns: Columns, options: BacktestOptions, notes: list[str]) -> str:
    score, longer = options.score, pd_column(options.horizon)
    wants_longer_pd = score == "pd" and longer != "pd"
    if wants_longer_pd:
        if columns.find(longer):
            return longer
        notes.append(
            f"There is no {longer}, so pd is taken as the PD over {options.horizon} years."
        )
    named = re.fullmatch(r"pd_(\d+)y", score)
    if named and int(named[1]) != options.horizon and options.target == "default":
        notes.append(
            f"{score} is judged over {counted(options.horizon, 'year')}. Did you mean --horizon "
            f"{named[1]}?"
        )
    return score


def read_batch(table: Source, options: BacktestOptions) -> Batch:
    columns = table.columns
    period = columns.time_column("--by") if options.by == "year" else options.by
    named = {
        "--score": options.score,
        "--target": options.target,
        "--by": period,
        "--grade": options.grade,
        "--size": options.size,
        "--obligors": options.obligors,
    }
    wanted = [columns.require(name, option) for option, name in named.items() if name]
    if options.follows_firms:
        wanted += [
            columns.require(n, "--horizon") for n in ("firm_id", columns.time_column("--horizon"))
        ]
    for ours in (*TIMELINE_COLUMNS, MODEL_PD):
        with contextlib.suppress(InputError):
            wanted.append(columns.require(ours))
    return table.whole(wanted)


def read_years(
    columns: Columns, batch: Batch, options: BacktestOptions, notes: list[str]
) -> np.ndarray | None:
    try:
        years = columns.years(batch) if columns.find("year") or columns.find("date") else None
    except InputError as error:
        if options.follows_firms:
            raise
        notes.append(
            f"The results are not broken down by year, because the years could not be read. {error}"
        )
        return None
    return years


def read_outcomes(
    columns: Columns,
    batch: Batch,
    scores: np.ndarray,
    years: np.ndarray | None,
    options: BacktestOptions,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels over the horizon, and the mask of rows that have a label and a score."""
    labels, horizon = columns.labels(batch, options.target), options.horizon
    known = ~np.isnan(scores) & ~np.isnan(labels)
    if not known.any():
        raise InputError(
            f"No row of {columns.label} has both {options.score} and {options.target}."
        )
    if unknown := int((~known).sum()):
        notes.append(
            f"Left out {counted(unknown, 'row')} with no {options.score} or no {options.target}."
        )
    if years is None:
        return labels, known
    timeline = Timeline(columns, batch)
    # Without --horizon, a score such as pd_2y may come with a label that spans as many years.
    span = years_named(columns.require(options.target), options.score if horizon == 1 else "")
    repeats = timeline.repeated_defaults(labels, span, notes)
    if not (known := known & ~repeats).any():
        raise InputError(f"{columns.label} has no scored row to judge. {notes[-1]}")
    if horizon == 1:
        return labels, known
    times = np.where(repeats, np.nan, timeline.times(years, labels, notes))
    events = event_history(timeline.firms, times, labels)
    labels = events.default_within(horizon)
    if not (followed := known & ~np.isnan(labels)).any():
        raise InputError(
            f"{columns.label} follows no scored firm for {horizon} years. Give a panel of "
            "firm-years that is at least so long, or a shorter --horizon. If a column already says "
            f"who defaulted within {horizon} years, leave out --horizon, and give that column as "
            f"--target together with --score pd_{horizon}y."
        )
    left = int((followed & (events.end == LEFT) & (events.survived < horizon)).sum())
    notes.append(
        f"Left out {counted(int((known & ~followed).sum()), 'row')} that the panel does not follow "
        f"for {horizon} years. In {counted(left, 'row')} the firm leaves sooner without a default, "
        "which counts as none."
    )
    return labels, followed


def read_scores(
    columns: Columns, batch: Batch, score: str, options: BacktestOptions, reading: ReadOptions
) -> tuple[np.ndarray, bool]:
    """Return the scores, and whether they are the ranks of ratings in a column of words."""
    name = columns.require(score)
    in_percent, factor = columns.units.in_percent(name), columns.units.factor(name)
    scores = batch.numbers(name, in_percent, instead=np.nan)
    if not (np.isnan(scores).all() and np.isinf(batch.numbers(name, in_percent)).any()):
        return scores if in_percent or factor == 1 else scores / float(1 / factor), False
    texts = columns.texts(batch, name)
    if texts.null_count == len(texts):  # a file's reader keeps no words in a column of amounts
        raise InputError(
            f"{name} in {columns.label} holds words and no numbers. If they are ratings, name "
            "the column rating, and give --score rating."
        )
    grades = () if is_named_scale(options.scale) else read_scale(options.scale, reading).grades
    ranks = rating_ranks(texts, name, grades)
    if options.higher_is_safer:
        raise InputError(
            f"{name} holds ratings, whose order is known. Leave out --higher-is-safer."
        )
    return ranks, True


def read_reference(options: BacktestOptions, reading: ReadOptions, score: str) -> np.ndarray:
    table = open_source(options.reference, replace(reading, one_of_several=True))
    batch = table.whole([table.columns.require(score, "--reference")])
    scores, _ = read_scores(table.columns, batch, score, options, reading)
    if np.isnan(scores).all():
        raise InputError(f"No row of {table.label} has a {score}, so it cannot be the reference.")
    return scores[~np.isnan(scores)]


def read_groups(
    columns: Columns, batch: Batch, name: str, known: np.ndarray
) -> dict[Any, np.ndarray]:
    """Return, for each value of a column in sorted order, its positions among the rows `known`."""
    if name == "year":
        values = pa.array(columns.years(batch), from_pandas=True).cast(pa.int64())
    else:
        values = columns.groups(batch, name)
    encoded = pc.dictionary_encode(values.take(known), null_encoding="encode")
    if len(encoded.dictionary) > MOST_GROUPS:
        raise InputError(
            f"{name} has {len(encoded.dictionary):,} values, and {MOST_GROUPS} is the limit. "
            "Group them first."
        )
    codes = np.asarray(encoded.indices).astype(np.uint16)
    by_value = np.argsort(codes, kind="stable")
    rows = np.split(by_value, np.cumsum(np.bincount(codes))[:-1])
    keys = encoded.dictionary.to_pylist()
    return {
        "(none)" if keys[k] is None else keys[k]: rows[k]
        for k in pc.sort_indices(encoded.dictionary).to_pylist()
    }
