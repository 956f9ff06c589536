"""A probability of default for every firm in a portfolio.

The public API is `__all__`. Each name is imported on first use, so that a command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING

from obligor.versions import __version__ as __version__

if TYPE_CHECKING:
    from obligor.api.calibrate import calibrate
    from obligor.api.check import check
    from obligor.api.compare import compare
    from obligor.api.demo import Demonstration, demo
    from obligor.api.doctor import Diagnosis, KernelCheck, doctor
    from obligor.api.explain import explain
    from obligor.api.history import history
    from obligor.api.load_model import load_model
    from obligor.api.macro import macro
    from obligor.api.merton import MertonResult, merton
    from obligor.api.migrate import migrate
    from obligor.api.precompile import precompile
    from obligor.api.provision import provision
    from obligor.api.run import run
    from obligor.api.score import score
    from obligor.api.simulate import simulate
    from obligor.api.stress import stress
    from obligor.api.train import train
    from obligor.api.validate import validate
    from obligor.checking.result import CheckResult, FileCheck
    from obligor.columns.options import Reading
    from obligor.economy.result import MacroFit
    from obligor.errors import DeviceError, InputError, ObligorError, ObligorWarning
    from obligor.explanation.explanation import Explanation
    from obligor.models.model import Model
    from obligor.models.svm.additive import AdditiveSVM
    from obligor.models.svm.kernel import KernelSVM
    from obligor.nightly.history import NightHistory
    from obligor.nightly.result import NightHeld, NightResult
    from obligor.provisioning.result import Provision
    from obligor.scoring.summary import Summary
    from obligor.simulation.result import Simulation
    from obligor.stress_testing.result import StressResult
    from obligor.transitions.result import Migration
    from obligor.validation.backtest_result import Validation
    from obligor.validation.comparison import Comparison
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'obligor' has no attribute {name!r}")
        return getattr(importlib.import_module(f"obligor.{_HOMES.get(name, f'api.{name}')}"), name)


__all__ = [
    "AdditiveSVM",
    "CheckResult",
    "Comparison",
    "Demonstration",
    "DeviceError",
    "Diagnosis",
    "Explanation",
    "FileCheck",
    "InputError",
    "KernelCheck",
    "KernelSVM",
    "MacroFit",
    "MertonResult",
    "Migration",
    "Model",
    "NightHeld",
    "NightHistory",
    "NightResult",
    "ObligorError",
    "ObligorWarning",
    "Provision",
    "Reading",
    "Simulation",
    "StressResult",
    "Summary",
    "Validation",
    "calibrate",
    "check",
    "compare",
    "demo",
    "doctor",
    "explain",
    "history",
    "load_model",
    "macro",
    "merton",
    "migrate",
    "precompile",
    "provision",
    "run",
    "score",
    "simulate",
    "stress",
    "train",
    "validate",
]

# A function is in the module of its name under `api`.
_HOMES = {
    "AdditiveSVM": "models.svm.additive",
    "CheckResult": "checking.result",
    "Comparison": "validation.comparison",
    "Demonstration": "api.demo",
    "DeviceError": "errors",
    "Diagnosis": "api.doctor",
    "Explanation": "explanation.explanation",
    "FileCheck": "checking.result",
    "InputError": "errors",
    "KernelCheck": "api.doctor",
    "KernelSVM": "models.svm.kernel",
    "MacroFit": "economy.result",
    "MertonResult": "api.merton",
    "Model": "models.model",
    "NightHeld": "nightly.result",
    "Migration": "transitions.result",
    "NightHistory": "nightly.history",
    "NightResult": "nightly.result",
    "ObligorError": "errors",
    "ObligorWarning": "errors",
    "Provision": "provisioning.result",
    "Reading": "columns.options",
    "Simulation": "simulation.result",
    "StressResult": "stress_testing.result",
    "Summary": "scoring.summary",
    "Validation": "validation.backtest_result",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
