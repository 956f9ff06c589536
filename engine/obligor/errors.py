"""What can go wrong, in words that name the cause and the remedy."""

import difflib
import importlib
import warnings
from collections.abc import Collection, Iterable
from typing import Any


class ObligorError(Exception):
    """A failure that the message explains in full: the command line shows no traceback."""

    exit_code = 1


class InputError(ObligorError, ValueError):
    """A file, a column or a setting that cannot be used."""

    exit_code = 2


class DeviceError(ObligorError, RuntimeError):
    """The device that was asked for is absent or does not work."""


class ObligorWarning(UserWarning):
    """Something the user should know about a result."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """ " Did you mean ...?" if something in `known` is close to `word`, or else nothing."""
    by_spelling = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), by_spelling, n=1, cutoff=0.7)
    return f" Did you mean {by_spelling[close[0]]!r}?" if close else ""


def check_choice(setting: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"{setting} cannot be {value!r}: choose from {', '.join(choices)}."
            + suggestion(str(value), choices)
        )


def warn_of(notes: Iterable[str]) -> None:
    """What a command prints as notes, a function that gives back a frame raises as warnings."""
    for note in notes:
        warnings.warn(note, ObligorWarning, stacklevel=3)


def install_hint(extra: str) -> str:
    return f"In Obligor's source folder, run: pip install '.[{extra}]'"


def required(module: str, extra: str) -> Any:
    """Import a library that comes with an extra."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which is not installed. {install_hint(extra)}"
        ) from error


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
