"""The files of a public function, which may be addresses and must not replace one another."""

import collections
import contextlib
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ParamSpec, TypeVar

from obligor.api.parameters import parameters_of
from obligor.remote.addresses import is_database
from obligor.remote.database import Database
from obligor.remote.mirror import Mirror, has_address
from obligor.system.paths import Output, PathLike, expanded, input_path, is_path
from obligor.tables.sinks import claim_outputs
from obligor.tables.values.dates import checked_date

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Any other parameter that can be a path is an input.
TableOutput = Annotated[PathLike, Output.TABLE]
FileOutput = Annotated[PathLike, Output.FILE]
FolderOutput = Annotated[PathLike, Output.FOLDER]


def with_files(
    *, streams: bool = False, reads_in_place: str | None = None
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Fetch a function's inputs and check its outputs before it runs, and publish them after.

    A function that `streams` its source to its output gets a query's rows as they come. The
    parameter that it `reads_in_place` is not fetched, since little of it may be needed.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        files = [each for each in parameters_of(function) if each.is_file]
        kinds = {each.name: kind for each in files for kind in each.types & set(Output)}

        @functools.wraps(function)
        def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
            bound = inspect.signature(function).bind(*arguments, **options)
            reading, mirror = bound.arguments.get("reading", {}), None
            given = collections.ChainMap(bound.arguments, reading)
            named = [each.name for each in files if given.get(each.name) is not None]
            inputs = [name for name in named if name not in kinds]
            outputs = {name: kinds[name] for name in named if name in kinds}
            with contextlib.ExitStack() as stack:
                if any(has_address(given[name]) for name in named):
                    mirror = stack.enter_context(Mirror.temporary(checked_date(given.get("as_of"))))
                    given |= {name: mirror.output(given[name], outputs[name]) for name in outputs}
                    if streams and outputs and is_database(given["source"]):
                        given["source"] = mirror.stream(Database.of(given["source"]))
                    for name in filter(lambda name: name != reads_in_place, inputs):
                        (reading if name in reading else given)[name] = mirror.input(given[name])
                if outputs:
                    read = [*map(given.get, inputs), *_read_unasked(given)]
                    claim_outputs(read, [(given[name], kind) for name, kind in outputs.items()])
                result = function(*bound.args, **bound.kwargs)
                if mirror:
                    mirror.publish()
            return result

        return call

    return decorate


def _read_unasked(given: Mapping[str, Any]) -> list[PathLike]:
    """Return the Fed's tables of history, which are read because they lie beside a scenario."""
    if given.get("scenarios") is None:
        return []
    from obligor.scenarios.fed import histories_for

    files = map(input_path, filter(is_path, expanded(given["scenarios"])))
    return [history for file in files if file.is_file() for history in histories_for(file)]
