"""A score held against what became of the firms."""

import contextlib
import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.errors import InputError
from obligor.metrics.calibration_tests import brier, hosmer_lemeshow, skill_of
from obligor.metrics.delong import auroc_interval
from obligor.metrics.discrimination import Discrimination
from obligor.metrics.level_tests import USUAL_CORRELATION
from obligor.metrics.stability import counts_by_decile, psi
from obligor.models.scale import read_scale
from obligor.scoring.rater import pd_column
from obligor.tables.batch import Batch
from obligor.tables.columns import Columns
from obligor.tables.opening import open_source
from obligor.tables.options import ReadOptions
from obligor.tables.source import Source
from obligor.training.fates import LEFT, fates_of
from obligor.training.ordering import firm_ranks
from obligor.validation.backtest_result import Validation
from obligor.validation.levels import Levels
from obligor.validation.verdict import verdict_of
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

    def __post_init__(self) -> None:
        if self.horizon not in range(1, 101):
            raise InputError(f"--horizon is a whole number of years such as 5, not {self.horizon}.")
        if not 0 <= self.correlation < 1:
            raise InputError(f"--correlation is a fraction such as 0.12, not {self.correlation}.")

    @property
    def sign(self) -> int:
        """What the score is multiplied by for higher to be riskier."""
        return -1 if self.higher_is_safer else 1


def backtest(table: Source, options: BacktestOptions) -> Validation:
    columns, sign, notes = table.columns, options.sign, list[str]()
    score, target, by, grade = (
        _score_column(columns, options, notes),
        options.target,
        options.by,
        options.grade,
    )
    if not grade and isinstance(options.scale, str) and options.scale == "master":
        grade = columns.find("rating")
    batch = _read(table, replace(options, score=score, grade=grade))
    scores, years = sign * _scores(columns, batch, score), _years(columns, batch, options, notes)
    labels, known = _outcomes(columns, batch, scores, years, replace(options, score=score), notes)
    if not known.all():
        scores, labels = scores[known], labels[known]
    discrimination = Discrimination(scores, labels)
    is_pd = (
        not options.higher_is_safer and 0 <= discrimination.lowest <= discrimination.highest <= 1
    )
    before = (
        None
        if options.reference is None
        else sign * _reference(options.reference, table.options, score)
    )
    notes += _score_notes(discrimination, score, sign, is_pd)

    by_group = []
    for key, rows in (_groups(columns, batch, by, known) if by else {}).items():
        part = Discrimination(scores[rows], labels[rows])
        by_group.append({str(by): key} | _measures(part, is_pd, before))
        if not part.defined:
            notes.append(f"No AUROC for {by} {key}, whose rows are all of one class.")
    on_level: dict[str, Any] = {"grades": [], "hosmer_lemeshow": None}
    if is_pd:
        years = None if years is None else years[known]
        levels = Levels(scores, labels, years, options.correlation, options.horizon > 1)
        on_level = {
            "level": levels.whole(),
            "years": levels.by_year(),
            "grades": levels.by_given_grades(_groups(columns, batch, grade, known))
            if grade
            else levels.by_scale(read_scale(options.scale, table.options), discrimination),
            "hosmer_lemeshow": hosmer_lemeshow(discrimination),
        }
    result = Validation(
        input=table.label,
        score=score,
        target=target,
        horizon=options.horizon,
        correlation=options.correlation,
        **_measures(discrimination, is_pd, before),
        **_decisions(
            discrimination, None if options.cutoff is None else sign * options.cutoff, sign
        ),
        **on_level,
        by=by_group,
        notes=table.notes + notes,
        discrimination=discrimination,
    )
    return replace(result, verdict=verdict_of(result))


def _score_column(columns: Columns, options: BacktestOptions, notes: list[str]) -> str:
    score, longer = options.score, pd_column(options.horizon)
    if score == "pd" != longer and columns.find(longer):
        return longer
    if score == "pd" != longer:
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


def _read(table: Source, options: BacktestOptions) -> Batch:
    columns = table.columns
    period = columns.time_column("--by") if options.by == "year" else options.by
    named = {
        "--score": options.score,
        "--target": options.target,
        "--by": period,
        "--grade": options.grade,
    }
    wanted = [columns.require(name, option) for option, name in named.items() if name]
    if options.horizon > 1:
        wanted += [
            columns.require(n, "--horizon") for n in ("firm_id", columns.time_column("--horizon"))
        ]
    with contextlib.suppress(InputError):
        wanted.append(columns.require(columns.time_column("")))
    return table.whole(wanted)


def _years(
    columns: Columns, batch: Batch, options: BacktestOptions, notes: list[str]
) -> np.ndarray | None:
    try:
        years = columns.years(batch) if columns.find("year") or columns.find("date") else None
    except InputError as error:
        if options.horizon > 1:
            raise
        notes.append(f"The years are not told apart. {error}")
        return None
    return years


def _outcomes(
    columns: Columns,
    batch: Batch,
    scores: np.ndarray,
    years: np.ndarray | None,
    options: BacktestOptions,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """The labels over the horizon, and which rows have one and a score."""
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
    if horizon == 1 or years is None:
        return labels, known
    fates = fates_of(firm_ranks(columns.texts(batch, "firm_id")), years, labels)
    labels = fates.default_within(horizon)
    if not (followed := known & ~np.isnan(labels)).any():
        raise InputError(
            f"{columns.label} follows no scored firm for {horizon} years. Give a panel of "
            "firm-years that is at least so long, or a shorter --horizon."
        )
    left = int((followed & (fates.end == LEFT) & (fates.survived < horizon)).sum())
    notes.append(
        f"Left out {counted(int((known & ~followed).sum()), 'row')} that the panel does not follow "
        f"for {horizon} years. In {counted(left, 'row')} the firm leaves sooner without a default, "
        "which counts as none."
    )
    return labels, followed


def _scores(columns: Columns, batch: Batch, score: str) -> np.ndarray:
    name = columns.require(score)
    in_percent, factor = columns.units.in_percent(name), columns.units.factor(name)
    scores = batch.numbers(name, in_percent, stray=np.nan)
    return scores if in_percent or factor == 1 else scores / float(1 / factor)


def _reference(source: Any, options: ReadOptions, score: str) -> np.ndarray:
    table = open_source(source, replace(options, one_of_several=True))
    batch = table.whole([table.columns.require(score, "--reference")])
    scores = _scores(table.columns, batch, score)
    if np.isnan(scores).all():
        raise InputError(f"No row of {table.label} has a {score}, so it cannot be the reference.")
    return scores[~np.isnan(scores)]


def _score_notes(discrimination: Discrimination, score: str, sign: int, is_pd: bool) -> list[str]:
    notes = []
    if not discrimination.defined:
        notes.append("All rows are of one class, so there is no AUROC, Gini or KS.")
    elif discrimination.auroc < 0.5:
        notes.append(
            "The AUROC is below 0.5. If a higher score means a safer firm, add --higher-is-safer."
        )
    if not is_pd:
        low, high = sorted((sign * discrimination.lowest, sign * discrimination.highest))
        notes.append(f"{score} runs from {low:.4g} to {high:.4g}, so it is not tested as a PD.")
        if sign > 0 and 0 <= low <= high <= 100:
            notes[-1] += f" If it is in percent, add --percent {score}."
    return notes


def _measures(
    discrimination: Discrimination, is_pd: bool, reference: np.ndarray | None
) -> dict[str, Any]:
    rows, ranked = len(discrimination.bad) + len(discrimination.good), discrimination.defined
    error = brier(discrimination) if is_pd else None
    return {
        "rows": rows,
        "bad": len(discrimination.bad),
        "rate": len(discrimination.bad) / rows,
        "mean_pd": float(discrimination.bad.sum() + discrimination.good.sum()) / rows
        if is_pd
        else None,
        "auroc": discrimination.auroc if ranked else None,
        "auroc_interval": auroc_interval(discrimination),
        "gini": discrimination.gini if ranked else None,
        "ks": discrimination.ks if ranked else None,
        "brier": error,
        "brier_skill": skill_of(error, len(discrimination.bad) / rows)
        if error is not None and ranked
        else None,
        "psi": None if reference is None else _psi(reference, discrimination),
    }


def _psi(reference: np.ndarray, discrimination: Discrimination) -> float | None:
    return psi(*counts_by_decile(reference, np.r_[discrimination.good, discrimination.bad]))


def _decisions(discrimination: Discrimination, cutoff: float | None, sign: int) -> dict[str, Any]:
    """A firm at or beyond the cutoff is called bad. By default that is where KS is reached."""
    if cutoff is None and not discrimination.defined:
        return {"cutoff": None, "f1": None, "confusion": None}
    cutoff = discrimination.best_cutoff if cutoff is None else cutoff
    missed, passed = (
        int(np.searchsorted(scores, cutoff)) for scores in (discrimination.bad, discrimination.good)
    )
    caught, alarms = len(discrimination.bad) - missed, len(discrimination.good) - passed
    return {
        "cutoff": sign * cutoff if math.isfinite(cutoff) else None,
        "f1": 2 * caught / (2 * caught + missed + alarms) if caught else 0.0,
        "confusion": {
            "true_positive": caught,
            "false_negative": missed,
            "false_positive": alarms,
            "true_negative": passed,
        },
    }


def _groups(columns: Columns, batch: Batch, name: str, known: np.ndarray) -> dict[Any, np.ndarray]:
    """For each value of a column, in their order, its places among the known rows."""
    if name == "year":
        values = pa.array(columns.years(batch), from_pandas=True).cast(pa.int64())
    else:
        values = columns.groups(batch, name)
    encoded = pc.dictionary_encode(values.filter(known), null_encoding="encode")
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
