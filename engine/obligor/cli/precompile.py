import json
from typing import Annotated, Any

from cyclopts import Parameter

import obligor
from obligor.cli.commands import command_for
from obligor.cli.reporting import Json
from obligor.report import terminal

_Threads = Annotated[int | None, Parameter(help="It has no effect, as compiling takes one thread.")]


@command_for(obligor.precompile)
def precompile(*, threads: _Threads = None, as_json: Json = False, **options: Any) -> None:
    """Compile every kernel into the cache, so that no later command waits for one.

    Run it when you build an image. The cache lies under NUMBA_CACHE_DIR, or else ~/.cache.
    """
    folder = obligor.precompile(**options)
    if as_json:
        print(json.dumps({"cache": str(folder)}))
    else:
        terminal.line(f"The kernels are compiled, in {folder}.")
