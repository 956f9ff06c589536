"""The unit in the header of a column whose meaning is known, and the words that are left over."""

import re
from typing import NamedTuple

from obligor.columns.likely import words_for
from obligor.columns.vocabulary import VOCABULARY
from obligor.tables.values.units import Measure, Unit, unit_of

_WORD = re.compile(r"[^\W_]+|[%$€£¥₹]")
_HARMLESS = re.compile(
    r"(?i)in|of|at|the|and|to|total|net|gross|value|amount|annual|p|a|(19|20)\d\d"
)
LONGEST_UNIT = 4  # words


class HeaderWords(NamedTuple):
    unit: Unit | None
    unknown: list[str]


def unit_in_name(name: str, measure: Measure) -> Unit | None:
    """Return the unit in the name of a column whose measure is known, wherever it stands."""
    return _unit_and_span(name[:100], measure)[0]


def header_words(name: str, ours: str) -> HeaderWords:
    """Return the unit in a column's header, and the header's words that are not understood.

    A header with no familiar word, no unit and no brackets is taken as a plain name, with no
    unknown words.
    """
    measure = VOCABULARY[ours].measure
    assert measure
    unit, (start, stop) = _unit_and_span(name := name[:100], measure)
    words = _WORD.findall(f"{name[:start]} {name[stop:]}")
    familiar = words_for(ours)
    if familiar.isdisjoint(word.casefold() for word in words):
        if not (unit or re.search(r"[(\[]", name)):
            return HeaderWords(unit, [])
        bracket = re.search(r"[(\[]", name)
        words = words[len(_WORD.findall(name[: bracket.start()])) if bracket else 1 :]
    unknown = [w for w in words if w.casefold() not in familiar and not _HARMLESS.fullmatch(w)]
    return HeaderWords(unit, unknown)


def _unit_and_span(name: str, measure: Measure) -> tuple[Unit | None, tuple[int, int]]:
    """Return the unit in a name, and the span of characters that states it.

    The longest run of words that forms a unit wins. Of two equally long runs, the later one wins.
    """
    words = list(_WORD.finditer(name))
    for length in range(min(LONGEST_UNIT, len(words) - 1), 0, -1):
        for first in range(len(words) - length, -1, -1):
            start, stop = words[first].start(), words[first + length - 1].end()
            is_last = first + length == len(words)
            is_in_brackets = name[:start].rstrip(" '").endswith(("(", "["))
            text = name[start:stop]
            # A lone letter in the middle, such as the M of M&A, is no unit.
            is_clear = is_last or is_in_brackets or len(text) > 1 or not text.isalpha()
            if is_clear and (unit := unit_of(text, measure)):
                return unit, (start, stop)
    return None, (0, 0)
