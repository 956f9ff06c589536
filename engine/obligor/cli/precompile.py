import json

import obligor
from obligor.cli.options import ANY_HARDWARE, Hardware, Json
from obligor.report import terminal


def precompile(*, as_json: Json = False, hardware: Hardware = ANY_HARDWARE) -> None:
    """Compile every kernel into the cache, so that no later command waits for one.

    Run it when you build an image. The cache lies under NUMBA_CACHE_DIR, or else ~/.cache.
    """
    folder = obligor.precompile(device=hardware.device)
    if as_json:
        print(json.dumps({"cache": str(folder)}))
    else:
        terminal.line(f"The kernels are compiled, in {folder}.")
