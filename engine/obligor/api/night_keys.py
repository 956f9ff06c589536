"""The keys of a night's configuration, most of which are options of the other commands."""

from collections.abc import Mapping, Sequence

from obligor.api.parameters import Declared, parameters_of
from obligor.api.provision import provision
from obligor.api.score import score
from obligor.api.stress import stress
from obligor.nightly import keys
from obligor.nightly.keys import Key, Kind

# A night has its own way to name its files and its date, and to report.
_NOT_FOR_A_NIGHT = {"source", "output", "as_of", "scheduler", "progress", "strict"}
_NOT_FOR_A_NIGHT |= {"by", "detail", "reverse", "report", "previous"}
_KINDS: dict[object, Kind] = {
    bool: keys.SWITCH,
    int: keys.WHOLE_NUMBER,
    float: keys.NUMBER,
    Sequence[int]: keys.WHOLE_NUMBERS,
    Sequence[str]: keys.TEXTS,
    Mapping[str, float]: keys.table_of(keys.NUMBER),
    Mapping[str, str]: keys.table_of(keys.TEXT_OR_NUMBER),
    Mapping[str, str | Sequence[str]]: keys.table_of(keys.TEXTS),
}
_BY_NAME = {"scenarios": keys.TEXTS, "fx": keys.RATES, "sheet": keys.SHEETS}


def _key(parameter: Declared) -> Key:
    kinds = (_KINDS[each] for each in parameter.types if each in _KINDS)
    kind = _BY_NAME.get(parameter.name) or next(kinds, keys.TEXT)
    return Key(kind, parameter.is_file)


KEYS = keys.OWN_KEYS | {
    parameter.name: _key(parameter)
    for function in (score, stress, provision)
    for parameter in parameters_of(function)
    if parameter.name not in _NOT_FOR_A_NIGHT
}
