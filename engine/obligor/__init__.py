"""A probability of default for every firm in a portfolio.

The public API is `__all__`. Each name is imported on first use, so that a command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from obligor.calibrating import calibrate
    from obligor.demonstration import demo
    from obligor.diagnosis import doctor
    from obligor.errors import DeviceError, InputError, ObligorError, ObligorWarning
    from obligor.market.arrays import merton
    from obligor.models.file import load_model
    from obligor.models.svm.additive import AdditiveSVM
    from obligor.models.svm.kernel import KernelSVM
    from obligor.runs.nightly import run
    from obligor.runs.result import NightHeld
    from obligor.scoring import score
    from obligor.simulating import simulate
    from obligor.stressing import stress
    from obligor.training import train
    from obligor.validation.comparing import compare
    from obligor.validation.explaining import explain
    from obligor.validation.validating import validate

__version__ = "0.1.0"
__all__ = [
    "AdditiveSVM",
    "DeviceError",
    "InputError",
    "KernelSVM",
    "NightHeld",
    "ObligorError",
    "ObligorWarning",
    "calibrate",
    "compare",
    "demo",
    "doctor",
    "explain",
    "load_model",
    "merton",
    "run",
    "score",
    "simulate",
    "stress",
    "train",
    "validate",
]

_HOMES = {
    "AdditiveSVM": "models.svm.additive",
    "KernelSVM": "models.svm.kernel",
    "calibrate": "calibrating",
    "compare": "validation.comparing",
    "explain": "validation.explaining",
    "validate": "validation.validating",
    "demo": "demonstration",
    "doctor": "diagnosis",
    "load_model": "models.file",
    "merton": "market.arrays",
    "NightHeld": "runs.result",
    "run": "runs.nightly",
    "score": "scoring",
    "simulate": "simulating",
    "stress": "stressing",
    "train": "training",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'obligor' has no attribute {name!r}")
    return getattr(importlib.import_module(f"obligor.{_HOMES.get(name, 'errors')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
