"""Expanding a table of obligors and defaults by grade into one row for each obligor."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from obligor.columns.columns import Columns
from obligor.errors import InputError
from obligor.tables.batch import Batch
from obligor.validation.backtest_input import BacktestOptions
from obligor.words import counted

MOST_OBLIGORS = 100_000_000
OBLIGORS, DEFAULTS = "obligors", "defaults"


class Obligors(NamedTuple):
    rows: np.ndarray  # the row of the table that each obligor is counted in
    labels: np.ndarray


def with_count_columns(columns: Columns, options: BacktestOptions) -> BacktestOptions:
    """Return the options with the names of the two columns of counts, if the input has counts."""
    target = options.target
    if target == "default" and not columns.find(target) and columns.find(DEFAULTS):
        target = DEFAULTS
    if options.obligors or (
        columns.find(OBLIGORS) and columns.find(target) == columns.find(DEFAULTS)
    ):
        return replace(options, obligors=options.obligors or OBLIGORS, target=target)
    if target != options.target and options.horizon == 1 and not columns.find(options.score):
        remedy = " If the rows are counts by grade, name the column of obligors with --obligors."
        raise columns.lacking([options.score], "--score", remedy=remedy)
    return options


def read_obligors(
    columns: Columns, batch: Batch, scores: np.ndarray, options: BacktestOptions, notes: list[str]
) -> Obligors:
    assert options.obligors
    counts = np.array([columns.numbers(batch, name) for name in (options.obligors, options.target)])
    is_known = ~np.isnan(counts).any(axis=0) & ~np.isnan(scores)
    if unknown := int((~is_known).sum()):
        notes.append(f"Left out {counted(unknown, 'row')} with no {options.score} or no counts.")
    obligors, defaults = counts = np.where(is_known, counts, 0)
    is_whole = (np.isfinite(counts) & (counts == np.round(counts))).all(axis=0)
    if len(wrong := np.flatnonzero(~is_whole | (defaults < 0) | (defaults > obligors))):
        raise InputError(
            f"Row {wrong[0] + 1} of {columns.label} counts {defaults[wrong[0]]:g} defaults among "
            f"{obligors[wrong[0]]:g} obligors. Give whole numbers, and count the defaults among "
            "the obligors at the start of the period."
        )
    if not 0 < obligors.sum() <= MOST_OBLIGORS:
        raise InputError(
            f"{columns.label} counts {obligors.sum():,.0f} obligors with a {options.score}. Give "
            f"from 1 to {MOST_OBLIGORS:,}, and check that --obligors names the counts."
        )
    runs = np.column_stack([defaults, obligors - defaults]).astype(np.int64)
    labels = np.repeat(np.tile([1.0, 0.0], len(runs)), runs.ravel())
    return Obligors(np.repeat(np.arange(len(runs)), runs.sum(axis=1)), labels)
