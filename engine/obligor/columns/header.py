"""Tidying a file's header into the unique names that its columns go by."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from obligor.columns.vocabulary import KNOWN_SPELLINGS, VOCABULARY, heading, spelling

_REPEAT = re.compile(r" \(\d\d?\)$")


def tidy_header(header: Sequence[str], settled: Collection[str]) -> list[str]:
    """Return unique column names, with the vocabulary's columns in Obligor's spelling.

    A name that states a unit is left as it is, so that the output states the unit too. The
    exception is a name in `settled`, whose unit an option has given.
    """
    header = [name.strip() or f"column_{n}" for n, name in enumerate(header, 1)]
    spellings, settled = Counter(map(spelling, header)), set(map(spelling, settled))
    names: dict[str, None] = {}
    repeats = Counter[str]()
    for name in header:
        key = spelling(name)
        ours = KNOWN_SPELLINGS.get(key)
        is_plain = heading(name).ours and (key in settled or not heading(name).unit)
        if (
            ours
            and VOCABULARY[ours].content
            and is_plain
            and spelling(ours) == key
            and spellings[key] == 1
        ):
            name = ours
        unique = name
        while unique in names:
            repeats[name] += 1
            unique = f"{name} ({repeats[name] + 1})"
        names[unique] = None
    return list(names)


def without_repeat_mark(name: str) -> str:
    return _REPEAT.sub("", name)
