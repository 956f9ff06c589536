"""Validating a score against the defaults that followed."""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from obligor.columns.columns import Columns
from obligor.columns.source import Source, options_of
from obligor.errors import InputError
from obligor.metrics.calibration_tests import brier, hosmer_lemeshow, skill_of
from obligor.metrics.delong import auroc_interval
from obligor.metrics.discrimination import Discrimination
from obligor.metrics.slope import calibration_slope
from obligor.metrics.stability import counts_by_decile, psi
from obligor.models.ratings import rating_pds
from obligor.models.scale import is_named_scale, read_scale
from obligor.tables.batch import Batch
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
from obligor.validation.counts import read_obligors, with_count_columns
from obligor.validation.levels import Levels
from obligor.validation.overrides import judged_both_ways, with_overrides
from obligor.validation.sizes import Bands, size_bands
from obligor.validation.verdict import verdict_of

_OF_A_BAND = ("rows", "bad", "mean_pd", "rate", "auroc", "brier_skill", "slope", "slope_interval")


def backtest(table: Source, options: BacktestOptions) -> Validation:
    columns, sign, notes = table.columns, options.sign, list[str]()
    options = _with_columns(columns, options, notes)
    score, target, by, grade = options.score, options.target, options.by, options.grade
    batch = read_batch(table, options)
    if options.obligors and score == grade:
        scores, are_ratings = _pds_of_grades(table, batch, options, notes), False
    else:
        scores, are_ratings = read_scores(columns, batch, score, options, options_of(table))
    scores, model_pd = with_overrides(table, batch, scores, options, notes)
    if options.overrides is not None and grade == columns.find("rating"):
        grade = None  # those ratings are from before the overrides
    years = read_years(columns, batch, options, notes)
    if options.obligors:
        known, labels = read_obligors(columns, batch, scores, options, notes)
        if years is None:
            notes.append("The counts are taken as those of one year. Give others a column year.")
    else:
        labels, is_known = read_outcomes(columns, batch, scores, years, options, notes)
        known, labels = np.flatnonzero(is_known), labels[is_known]
    scores = sign * scores[known]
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
        by_group.append({str(by): key} | measures(part, is_pd, before))
        if not part.defined:
            notes.append(f"No AUROC for {by} {key}, whose rows are all of one class.")
    on_level: dict[str, Any] = {"grades": [], "hosmer_lemeshow": None}
    levels = None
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
    bands = _read_bands(columns, batch, options.size, known) if options.size else {}
    result = Validation(
        input=table.label,
        score=score,
        target=target,
        horizon=options.horizon,
        correlation=options.correlation,
        **measures(discrimination, is_pd, before),
        **_decisions(
            discrimination, None if options.cutoff is None else sign * options.cutoff, sign
        ),
        **on_level,
        by=by_group,
        sizes=figures_by_size(bands, scores, labels, levels),
        overrides=judged_both_ways(scores, model_pd[known], labels)
        if model_pd is not None and is_pd
        else [],
        notes=table.notes + notes,
        discrimination=discrimination,
    )
    return replace(result, verdict=verdict_of(result))


def _with_columns(columns: Columns, options: BacktestOptions, notes: list[str]) -> BacktestOptions:
    """Return the options, with any column that the user did not name found in the input."""
    options = with_count_columns(columns, options)
    grade, score = options.grade, score_column(columns, options, notes)
    if options.obligors:
        grade = grade or columns.find("rating") or columns.find("grade")
    elif not grade and is_named_scale(options.scale) and options.scale == "master":
        grade = columns.find("rating")
    if options.obligors and grade and score == "pd" and not columns.find(score):
        score = grade
    size = options.size or (None if options.obligors else _usual_size(columns))
    return replace(options, score=score, grade=grade, size=size)


def _usual_size(columns: Columns) -> str | None:
    """Return "total_assets" if that column is usable as a size, and otherwise None.

    A validation does not need the column, so an unusable one is no error.
    """
    with contextlib.suppress(InputError):
        columns.units.factor(columns.require("total_assets"))
        return "total_assets"
    return None


def _pds_of_grades(
    table: Source, batch: Batch, options: BacktestOptions, notes: list[str]
) -> np.ndarray:
    if options.horizon > 1:
        raise InputError(
            f"A scale has one-year PDs. For --horizon {options.horizon}, give each grade's PD in a "
            "column named pd."
        )
    scale = f"the {options.scale} scale" if is_named_scale(options.scale) else "your scale"
    notes.append(f"There is no pd, so each {options.score} has its PD on {scale} (see --scale).")
    texts = table.columns.groups(batch, options.score).cast(pa.string())
    return rating_pds(texts, options.score, options.scale, options_of(table))


def _read_bands(columns: Columns, batch: Batch, name: str, rows: np.ndarray) -> Bands:
    money = columns.units.money
    is_money = money and columns.units.money_size(columns.require(name)) == money.size
    return size_bands(
        columns.numbers(batch, name)[rows], money.text if money and is_money else None
    )


def figures_by_size(
    bands: Bands, scores: np.ndarray, labels: np.ndarray, levels: Levels | None
) -> list[dict[str, Any]]:
    """Return a row of measures for each size band. `levels` is None if the scores are not PDs."""
    table = []
    for name, rows in bands.items():
        found = measures(Discrimination(scores[rows], labels[rows]), levels is not None)
        level = levels.of_rows(rows) if levels else {}
        table.append({"size": name} | {key: found[key] for key in _OF_A_BAND} | level)
    return table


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


def measures(
    discrimination: Discrimination, is_pd: bool, reference: np.ndarray | None = None
) -> dict[str, Any]:
    rows, ranked = len(discrimination.bad) + len(discrimination.good), discrimination.defined
    error = brier(discrimination) if is_pd else None
    slope = calibration_slope(discrimination) if is_pd else None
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
        "slope": slope and slope.value,
        "slope_interval": slope and slope.interval,
        "psi": None if reference is None else _psi(reference, discrimination),
    }


def _psi(reference: np.ndarray, discrimination: Discrimination) -> float | None:
    return psi(*counts_by_decile(reference, np.r_[discrimination.good, discrimination.bad]))


def _decisions(discrimination: Discrimination, cutoff: float | None, sign: int) -> dict[str, Any]:
    """Return the cutoff, with the F1 score and the confusion matrix at it.

    A firm at or beyond the cutoff is called bad. By default the cutoff is where KS is reached.
    """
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
