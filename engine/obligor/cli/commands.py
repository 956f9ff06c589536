"""A command's options, derived from the signature and the docstring of its public function."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import docstring_parser
from cyclopts import Group, Parameter

from obligor.api.parameters import Declared, parameters_of
from obligor.cli.spellings import spelling_of
from obligor.columns.options import Reading
from obligor.errors import InputError

Handler = Callable[..., int | None]

OWN, READING = Group("Options", sort_key=0), Group("Reading the input", sort_key=1)
DEVICE = Group("Device", sort_key=2)
_GROUPS = dict.fromkeys(Reading.__annotations__, READING) | {"device": DEVICE, "threads": DEVICE}
_FOR_PYTHON_ONLY = ("progress", "log")
# Any other flag is its parameter's name, with hyphens.
_FLAGS = {
    "output": ("--output", "-o"),
    "kinds": ("--kinds", "--kind"),
    "firms": ("--firm",),
    "columns": ("--column",),
    "skip_checks": ("--skip-check",),
    "units": ("--unit",),
    "weights": ("--weight",),
    "settings": ("--set",),
    "sensitivities": ("--set",),
}
_EMPTY, _OF_A_HANDLER = inspect.Parameter.empty, Parameter(group=OWN, show_default=False)


def flags_of(name: str) -> tuple[str, ...]:
    return _FLAGS.get(name, (f"--{name.replace('_', '-')}",))


def command_for(
    function: Callable[..., object], *, needs_output: bool = False, notes: Mapping[str, str] = {}
) -> Callable[[Handler], Handler]:
    """Give a handler all options of `function`, beside the keywords that it declares itself.

    The handler gets those that the user gave, as `function` takes them. `notes` add to their help.
    """
    declared = {p.name: p for p in parameters_of(function) if p.name not in _FOR_PYTHON_ONLY}
    if needs_output:
        declared["output"] = declared["output"]._replace(default=_EMPTY)
    first, *_ = inspect.signature(function).parameters.values()
    positional = None if first.kind is first.KEYWORD_ONLY else first.name
    helps = _meanings(Reading) | _meanings(function)
    options = [
        _option(each, f"{helps.get(name, '')} {notes.get(name, '')}".strip(), name == positional)
        for name, each in declared.items()
    ]

    def decorate(handler: Handler) -> Handler:
        def command(*first: Any, **given: Any) -> int | None:
            given |= {positional: first[0]} if positional and first else {}
            for name in declared.keys() & given.keys():
                given[name] = _value(declared[name], given[name])
            return handler(**given)

        own = [
            each.replace(annotation=Annotated[each.annotation, _OF_A_HANDLER])
            for each in inspect.signature(handler).parameters.values()
            if each.kind is each.KEYWORD_ONLY
        ]
        command.__signature__ = inspect.Signature(options + own)  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in options + own}
        command.__doc__ = handler.__doc__
        return command

    return decorate


def _meanings(thing: object) -> dict[str, str]:
    parsed = docstring_parser.parse(thing.__doc__ or "", docstring_parser.DocstringStyle.GOOGLE)
    return {each.arg_name: " ".join((each.description or "").split()) for each in parsed.params}


def _option(declared: Declared, meaning: str, is_positional: bool) -> inspect.Parameter:
    name, spelling, default = declared.name, spelling_of(declared), declared.default
    if spelling.words is str and isinstance(default, tuple | float):
        numbers = default if isinstance(default, tuple) else [default]
        default = ",".join(f"{number:g}" for number in numbers)
    elif name == "names":
        default = ""
    elif isinstance(default, tuple):
        default = ",".join(default) or None
    elif default is False and spelling.words is not bool:
        default = None
    how = Parameter(
        name=("INPUT" if name == "source" else name.upper()) if is_positional else flags_of(name),
        negative=f"--no-{name}" if default is True else (),
        help=meaning,
        metavar=spelling.form,
        group=_GROUPS.get(name, OWN),
        consume_multiple=spelling.takes_several,
        show_default=bool(default),
    )
    kind = inspect.Parameter.POSITIONAL_ONLY if is_positional else inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=default, annotation=Annotated[spelling.words, how])


def _value(declared: Declared, words: Any) -> Any:
    spelling = spelling_of(declared)
    try:
        return spelling.read(words)
    except InputError:
        raise
    except ValueError:
        given = words if isinstance(words, str) else " ".join(words)
        flag = flags_of(declared.name)[0]
        raise InputError(f"{flag} takes {spelling.form}, not {given!r}.") from None
