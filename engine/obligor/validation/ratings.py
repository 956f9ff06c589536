"""Ratings as a score: each one's place in the order from the safest."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from obligor.errors import InputError
from obligor.models.scale import NOTCHES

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
    """Return 1 for the safest rating, 2 for the next and so on, and NaN where there is none.

    The order is that of `grades` if they include every rating, and otherwise the agencies'.
    """
    encoded = texts.dictionary_encode()
    written = encoded.dictionary.to_pylist()
    places = {grade.upper(): k for k, grade in enumerate(grades)}
    ratings = [text.strip().upper() for text in written]
    if not set(ratings) <= {*places, *UNRATED}:
        places, ratings = PLACES, list(map(bare_rating, written))
    if unknown := {
        t for t, r in zip(written, ratings, strict=True) if r not in (*places, *UNRATED)
    }:
        raise InputError(
            f"{column} holds words and no numbers, and {min(unknown)[:40]!r} is no agency rating "
            "such as BBB- or Baa3. For grades of your own, give their order with --scale FILE, a "
            "table of rating and max_pd that lists them all."
        )
    ranks = pa.array([places.get(rating, np.nan) + 1 for rating in ratings], pa.float64())
    return np.asarray(ranks.take(encoded.indices).fill_null(np.nan))
