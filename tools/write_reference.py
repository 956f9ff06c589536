"""Write the reference pages and the overloads' keywords from the API's signatures.

A test fails if they are out of date.

python -m tools.write_reference
"""

import ast
import builtins
import inspect
import re
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_overloads

import docstring_parser

import obligor
from obligor import cli
from obligor.cli.catalogue import example_of
from obligor.cli.commands import DEVICE, READING

GENERATED = "`make reference` writes this page from the code."


def members(owner: type) -> dict[str, Any]:
    """Return the public methods and properties of `owner` that Obligor defines."""
    ours = [base for base in reversed(owner.__mro__) if base.__module__.startswith("obligor")]
    names = dict.fromkeys(name for base in ours for name in vars(base) if name[0] != "_")
    found = {name: getattr(owner, name) for name in names}
    return {
        name: member
        for name, member in found.items()
        if isinstance(member, property)
        or (inspect.isroutine(member) and member.__module__.startswith("obligor"))
    }


def parsed(thing: Any) -> docstring_parser.Docstring:
    return docstring_parser.parse(thing.__doc__ or "", docstring_parser.DocstringStyle.GOOGLE)


def api_page() -> str:
    things = {name: getattr(obligor, name) for name in obligor.__all__}
    names = sorted(things, key=lambda name: isinstance(things[name], type))
    return _page(
        "# Python API",
        f"{GENERATED} The examples run as tests, after `import obligor` and `obligor.demo()`.",
        "A `Readable` is a path, a pattern, an address or a list of them; a pandas, polars, Arrow "
        "or cuDF frame; or a LazyFrame, a DuckDB relation or any Arrow stream. A `TableOutput`, a "
        "`FileOutput` and a `FolderOutput` are paths or addresses. A `ScenarioSource` is a "
        "`Readable` or a mapping. A "
        "`Progress` is a function of the units done and their share of all, which may be None.",
        ", ".join(f"[`{name}`](#{name.lower()})" for name in names),
        *(block for name in names for block in (f"## {name}", *_entry(name, things[name]))),
    )


def commands_page() -> str:
    blocks, shared = [], {}
    for name, entry in cli.COMMANDS.items():
        command = cli.app[name]
        arguments = command.assemble_argument_collection(
            default_parameter=cli.app.default_parameter, parse_docstring=True
        )
        rows, groups = [], {}
        for argument in (a for a in arguments if a.show and not a.children):
            if group := _shared_group(argument, name):
                shared.setdefault(group, {})[argument.name] = _option_row(argument)
                groups[f"[{group}](#{group.lower().replace(' ', '-')})"] = None
            else:
                rows.append(_option_row(argument))
        details = parsed(command.default_command).long_description or ""
        blocks += [f"## obligor {name}", f"{entry.summary} {details}".strip()]
        blocks += [f"```sh\n{example_of(name)}\n```", _options_table(rows)]
        if groups:
            blocks.append(f"Also the options under {' and '.join(groups)}.")
    for group, rows_by_name in shared.items():
        blocks += [f"## {group}", _options_table(list(rows_by_name.values()))]
    codes = "[Columns and files](files.md#output) has the exit codes."
    return _page(
        "# Commands", f"{GENERATED} `obligor COMMAND --help` says the same. {codes}", *blocks
    )


def keywords_stub() -> str:
    """Return the stub that lists the overloads' keywords, copied from each function's signature.

    A type checker cannot derive them itself.
    """
    imports, classes = {"from obligor.columns.options import Reading"}, []
    for name in obligor.__all__:
        if not inspect.isfunction(function := getattr(obligor, name)):
            continue
        if not (overloads := get_overloads(function)):
            continue
        module = ast.parse(inspect.getsource(inspect.getmodule(function)))
        *_, node = (each for each in module.body if getattr(each, "name", None) == name)
        spelt_out = inspect.signature(overloads[0]).parameters
        keywords = [each for each in node.args.kwonlyargs if each.arg not in spelt_out]
        lines = [f"    {each.arg}: {ast.unparse(each.annotation)}" for each in keywords]
        classes.append("\n".join([f"class {name.title()}Keywords(Reading, total=False):", *lines]))
        used = {n.id for each in keywords for n in ast.walk(each) if isinstance(n, ast.Name)}
        imports |= {_import_of(each, module, name) for each in used - vars(builtins).keys()}
    header = f"# {GENERATED.replace('page', 'file')}\n# ruff: noqa: I001"
    return _page(header, "\n".join(sorted(imports)), *classes)


def _import_of(name: str, module: ast.Module, function: str) -> str:
    for node in module.body:
        if isinstance(node, ast.Import | ast.ImportFrom) and name in [a.name for a in node.names]:
            source = f"from {node.module} " if isinstance(node, ast.ImportFrom) else ""
            return f"{source}import {name}"
    return f"from obligor.api.{function} import {name}"


def _entry(name: str, thing: Any) -> Iterator[str]:
    doc, is_class = parsed(thing), isinstance(thing, type)
    function = thing.__init__ if is_class else inspect.unwrap(thing)
    takes = any(field.args[0] == "param" for field in doc.params)
    declared = _declared(function) if takes else {}
    yield from filter(None, (doc.short_description, doc.long_description))
    if takes:
        rows = [(f"`{p.arg_name}`", *declared[p.arg_name], p.description) for p in doc.params]
        yield f"`{name}({_positional(function)})`"
        yield _table(("Parameter", "Type", "Default", "Meaning"), rows)
    elif doc.params:
        yield _table(
            ("Attribute", "Meaning"), [(f"`{p.arg_name}`", p.description) for p in doc.params]
        )
    if doc.returns:
        yield f"**Returns:** {doc.returns.description}"
    yield from (f"**Raises** `{error.type_name}`: {error.description}" for error in doc.raises)
    if is_class and members(thing):
        yield _table(("Member", "Meaning"), [_member_row(*pair) for pair in members(thing).items()])
    yield f"```pycon\n{doc.examples[0].description}\n```"


def _member_row(name: str, member: Any) -> tuple[str, str]:
    doc = parsed(member)
    parts = [doc.short_description, *(f"`{p.arg_name}`: {p.description}" for p in doc.params)]
    if doc.returns:
        parts.append(f"Returns: {doc.returns.description}")
    call = "" if isinstance(member, property) else f"({', '.join(p.arg_name for p in doc.params)})"
    return f"`{name}{call}`", "<br>".join(map(str, parts))


def _declared(function: Any) -> dict[str, tuple[str, str]]:
    """Return each parameter's type and default as the source has them, on any Python version."""
    arguments = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0].args
    found = {}
    for name, parameter in inspect.signature(function).parameters.items():
        nodes = [*arguments.args, *arguments.kwonlyargs, arguments.vararg, arguments.kwarg]
        [hint] = (node.annotation for node in nodes if node and node.arg == name)
        default = "" if parameter.default is parameter.empty else f"`{parameter.default!r}`"
        key = f"**{name}" if parameter.kind is parameter.VAR_KEYWORD else name
        found[key] = f"`{_with_choices(ast.unparse(hint), function)}`" if hint else "", default
    return found


def _with_choices(hint: str, function: Any) -> str:
    def spelt_out(name: re.Match[str]) -> str:
        alias = function.__globals__.get(name[0])
        return " | ".join(map(repr, get_args(alias))) if get_origin(alias) is Literal else name[0]

    return re.sub(r"\w+", spelt_out, hint)


def _positional(function: Any) -> str:
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    names = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    return ", ".join(names if len(names) == len(parameters) else [*names, "*", "..."])


def _shared_group(argument: Any, command: str) -> str | None:
    """Return the name of the shared group that an option belongs to, or None.

    The options that most commands share are listed once, under their group.
    """
    groups = () if command in ("run", "doctor", "precompile") else argument.parameter.group
    return next((group.name for group in groups if group in (DEVICE, READING)), None)


def _option_row(argument: Any) -> tuple[str, str, str]:
    default, choices = argument.field_info.default, argument.get_choices()
    meaning = argument.parameter.help or ""
    if choices:
        meaning += f" One of: {', '.join(choices)}."
    is_shown = (
        isinstance(default, int | float | str | Path) and default is not False and default != ""
    )
    usual = "required" if argument.required else f"`{default}`" if is_shown else ""
    form = f" `{argument.parameter.metavar}`" if argument.parameter.metavar else ""
    return ", ".join(f"`{name}`" for name in argument.names) + form, usual, meaning.strip()


def _options_table(rows: Sequence[Sequence[str]]) -> str:
    return _table(("Option", "Default", "Meaning"), rows)


def _table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    def line(cells: Sequence[Any]) -> str:
        return "| " + " | ".join(" ".join(c.split()).replace("|", r"\|") for c in cells) + " |"

    return "\n".join([line(header), "|" + "---|" * len(header), *map(line, rows)])


def _page(*blocks: str) -> str:
    return "\n\n".join(blocks) + "\n"


FILES = {
    "docs/api.md": api_page,
    "docs/commands.md": commands_page,
    "engine/obligor/api/keywords.pyi": keywords_stub,
}

if __name__ == "__main__":
    for file, text in FILES.items():
        (Path(__file__).parents[1] / file).write_text(text())
