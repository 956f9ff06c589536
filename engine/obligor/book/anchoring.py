"""The factor on a model's odds that gives a book the user's own default rate."""

from collections.abc import Iterable

import numpy as np

from obligor.book.options import LARGEST_FACTOR
from obligor.book.passes import Pass
from obligor.book.rater import MODEL
from obligor.errors import InputError
from obligor.models.bound import with_odds_factor

# Of log-odds. With each bin at its mean PD, the book's mean is right to a few parts in a million.
WIDEST, BINS = 25.0, 1 << 14


def pd_histogram(reading: Pass) -> np.ndarray:
    """Return, for each bin, the rows that have their PD from the model and the sum of those PDs."""
    backend, xp, histogram = reading.backend, reading.backend.xp, np.zeros((2, BINS))
    for rated in reading.rows():
        sources = backend.fused(reading.rater.pd_sources, rated.evidence.without_inputs)
        if len(pd := rated.pd[sources == MODEL]):
            with np.errstate(divide="ignore"):
                places = (xp.log(pd / (1 - pd)) / WIDEST + 1) * (BINS / 2)
            bins = places.clip(0, BINS - 1).astype(np.int64)
            histogram += [backend.to_host(xp.bincount(bins, each, BINS)) for each in (None, pd)]
    return histogram


def odds_factor_for(base_rate: float, histograms: Iterable[np.ndarray]) -> float:
    firms, sums = sum(histograms, np.zeros((2, BINS)))
    if not firms.any():
        raise InputError(
            "No row has its PD from the model, so --base-rate has nothing to move. Leave it out, "
            "or add --model-only."
        )
    firms, pd = firms[firms > 0], sums[firms > 0] / firms[firms > 0]

    def excess(factor: float) -> float:
        mean = np.average(with_odds_factor(pd, factor), weights=firms)
        return float(mean) - base_rate

    low, high = 1 / LARGEST_FACTOR, LARGEST_FACTOR
    if not excess(low) < 0 < excess(high):
        raise InputError(
            f"The model's PDs have a mean of {np.average(pd, weights=firms):.3g}, which is too far "
            f"from --base-rate {base_rate:g} to be moved there. Check both."
        )
    for _ in range(50):  # bisection, as importing SciPy's root finders takes longer than a book
        middle = (low * high) ** 0.5
        low, high = (middle, high) if excess(middle) < 0 else (low, middle)
    return float(f"{middle:.7g}")  # as the note gives it
