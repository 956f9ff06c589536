"""A log of the calls made to the stand-ins for RAPIDS, to be held against the real libraries."""

import functools
import json
import os
from pathlib import Path

LOG = set()  # (dotted name, positional arguments or None for a plain attribute, keywords)


def logged(name, value, bound=False):
    if not callable(value):
        LOG.add((name, None, ()))
        return value

    @functools.wraps(value)
    def call(*args, **kwargs):
        LOG.add((name, len(args) + bound, tuple(sorted(kwargs))))
        return value(*args, **kwargs)

    return call


def passing_for(name):
    """Make a class pass for the library's of this dotted name, with its public methods logged."""

    def decorate(kind):
        kind.__module__ = name.partition(".")[0]
        for attribute, value in list(vars(kind).items()):
            if isinstance(value, property):
                logged(f"{name}.{attribute}", None)
            elif isinstance(value, staticmethod):
                setattr(
                    kind, attribute, staticmethod(logged(f"{name}.{attribute}", value.__func__))
                )
            elif callable(value) and (attribute == "__init__" or attribute[0] != "_"):
                setattr(kind, attribute, logged(f"{name}.{attribute}", value))
        return kind

    return decorate


def watch_simulator():
    from obligor_kernels.cuda.simulator import SimulatedArray, SimulatedCupy

    function_of, attribute_of = SimulatedCupy.__getattr__, SimulatedArray.__getattr__

    def function(self, name):
        module = self._module.__name__.replace("numpy", "cupy")
        return logged(f"{module}.{name}", function_of(self, name))

    SimulatedCupy.__getattr__ = function
    SimulatedArray.__getattr__ = lambda self, name: logged(
        f"cupy.ndarray.{name}", attribute_of(self, name), bound=True
    )


def save():
    if path := os.environ.get("OBLIGOR_CALL_LOG"):
        with Path(path).open("a") as file:
            file.writelines(json.dumps(call) + "\n" for call in LOG)
