"""Numbers and lists as they stand in a sentence."""

import difflib
from collections.abc import Iterable, Sequence


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" if something in `known` is close to `word`, or else ""."""
    by_spelling = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), by_spelling, n=1, cutoff=0.7)
    return f" Did you mean {by_spelling[close[0]]!r}?" if close else ""


def in_percent(level: str) -> str:
    return f"{100 * float(level):g}%"


def some_of(texts: Sequence[str], most: int) -> str:
    """Join the first `most` of `texts` with commas, and add "..." if there are more."""
    return ", ".join([*texts[:most], "..."] if len(texts) > most else texts)


def quoted(word: str) -> str:
    """Return a word in quotes, so that a shell passes it on as it is."""
    return "'" + word.replace("'", "'\\''") + "'"
