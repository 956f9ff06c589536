"""A column of ratings as ranks from the safest, or as the PDs that the ratings stand for."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from obligor.columns.options import ReadOptions
from obligor.errors import InputError
from obligor.models.scale import AGENCY_PERCENTS, NOTCHES, is_named_scale, notch_pds, read_grade_pds

_STANDARD = (*NOTCHES[:-1], "CCC+", "CCC", "CCC-", "CC", "C", "D")
_MOODYS = "Aaa Aa1 Aa2 Aa3 A1 A2 A3 Baa1 Baa2 Baa3 Ba1 Ba2 Ba3 B1 B2 B3 Caa1 Caa2 Caa3 Ca"
PLACES = {name.upper(): k for names in (_STANDARD, _MOODYS.split()) for k, name in enumerate(names)}
PLACES |= {"BAA": PLACES["BBB"], "BA": PLACES["BB"], "CAA": PLACES["CCC"]}
PLACES |= dict.fromkeys(("CC+", "CC-"), PLACES["CC"]) | dict.fromkeys(("C+", "C-"), PLACES["C"])
PLACES |= dict.fromkeys(("SD", "RD"), PLACES["D"])
UNRATED = ("", "-", "NR", "WR", "WD", "N/A", "NA")
_WATCH = re.compile(r"^\(P\)|\s*(\*.*|/.{2,}|\(.*\)|\s[A-Z]+)$")


def bare_rating(text: str) -> str:
    """Return an agency's rating in capitals, without its outlook or watch."""
    return _WATCH.sub("", re.sub("[−–]", "-", text.strip().upper()))


def rating_ranks(texts: pa.Array, column: str, grades: Sequence[str]) -> np.ndarray:
    """Return 1 for the safest rating, 2 for the next and so on, and NaN where there is none."""
    own = {grade: k + 1.0 for k, grade in enumerate(grades)}
    return _looked_up(texts, column, own, np.arange(len(_STANDARD)) + 1.0)


def rating_pds(texts: pa.Array, column: str, scale: Any, options: ReadOptions) -> np.ndarray:
    """Return each rating's one-year PD on a scale. No rating, or one of default, gives NaN."""
    own = {} if is_named_scale(scale) else read_grade_pds(scale, options)
    is_master = is_named_scale(scale) and scale == "master"
    places = np.arange(PLACES["D"])
    pds = notch_pds().take(places, mode="clip") if is_master else _agency_pds(places)
    return _looked_up(texts, column, own, np.append(pds, np.nan))


def _agency_pds(places: np.ndarray) -> np.ndarray:
    """Return the agencies' default rate at each notch, interpolated on a logarithmic scale.

    A letter's rate belongs to its middle notch. The agencies give one rate for CCC and below.
    """
    log_rates = np.log(np.array(list(AGENCY_PERCENTS.values())) / 100)
    return np.exp(np.interp(places, [PLACES[letter] for letter in AGENCY_PERCENTS], log_rates))


def _looked_up(
    texts: pa.Array, column: str, own: Mapping[str, float], by_place: np.ndarray
) -> np.ndarray:
    """Return each rating's value, or NaN for an unrated row.

    The values come from the user's `own` grades if those include every rating. Otherwise the
    ratings are read as agency ratings, and the values come from `by_place`.
    """
    encoded = texts.dictionary_encode()
    written = encoded.dictionary.to_pylist()
    values = {grade.upper(): value for grade, value in own.items()}
    ratings = [text.strip().upper() for text in written]
    if not set(ratings) <= {*values, *UNRATED}:
        values = {rating: by_place[place] for rating, place in PLACES.items()}
        ratings = list(map(bare_rating, written))
    if unknown := {
        t for t, r in zip(written, ratings, strict=True) if r not in (*values, *UNRATED)
    }:
        raise InputError(
            f"{column} is taken as ratings, and {min(unknown)[:40]!r} is no agency rating "
            "such as BBB- or Baa3. For grades of your own, give their order with --scale FILE, a "
            "table of rating and max_pd that lists them all."
        )
    found = pa.array([values.get(rating, np.nan) for rating in ratings], pa.float64())
    return np.asarray(found.take(encoded.indices).fill_null(np.nan))
