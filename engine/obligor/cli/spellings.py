"""How the value of a parameter is typed on the command line, which its declared types decide."""

import contextlib
import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_origin

from obligor.api.parameters import Declared
from obligor.errors import InputError
from obligor.remote.addresses import is_address
from obligor.tables.options import name_list


class Spelling(NamedTuple):
    words: Any  # the type that the parser makes of the words
    read: Callable[[Any], Any] = lambda words: words  # raises `ValueError` if they lack the form
    form: str | None = None  # as the help shows it
    takes_several: bool = False  # whether several words may follow one flag


def spelling_of(parameter: Declared) -> Spelling:
    types = parameter.types
    if parameter.name in _BY_NAME:
        return _BY_NAME[parameter.name]
    if parameter.is_file:
        may_be_several = any(get_origin(each) is Sequence for each in types)
        return _FILES if may_be_several and parameter.name != "scale" else Spelling(str)
    if choices := [each for each in types if get_origin(each) is Literal]:
        return Spelling(functools.reduce(operator.or_, choices))
    if str in types:
        return Spelling(str)
    [only] = types
    return _BY_TYPE.get(only, Spelling(only))


def _pairs(texts: Sequence[str]) -> list[tuple[str, str]]:
    pairs = [text.partition("=")[::2] for text in texts]
    if not all(name and value for name, value in pairs):
        raise ValueError
    return [(name.strip(), value.strip()) for name, value in pairs]


def _numbers_by_name(texts: Sequence[str]) -> dict[str, float]:
    return {name: float(value) for name, value in _pairs(texts)}


def _one_number_by_name(texts: Sequence[str]) -> dict[str, float]:
    """Refuse an event with two sizes, since the output has only one column for each event."""
    numbers = _lists_by_name(texts, float)
    if name := next((name for name, each in numbers.items() if len(set(each)) > 1), None):
        raise InputError(f"{name} is given with several sizes. Run the command once for each.")
    return _numbers_by_name(texts)


def _lists_by_name(texts: Sequence[str], read: Callable[[str], Any] = str) -> dict[str, list[Any]]:
    lists: dict[str, list[Any]] = {}
    for name, value in _pairs(texts):
        lists.setdefault(name, []).append(read(value))
    return lists


def _rates_or_table(texts: list[str]) -> dict[str, float] | str:
    if len(texts) == 1 and ("=" not in texts[0] or is_address(texts[0]) or Path(texts[0]).exists()):
        return texts[0]
    return _numbers_by_name(",".join(texts).split(","))


def _number_or_table(text: str) -> float | str:
    with contextlib.suppress(ValueError):
        return float(text)
    return text


_FILES = Spelling(list[str], lambda paths: paths[0] if len(paths) == 1 else paths)
_BY_TYPE: dict[Any, Spelling] = {
    Sequence[str]: Spelling(list[str], lambda texts: name_list(",".join(texts)), "A,B,..."),
    Sequence[int]: Spelling(str, lambda text: [*map(int, name_list(text))], "1,3,..."),
    Sequence[float]: Spelling(str, lambda text: [*map(float, text.split(","))], "0.9,0.99,..."),
    Sequence[tuple[str, str]]: Spelling(
        list[str], lambda texts: [(a, b) for a, b in map(name_list, texts)], "A,B"
    ),
    Mapping[str, float]: Spelling(list[str], _numbers_by_name, "NAME=NUMBER"),
    Mapping[str, Sequence[float]]: Spelling(
        list[str], lambda texts: _lists_by_name(texts, float), "NAME=NUMBER"
    ),
}
_BY_NAME = {
    # Of several names for one column, the last that an input has counts.
    "columns": Spelling(list[str], lambda texts: _lists_by_name(texts[::-1]), "OURS=THEIRS"),
    "units": Spelling(list[str], lambda texts: dict(_pairs(texts)), "COLUMN=UNIT"),
    "percent": Spelling(list[str], form="COLUMN"),  # whose name may have a comma
    "fraction": Spelling(list[str], form="COLUMN"),
    "firms": Spelling(list[str], form="FIRM_ID", takes_several=True),
    "sheet": Spelling(list[str], form="NAME"),
    "names": Spelling(str, name_list, "A,B,..."),
    "fx": Spelling(list[str], _rates_or_table, "NAME=NUMBER", takes_several=True),
    "what_if": Spelling(list[str], _one_number_by_name, "EVENT=SIZE"),
    "sector_correlation": Spelling(str, _number_or_table),
    "scenarios": Spelling(list[str], takes_several=True),
    "variables": Spelling(list[str], takes_several=True),
}
