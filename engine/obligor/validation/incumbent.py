"""The PD or the agency rating that a lender uses today, and how far a model is from it."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.columns.columns import Columns
from obligor.errors import InputError
from obligor.models.scale import NOTCHES, notch_pds
from obligor.tables.batch import Batch
from obligor.training.candidates import holds_numbers

_MOODYS = "Aaa Aa1 Aa2 Aa3 A1 A2 A3 Baa1 Baa2 Baa3 Ba1 Ba2 Ba3 B1 B2 B3"
_PLACES = {name.upper(): k for names in (NOTCHES, _MOODYS.split()) for k, name in enumerate(names)}
_PLACES |= {"BAA": _PLACES["BBB"], "BA": _PLACES["BB"]}
_LOWEST = re.compile(r"C{1,3}[+-]?|CAA[123]?|CA")
_UNRATED = ("", "-", "NR", "WR", "WD", "N/A", "NA", "D", "SD", "RD")  # or in default already
_WATCH = re.compile(r"^\(P\)|\s*(\*.*|/.{2,}|\(.*\)|\s[A-Z]+)$")


def read_incumbent(columns: Columns, batch: Batch, name: str) -> np.ndarray:
    """As PDs; NaN where there is none."""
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
    rating = _WATCH.sub("", re.sub("[−–]", "-", text.strip().upper()))
    if rating in _UNRATED:
        return np.nan
    if _LOWEST.fullmatch(rating):
        return float(notch_pds()[-1])
    if rating not in _PLACES:
        raise InputError(
            f"{column} has {text[:40]!r}, which is no rating such as BBB- or Baa3. For grades of "
            "your own, give a column of their PDs."
        )
    return float(notch_pds()[_PLACES[rating]])


def agreement(pd: np.ndarray, incumbent: np.ndarray) -> dict[str, Any]:
    """A positive gap is a model that is harsher."""
    edges = np.sqrt(notch_pds()[1:] * notch_pds()[:-1])
    gaps = np.searchsorted(edges, pd) - np.searchsorted(edges, incumbent)
    return {
        "same_notch_share": float(np.mean(gaps == 0)),
        "within_1_share": float(np.mean(abs(gaps) <= 1)),
        "within_2_share": float(np.mean(abs(gaps) <= 2)),
        "mean_notches_apart": float(abs(gaps).mean()),
        "mean_notches_harsher": float(gaps.mean()),
    }
