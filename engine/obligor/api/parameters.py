"""The parameters of a public function, from which the command line and the night's keys derive.

An option is declared once: its type and default in the signature, its meaning in the docstring.
"""

import inspect
import os
from collections.abc import Callable
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin, get_type_hints


class Declared(NamedTuple):
    name: str
    types: frozenset[Any]  # the alternatives of its annotation, other than None
    default: Any  # `inspect.Parameter.empty` if the caller must give a value

    @property
    def is_file(self) -> bool:
        return os.PathLike[str] in self.types


def parameters_of(function: Callable[..., object]) -> list[Declared]:
    """Return the parameters in order. `**reading` stands for each of its keywords."""
    hints, found = get_type_hints(function, include_extras=True), []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            [keywords] = get_args(hints[name])
            for key, hint in get_type_hints(keywords).items():
                found.append(Declared(key, alternatives(hint), None))
        else:
            found.append(Declared(name, alternatives(hints[name]), parameter.default))
    return found


def alternatives(hint: Any) -> frozenset[Any]:
    """Return the members of a union. The marks of an `Annotated` type count as members."""
    if get_origin(hint) in (Union, UnionType, Annotated):
        return frozenset().union(*map(alternatives, get_args(hint)))
    return frozenset([hint]) - {NoneType}
