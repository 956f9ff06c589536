"""A probability of default for every firm in a portfolio.

The public API is `__all__`. Each name is imported on first use, so that a command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from obligor.api.calibrate import calibrate
    from obligor.api.demo import demo
    from obligor.api.doctor import doctor
    from obligor.api.merton import merton
    from obligor.api.run import run
    from obligor.api.score import score
    from obligor.api.simulate import simulate
    from obligor.api.stress import stress
    from obligor.api.train import train
    from obligor.errors import DeviceError, InputError, ObligorError, ObligorWarning
    from obligor.models.file import load_model
    from obligor.models.svm.additive import AdditiveSVM
    from obligor.models.svm.kernel import KernelSVM
    from obligor.nightly.result import NightHeld
    from obligor.validation.backtest import validate
    from obligor.validation.comparison import compare
    from obligor.validation.explanation import explain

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
    "calibrate": "api.calibrate",
    "compare": "validation.comparison",
    "explain": "validation.explanation",
    "validate": "validation.backtest",
    "demo": "api.demo",
    "doctor": "api.doctor",
    "load_model": "models.file",
    "merton": "api.merton",
    "NightHeld": "nightly.result",
    "run": "api.run",
    "score": "api.score",
    "simulate": "api.simulate",
    "stress": "api.stress",
    "train": "api.train",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'obligor' has no attribute {name!r}")
    return getattr(importlib.import_module(f"obligor.{_HOMES.get(name, 'errors')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
