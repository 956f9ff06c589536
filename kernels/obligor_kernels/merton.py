"""Merton's model for many firms at once, on either backend."""

import numpy as np

from obligor_kernels.backend import Array, Backend, twin
from obligor_kernels.formulas.merton import Firm, MertonSettings, Valuation


def value_firms(
    backend: Backend, firms: Firm, settings: MertonSettings, rows: int, out: Valuation | None = None
) -> Valuation:
    """Value `rows` firms. Each field of `firms` holds that many values, or one for all."""
    firms = Firm(*(backend.asarray(column) for column in firms))
    if any(column.shape not in {(1,), (rows,)} for column in firms):
        raise ValueError(f"each column must hold 1 or {rows} values")
    empty = backend.xp.empty
    results = out or Valuation._make([*map(empty, [rows] * 4), empty(rows, np.uint8)])
    if rows:
        fill_valuation(backend, firms, settings, results)
    return results


@twin
def fill_valuation(
    backend: Backend, firms: Firm, settings: MertonSettings, results: Valuation
) -> None:
    """Run `formulas.merton.value_firm` on every row."""


def default_probability(backend: Backend, distance: Array) -> Array:
    pd = backend.xp.empty(len(distance))
    if len(pd):
        fill_pd(backend, backend.asarray(distance), pd)
    return pd


@twin
def fill_pd(backend: Backend, distance: Array, pd: Array) -> None:
    """Fill `pd` with Φ(-distance) for every row."""
