"""Workloads that exercise every kernel, so that a device can be held against the CPU."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from obligor_kernels.backend import Array, Backend
from obligor_kernels.formulas.merton import Firm, MertonSettings
from obligor_kernels.merton import value_firms

Run = Callable[[], Sequence[Array]]


class Workload(NamedTuple):
    name: str
    unit: str
    size: int  # of a run that is long enough to time
    tolerance: float  # on the difference from the CPU, relative to max(1, |value|)
    prepare: Callable[[Backend, int], tuple[Run, int]]  # gives the run, and the units it does


def textbook_fault(backend: Backend) -> str | None:
    """What is wrong with the backend's answer to Hull's example, if anything."""
    rows = 300
    firms = Firm(np.full(rows, 3.0), 0.8, 10.0, 0.0, 0.05, 1.0, 0.0, 0.05)
    pd = backend.to_host(value_firms(backend, firms, MertonSettings(), rows).pd)
    wrong = ~(abs(pd - 0.126971241) < 1e-9)
    return f"a PD that should be 0.126971241 is {pd[wrong][0]}" if wrong.any() else None


def _merton(naive: bool, dividends: bool) -> Callable[[Backend, int], tuple[Run, int]]:
    def prepare(backend: Backend, rows: int) -> tuple[Run, int]:
        random = np.random.default_rng(0)
        equity = random.lognormal(5, 2, rows)
        debt = equity * random.lognormal(-0.5, 1.5, rows)
        vol, rate = random.lognormal(-0.9, 0.5, rows), random.uniform(-0.01, 0.06, rows)
        equity[3::97], vol[5::89], debt[7::83] = np.nan, -1.0, 0.0
        payout = random.uniform(0, 0.05, rows) if dividends else 0.0
        firms = Firm(*map(backend.asarray, (equity, vol, debt, 0.0, rate, 1.0, payout, rate)))
        return lambda: value_firms(backend, firms, MertonSettings(naive), rows), rows

    return prepare


WORKLOADS = [
    Workload("Merton, solve", "rows", 2_000_000, 1e-10, _merton(naive=False, dividends=False)),
    Workload("Merton, dividends", "rows", 500_000, 1e-10, _merton(naive=False, dividends=True)),
    Workload("Merton, naive", "rows", 2_000_000, 1e-10, _merton(naive=True, dividends=False)),
]
