"""The factor on a model's odds that gives a book the user's own default rate."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from obligor.book.options import LARGEST_FACTOR, BookOptions
from obligor.book.pieces import Piece
from obligor.book.rater import BookRater
from obligor.columns.source import Source
from obligor.errors import InputError
from obligor.models.bound import with_odds_factor
from obligor.system.threads import run_overlapped
from obligor.system.workers import Workers
from obligor.tables.batch import Batch
from obligor_kernels.backend import Backend

# Of log-odds. With each bin at its mean PD, the book's mean is right to a few parts in a million.
WIDEST, BINS = 25.0, 1 << 14


def anchored(options: BookOptions, source: Source, backend: Backend) -> BookOptions:
    """With a `base_rate`, this takes a pass over the input of its own."""
    if options.base_rate is None:
        return options
    source.keep_rows()
    return _anchored_to(options, [_census(options, source, backend)])


def anchored_over(options: BookOptions, pieces: Iterable[Piece], workers: Workers) -> BookOptions:
    if options.base_rate is None:
        return options
    jobs = [partial(_census_of_piece, options, piece) for piece in pieces]
    return _anchored_to(options, workers.results(jobs))


def _census_of_piece(options: BookOptions, piece: Piece, backend: Backend) -> np.ndarray:
    return _census(options, piece.open(), backend)


def _census(options: BookOptions, source: Source, backend: Backend) -> np.ndarray:
    """For each bin, the firms that have their PD from the model, and the sum of those PDs."""
    rater, xp = BookRater(source, replace(options, horizons=(1,)), backend), backend.xp

    def attempt() -> np.ndarray:
        census = np.zeros((2, BINS))

        def count(batch: Batch) -> None:
            if not len(pd := rater.pds_by_model(batch)):
                return
            with np.errstate(divide="ignore"):
                places = (xp.log(pd / (1 - pd)) / WIDEST + 1) * (BINS / 2)
            bins = places.clip(0, BINS - 1).astype(np.int64)
            census[:] += [backend.to_host(xp.bincount(bins, each, BINS)) for each in (None, pd)]

        run_overlapped(source.stream(backend), count)
        return census

    return source.with_retries(attempt)


def _anchored_to(options: BookOptions, censuses: Iterable[np.ndarray]) -> BookOptions:
    firms, sums = sum(censuses, np.zeros((2, BINS)))
    if not firms.any():
        raise InputError(
            "No row has its PD from the model, so --base-rate has nothing to move. Leave it out, "
            "or add --model-only."
        )
    firms, pd = firms[firms > 0], sums[firms > 0] / firms[firms > 0]

    def excess(factor: float) -> float:
        mean = np.average(with_odds_factor(pd, factor), weights=firms)
        return float(mean) - (options.base_rate or 0)

    low, high = 1 / LARGEST_FACTOR, LARGEST_FACTOR
    if not excess(low) < 0 < excess(high):
        raise InputError(
            f"The model's PDs have a mean of {np.average(pd, weights=firms):.3g}, which is too far "
            f"from --base-rate {options.base_rate:g} to be moved there. Check both."
        )
    for _ in range(50):  # bisection, as importing SciPy's root finders takes longer than a book
        middle = (low * high) ** 0.5
        low, high = (middle, high) if excess(middle) < 0 else (low, middle)
    return replace(options, odds_factor=float(f"{middle:.7g}"))  # as the note gives it
