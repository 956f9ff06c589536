"""Judging PDs with their overrides and without, which shows whether the overrides help."""

from typing import Any

import numpy as np

from obligor.book.override_table import read_overrides
from obligor.book.overrides import MODEL_PD, OverrideUse
from obligor.columns.source import Source, options_of
from obligor.errors import InputError
from obligor.metrics.calibration_tests import brier
from obligor.metrics.discrimination import Discrimination
from obligor.tables.batch import Batch
from obligor.validation.backtest_input import BacktestOptions


def with_overrides(
    table: Source, batch: Batch, scores: np.ndarray, options: BacktestOptions, notes: list[str]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the final scores, and the PDs before the overrides if there are any overrides."""
    columns = table.columns
    has_both = options.score == "pd" and columns.find(MODEL_PD) and not options.obligors
    model_pd = batch.numbers(columns.require(MODEL_PD), instead=np.nan) if has_both else None
    if options.overrides is None:
        return scores, model_pd
    if model_pd is not None:
        notes.append(
            f"{table.label} was scored with overrides. Those earlier overrides are ignored, and "
            "the ones from --overrides are applied to the model_pd column instead."
        )
        scores = model_pd
    is_pd = not ((scores < 0) | (scores > 1)).any() and not options.higher_is_safer
    if not is_pd or options.horizon > 1 or options.obligors:
        raise InputError(
            "--overrides replaces firms' PDs over one year, but the score being validated is not "
            "a one-year PD of each firm. Leave out --overrides, or run obligor score --overrides "
            "first."
        )
    columns.require("firm_id", "--overrides")
    overrides = read_overrides(options.overrides, options_of(table), options.scale, None)
    given = overrides.pds(overrides.find(columns, batch, scores == 1, use := OverrideUse()))
    notes += overrides.notes(use, columns, has_as_of=False)
    return np.where(np.isnan(given), scores, given), scores


def judged_both_ways(
    pd: np.ndarray, model_pd: np.ndarray, labels: np.ndarray
) -> list[dict[str, Any]]:
    """Return the measures of both PDs, on all rows that have both and on those that differ."""
    has_both = ~np.isnan(model_pd)
    found = []
    for among, rows in (("all rows", has_both), ("overridden rows", has_both & (pd != model_pd))):
        if not rows.any():
            continue
        for name, values in (("pd", pd), (MODEL_PD, model_pd)):
            own, outcomes = values[rows], labels[rows]
            ranking = Discrimination(own, outcomes)
            found.append(
                {
                    "among": among,
                    "score": name,
                    "rows": len(own),
                    "rate": float(outcomes.mean()),
                    "mean_pd": float(own.mean()),
                    "auroc": ranking.auroc if ranking.defined else None,
                    "brier": brier(ranking),
                }
            )
    return found
