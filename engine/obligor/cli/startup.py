"""Keeping a short command short. Only the `obligor` process does this, never the library."""

import gc
import importlib.util
import sys

# Commands whose Arrow tables never meet pandas, unless cuDF brings it.
WITHOUT_PANDAS = {"score", "run", "stress", "simulate"}


def hurry(arguments: list[str]) -> None:
    # Imports make many objects and no garbage, yet set off the collector again and again.
    gc.set_threshold(200_000)
    if WITHOUT_PANDAS.intersection(arguments[:1]) and not importlib.util.find_spec("cudf"):
        _spare_arrow_pandas()


def _spare_arrow_pandas() -> None:
    """Arrow imports pandas, if installed, when it first builds an array: half a second."""
    import pyarrow

    finder = _NoPandas()
    sys.meta_path.insert(0, finder)
    try:
        pyarrow.array([0])
    finally:
        sys.meta_path.remove(finder)


class _NoPandas:
    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)
