"""Converting ratings to numbered states: the grades in order, then default, then withdrawn."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from obligor.errors import InputError
from obligor.models.ratings import PLACES, UNRATED, bare_rating
from obligor.models.scale import MOST_GRADES

_WITHDRAWN = {*UNRATED, "WITHDRAWN", "NOT RATED"}
_DEFAULT = {"D", "SD", "RD", "DEFAULT", "DEFAULTED", "D (IN DEFAULT)"}
_NUMBERED = re.compile(r"(\d+(?:\.\d+)?)([A-Z+-]?)")


class States(NamedTuple):
    grades: list[str]  # the grades that occur, from the safest
    codes: np.ndarray


def read_states(ratings: pa.Array, own: Sequence[str], label: str) -> States:
    """Return the grades that occur, and the state of each rating.

    `own` is the order of the user's grades. Without it, the ratings must be an agency's, or
    numbers.
    """
    encoded = ratings.fill_null("").dictionary_encode()
    written = [text.strip() for text in encoded.dictionary.to_pylist()]
    by_capitals = {grade.upper(): grade for grade in own}
    # On a scale from A to E, a D is a grade like any other.
    is_d_a_grade = ("D" in by_capitals and own[-1].upper() != "D") or "D (in default)" in written
    special = dict.fromkeys(_DEFAULT - ({"D"} if is_d_a_grade else set()), 0)
    special |= dict.fromkeys(_WITHDRAWN - by_capitals.keys(), 1)
    rated = [text for text in written if text.upper() not in special]
    if own:
        if unknown := sorted(text for text in rated if text.upper() not in by_capitals):
            raise InputError(
                f"{label} has the rating {unknown[0]!r}, which the scale lacks. Add it to the "
                "scale, or write D for a default and NR for a withdrawn rating."
            )
        names = {text: by_capitals[text.upper()] for text in rated}
        grades = [grade for grade in own if grade in names.values()]
    else:
        names, grades = _in_usual_order(rated, label)
    if not 0 < len(grades) <= MOST_GRADES:
        raise InputError(
            f"{label} has {len(grades):,} grades of performing firms, and a matrix needs 1 to "
            f"{MOST_GRADES}. If another column has the ratings, name it with --column rating=NAME."
        )
    codes = [
        grades.index(names[text]) if text in names else len(grades) + special[text.upper()]
        for text in written
    ]
    return States(grades, np.array(codes, np.int16)[np.asarray(encoded.indices)])


def _in_usual_order(ratings: Sequence[str], label: str) -> tuple[dict[str, str], list[str]]:
    """Return the grade of each rating, and the grades from the safest."""
    numbers = [_NUMBERED.fullmatch(text.upper()) for text in ratings]
    if all(numbers):
        signs = {"+": " ", "": "!", "-": "~"}  # so that 3+ comes before 3, and 3- after 3a
        keys = [(float(each[1]), signs.get(each[2], each[2])) for each in filter(None, numbers)]
        return {text: text for text in ratings}, [
            t for _, t in sorted(zip(keys, ratings, strict=True))
        ]
    if unknown := sorted(
        text for text in ratings if PLACES.get(bare_rating(text), PLACES["D"]) == PLACES["D"]
    ):
        raise InputError(
            f"The order of the ratings in {label} is not known, as {unknown[0]!r} is no agency's "
            "rating and no number. Give the grades from the safest, as in --grades A,B,C, or a "
            "table of them with --scale."
        )
    spelt: dict[int, str] = {}  # each notch is named by its shortest spelling, without an outlook
    for text in sorted(ratings, key=lambda text: (len(text), text)):
        spelt.setdefault(PLACES[bare_rating(text)], text)
    names = {text: spelt[PLACES[bare_rating(text)]] for text in ratings}
    return names, [spelt[place] for place in sorted(spelt)]
