"""The PD or the agency rating that a lender uses today, and how far a model is from it."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.columns.columns import Columns
from obligor.errors import InputError
from obligor.models.ratings import PLACES, UNRATED, bare_rating
from obligor.models.scale import notch_pds
from obligor.tables.batch import Batch
from obligor.training.candidates import holds_numbers


def read_incumbent(columns: Columns, batch: Batch, name: str) -> np.ndarray:
    """Return the incumbent's PDs, from a column of PDs or agency ratings; NaN where it has none."""
    column = columns.require(name, "--incumbent")
    if not holds_numbers(batch, column):
        texts = pc.dictionary_encode(columns.texts(batch, name))
        pds = pa.array(
            [_pd_of(text, column) for text in texts.dictionary.to_pylist()], pa.float64()
        )
        return np.asarray(pds.take(texts.indices).fill_null(np.nan))
    pd = columns.numbers(batch, name)
    if len(wrong := pd[(pd < 0) | (pd > 1)]):
        raise InputError(
            f"{column} must hold PDs or agency ratings, but has {wrong[0]:g}. If it is in percent, "
            f"add --percent '{column}'."
        )
    return pd


def _pd_of(text: str, column: str) -> float:
    rating = bare_rating(text)
    if rating in UNRATED or PLACES.get(rating) == PLACES["D"]:  # a firm in default has no PD
        return np.nan
    if rating not in PLACES:
        raise InputError(
            f"{column} has {text[:40]!r}, which is no rating such as BBB- or Baa3. For grades of "
            "your own, give a column of their PDs."
        )
    # The last notch stands for CCC and below.
    return float(notch_pds().take(PLACES[rating], mode="clip"))


def agreement(pd: np.ndarray, incumbent: np.ndarray) -> dict[str, Any]:
    """Return measures of how many rating notches the model's PDs are from the incumbent's.

    A positive gap means that the model is harsher.
    """
    edges = np.sqrt(notch_pds()[1:] * notch_pds()[:-1])
    gaps = np.searchsorted(edges, pd) - np.searchsorted(edges, incumbent)
    return {
        "same_notch_share": float(np.mean(gaps == 0)),
        "within_1_share": float(np.mean(abs(gaps) <= 1)),
        "within_2_share": float(np.mean(abs(gaps) <= 2)),
        "mean_notches_apart": float(abs(gaps).mean()),
        "mean_notches_harsher": float(gaps.mean()),
    }
