"""A score held against what became of the firms."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.errors import InputError
from obligor.metrics.calibration_tests import brier, counts_between, grade_tests, hosmer_lemeshow
from obligor.metrics.delong import auroc_interval
from obligor.metrics.discrimination import Discrimination
from obligor.metrics.stability import counts_by_decile, psi
from obligor.models.scale import read_scale
from obligor.tables.batch import Batch
from obligor.tables.columns import Columns
from obligor.tables.opening import open_source
from obligor.tables.options import ReadOptions
from obligor.tables.source import Source
from obligor.validation.backtest_result import Validation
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

    @property
    def sign(self) -> int:
        """What the score is multiplied by for higher to be riskier."""
        return -1 if self.higher_is_safer else 1


def backtest(table: Source, options: BacktestOptions) -> Validation:
    columns, sign = table.columns, options.sign
    score, target, by, grade = options.score, options.target, options.by, options.grade
    if not grade and isinstance(options.scale, str) and options.scale == "master":
        grade = columns.find("rating")
    period = columns.time_column("--by") if by == "year" else by
    named = {"--score": score, "--target": target, "--by": period, "--grade": grade}
    batch = table.whole([columns.require(name, option) for option, name in named.items() if name])
    scores, labels = sign * _scores(columns, batch, score), columns.labels(batch, target)
    known = ~np.isnan(scores) & ~np.isnan(labels)
    if not known.any():
        raise InputError(f"No row of {table.label} has both {score} and {target}.")
    notes: list[str] = []
    if unknown := int((~known).sum()):
        notes.append(f"Left out {counted(unknown, 'row')} with no {score} or no {target}.")
    discrimination = (
        Discrimination(scores[known], labels[known]) if unknown else Discrimination(scores, labels)
    )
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
    grades = []
    if is_pd and grade:
        grades = _tests_of_given_grades(_groups(columns, batch, grade, known), scores, labels)
    elif is_pd:
        grading = read_scale(options.scale, table.options)
        grades = grade_tests(grading.grades, counts_between(discrimination, grading.ceilings))
    return Validation(
        input=table.label,
        score=score,
        target=target,
        **_measures(discrimination, is_pd, before),
        **_decisions(
            discrimination, None if options.cutoff is None else sign * options.cutoff, sign
        ),
        hosmer_lemeshow=hosmer_lemeshow(discrimination) if is_pd else None,
        grades=grades,
        by=by_group,
        notes=table.notes + notes,
        discrimination=discrimination,
    )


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


def _tests_of_given_grades(
    members: dict[Any, np.ndarray], pd: np.ndarray, labels: np.ndarray
) -> list[dict[str, Any]]:
    counts = [[len(rows), labels[rows].sum(), pd[rows].sum()] for rows in members.values()]
    return sorted(grade_tests(list(members), np.array(counts).T), key=lambda row: row["mean_pd"])


def _measures(
    discrimination: Discrimination, is_pd: bool, reference: np.ndarray | None
) -> dict[str, Any]:
    rows, ranked = len(discrimination.bad) + len(discrimination.good), discrimination.defined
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
        "brier": brier(discrimination) if is_pd else None,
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
    """The known rows of each value of a column, in the order of the values."""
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
    by_value = np.flatnonzero(known)[np.argsort(codes, kind="stable")]
    rows = np.split(by_value, np.cumsum(np.bincount(codes))[:-1])
    keys = encoded.dictionary.to_pylist()
    return {
        "(none)" if keys[k] is None else keys[k]: rows[k]
        for k in pc.sort_indices(encoded.dictionary).to_pylist()
    }
