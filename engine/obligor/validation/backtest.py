"""A score held against what became of the firms."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from obligor.columns.source import Source, options_of
from obligor.metrics.calibration_tests import brier, hosmer_lemeshow, skill_of
from obligor.metrics.delong import auroc_interval
from obligor.metrics.discrimination import Discrimination
from obligor.metrics.stability import counts_by_decile, psi
from obligor.models.scale import read_scale
from obligor.validation.backtest_input import (
    BacktestOptions,
    read_batch,
    read_groups,
    read_outcomes,
    read_reference,
    read_scores,
    read_years,
    score_column,
)
from obligor.validation.backtest_result import Validation
from obligor.validation.levels import Levels
from obligor.validation.verdict import verdict_of


def backtest(table: Source, options: BacktestOptions) -> Validation:
    columns, sign, notes = table.columns, options.sign, list[str]()
    score = score_column(columns, options, notes)
    target, by, grade = options.target, options.by, options.grade
    if not grade and isinstance(options.scale, str) and options.scale == "master":
        grade = columns.find("rating")
    batch = read_batch(table, replace(options, score=score, grade=grade))
    scores, are_ratings = read_scores(columns, batch, score, options, options_of(table))
    scores = sign * scores
    years = read_years(columns, batch, options, notes)
    labels, known = read_outcomes(
        columns, batch, scores, years, replace(options, score=score), notes
    )
    if not known.all():
        scores, labels = scores[known], labels[known]
    discrimination = Discrimination(scores, labels)
    are_fractions = 0 <= discrimination.lowest <= discrimination.highest <= 1
    is_pd = are_fractions and not (options.higher_is_safer or are_ratings)
    before = (
        None
        if options.reference is None
        else sign * read_reference(options, options_of(table), score)
    )
    notes += _score_notes(discrimination, score, sign, is_pd, are_ratings)

    by_group = []
    for key, rows in (read_groups(columns, batch, by, known) if by else {}).items():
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
            "grades": levels.by_given_grades(read_groups(columns, batch, grade, known))
            if grade
            else levels.by_scale(read_scale(options.scale, options_of(table)), discrimination),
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


def _score_notes(
    discrimination: Discrimination, score: str, sign: int, is_pd: bool, are_ratings: bool
) -> list[str]:
    notes = []
    if not discrimination.defined:
        notes.append("All rows are of one class, so there is no AUROC, Gini or KS.")
    elif discrimination.auroc < 0.5 and not are_ratings:
        notes.append(
            "The AUROC is below 0.5. If a higher score means a safer firm, add --higher-is-safer."
        )
    if are_ratings:
        notes.append(
            f"{score} holds ratings. They are ranked from 1 for the safest of their scale, and a "
            "cutoff is such a rank."
        )
    elif not is_pd:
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
