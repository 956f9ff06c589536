"""`obligor.validate`: how well any score ranks, and whether any PD is at the right level."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.errors import InputError, counted
from obligor.metrics.calibration_tests import brier, counts_between, grade_tests, hosmer_lemeshow
from obligor.metrics.delong import auroc_interval
from obligor.metrics.discrimination import Ranking
from obligor.metrics.stability import counts_by_decile, psi
from obligor.models.scale import read_scale
from obligor.tables.batch import Batch
from obligor.tables.columns import Columns
from obligor.tables.opening import PathLike, open_source
from obligor.tables.options import Reading, ReadOptions
from obligor.tables.sinks import check_outputs

MOST_GROUPS = 500


@dataclass
class Validation:
    """A measure that the rows cannot give is None, and a note says why."""

    input: str
    score: str
    target: str
    rows: int
    bad: int
    rate: float
    auroc: float | None
    auroc_interval: tuple[float, float] | None
    gini: float | None
    ks: float | None
    mean_pd: float | None
    brier: float | None
    psi: float | None
    cutoff: float | None
    f1: float | None
    confusion: dict[str, int] | None
    hosmer_lemeshow: dict[str, Any] | None
    grades: list[dict[str, Any]]
    by: list[dict[str, Any]]
    notes: list[str]
    ranking: Ranking = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "ranking"}


def validate(
    source: Any,
    *,
    score: str = "pd",
    target: str = "default",
    by: str | None = None,
    reference: Any = None,
    cutoff: float | None = None,
    higher_is_safer: bool = False,
    grade: str | None = None,
    scale: Any = "master",
    report: PathLike | None = None,
    **reading: Unpack[Reading],
) -> Validation:
    """Validate the `score` column of a path or a frame against its `target` column.

    The arguments are the options of `obligor validate`.
    """
    check_outputs([source, reference, scale], None, report)
    table = open_source(source, ReadOptions.of(reading))
    columns, sign = table.columns, -1 if higher_is_safer else 1
    if not grade and isinstance(scale, str) and scale == "master":
        grade = columns.find("rating")
    period = columns.time_column("--by") if by == "year" else by
    named = {"--score": score, "--target": target, "--by": period, "--grade": grade}
    batch = table.whole([columns.require(name, option) for option, name in named.items() if name])
    scores, labels = sign * _scores(columns, batch, score), columns.labels(batch, target)
    known = ~np.isnan(scores) & ~np.isnan(labels)
    if not known.any():
        raise InputError(f"No row of {table.label} has both {score} and {target}.")
    notes = table.notes
    if unknown := int((~known).sum()):
        notes.append(f"Left out {counted(unknown, 'row')} with no {score} or no {target}.")
    ranking = Ranking(scores[known], labels[known]) if unknown else Ranking(scores, labels)
    is_pd = not higher_is_safer and 0 <= ranking.lowest <= ranking.highest <= 1
    before = None if reference is None else sign * _reference(reference, table.options, score)
    notes += _score_notes(ranking, score, sign, is_pd)

    by_group = []
    for key, rows in (_groups(columns, batch, by, known) if by else {}).items():
        part = Ranking(scores[rows], labels[rows])
        by_group.append({str(by): key} | _measures(part, is_pd, before))
        if not part.defined:
            notes.append(f"No AUROC for {by} {key}, whose rows are all of one class.")
    grades = []
    if is_pd and grade:
        grades = _tests_of_given_grades(_groups(columns, batch, grade, known), scores, labels)
    elif is_pd:
        grading = read_scale(scale)
        grades = grade_tests(grading.grades, counts_between(ranking, grading.ceilings))
    result = Validation(
        input=table.label,
        score=score,
        target=target,
        **_measures(ranking, is_pd, before),
        **_decisions(ranking, None if cutoff is None else sign * cutoff, sign),
        hosmer_lemeshow=hosmer_lemeshow(ranking) if is_pd else None,
        grades=grades,
        by=by_group,
        notes=notes,
        ranking=ranking,
    )
    if report is not None:
        from obligor.report.validation_page import write_validation_page

        write_validation_page(Path(report), result, sign)
    return result


def _scores(columns: Columns, batch: Batch, score: str) -> np.ndarray:
    name = columns.require(score)
    return batch.numbers(name, columns.in_percent(name), stray=np.nan)


def _reference(source: Any, options: ReadOptions, score: str) -> np.ndarray:
    table = open_source(source, replace(options, one_of_several=True))
    batch = table.whole([table.columns.require(score, "--reference")])
    scores = _scores(table.columns, batch, score)
    if np.isnan(scores).all():
        raise InputError(f"No row of {table.label} has a {score}, so it cannot be the reference.")
    return scores[~np.isnan(scores)]


def _score_notes(ranking: Ranking, score: str, sign: int, is_pd: bool) -> list[str]:
    notes = []
    if not ranking.defined:
        notes.append("All rows are of one class, so there is no AUROC, Gini or KS.")
    elif ranking.auroc < 0.5:
        notes.append(
            "The AUROC is below 0.5. If a higher score means a safer firm, add --higher-is-safer."
        )
    if not is_pd:
        low, high = sorted((sign * ranking.lowest, sign * ranking.highest))
        notes.append(f"{score} runs from {low:.4g} to {high:.4g}, so it is not tested as a PD.")
        if sign > 0 and 0 <= low <= high <= 100:
            notes[-1] += f" If it is in percent, add --percent {score}."
    return notes


def _tests_of_given_grades(
    members: dict[Any, np.ndarray], pd: np.ndarray, labels: np.ndarray
) -> list[dict[str, Any]]:
    counts = [[len(rows), labels[rows].sum(), pd[rows].sum()] for rows in members.values()]
    return sorted(grade_tests(list(members), np.array(counts).T), key=lambda row: row["mean_pd"])


def _measures(ranking: Ranking, is_pd: bool, reference: np.ndarray | None) -> dict[str, Any]:
    rows, ranked = len(ranking.bad) + len(ranking.good), ranking.defined
    return {
        "rows": rows,
        "bad": len(ranking.bad),
        "rate": len(ranking.bad) / rows,
        "mean_pd": float(ranking.bad.sum() + ranking.good.sum()) / rows if is_pd else None,
        "auroc": ranking.auroc if ranked else None,
        "auroc_interval": auroc_interval(ranking),
        "gini": ranking.gini if ranked else None,
        "ks": ranking.ks if ranked else None,
        "brier": brier(ranking) if is_pd else None,
        "psi": None if reference is None else _psi(reference, ranking),
    }


def _psi(reference: np.ndarray, ranking: Ranking) -> float | None:
    return psi(*counts_by_decile(reference, np.r_[ranking.good, ranking.bad]))


def _decisions(ranking: Ranking, cutoff: float | None, sign: int) -> dict[str, Any]:
    """A firm at or beyond the cutoff is called bad. By default that is where KS is reached."""
    if cutoff is None and not ranking.defined:
        return {"cutoff": None, "f1": None, "confusion": None}
    cutoff = ranking.best_cutoff if cutoff is None else cutoff
    missed, passed = (
        int(np.searchsorted(scores, cutoff)) for scores in (ranking.bad, ranking.good)
    )
    caught, alarms = len(ranking.bad) - missed, len(ranking.good) - passed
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
        values = columns.texts(batch, name)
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
