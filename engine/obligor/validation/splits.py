"""Which rows a comparison fits on, and which it scores."""

from typing import Literal, NamedTuple

import numpy as np

from obligor.errors import InputError
from obligor.training.cross_validation import rarer_class
from obligor.training.folds import assign_folds
from obligor.training.sample import Sample

Scheme = Literal["folds", "leave-one-out", "years"]
_Masks = list[tuple[np.ndarray, np.ndarray]]

MOST_LEFT_OUT, USUAL_YEARS = 1000, 3


class Split(NamedTuple):
    fit: np.ndarray
    test: np.ndarray


def make_splits(
    sample: Sample, scheme: Scheme, folds: int, seed: int, test_from: int | None
) -> tuple[list[Split], str]:
    """Return the splits of `sample` into rows to fit and to test on, and the scheme in words."""
    if scheme == "years":
        masks, description = _year_by_year(sample, test_from)
    elif test_from:
        masks, description = [(~sample.held_out, sample.held_out)], f"the years from {test_from}"
    else:
        masks, description = _by_firm(sample, scheme, folds, seed)
    labelled, judged = ~np.isnan(sample.labels), ~np.isnan(sample.defaults)
    splits = [
        Split(np.flatnonzero(fit & labelled), np.flatnonzero(test & judged)) for fit, test in masks
    ]
    if not splits or any(rarer_class(sample, split.fit) < 2 for split in splits):
        raise InputError(
            "A split leaves fewer than two firms of a class to fit on. Check --test-from, or add "
            "rows."
        )
    return splits, description


def _year_by_year(sample: Sample, test_from: int | None) -> tuple[_Masks, str]:
    years = np.unique(sample.years[~np.isnan(sample.years)])
    years = years[years >= test_from] if test_from else years[1:][-USUAL_YEARS:]
    masks = [(sample.years < year, sample.years == year) for year in years]
    return masks, f"each of {len(years)} years, fitted on the years before it"


def _by_firm(sample: Sample, scheme: Scheme, folds: int, seed: int) -> tuple[_Masks, str]:
    firms = len(np.unique(sample.firms))
    if folds < 2 or (scheme == "leave-one-out" and firms > MOST_LEFT_OUT):
        raise InputError(
            f"Use 2 folds or more; leave-one-out is for {MOST_LEFT_OUT:,} firms at most."
        )
    count = firms if scheme == "leave-one-out" else folds
    fold_of_row = assign_folds(np.nan_to_num(sample.labels), sample.firms, count, seed)
    masks = [(fold_of_row != fold, fold_of_row == fold) for fold in range(count)]
    if count == firms:
        return masks, "one firm left out at a time"
    return masks, f"{count} folds that keep a firm's rows together"
