"""Merton's model over columns, a vector of firms at a time."""

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import CpuBackend
from obligor_kernels.cpu.columns import read_rows, write_rows
from obligor_kernels.cpu.compiler import cpu_loop, inlined
from obligor_kernels.cpu.lanes import DOUBLES
from obligor_kernels.formulas.merton import Firm, MertonSettings, Valuation, value_firm
from obligor_kernels.formulas.primitives import normal_cdf


def fill_valuation(
    backend: CpuBackend, firms: Firm, settings: MertonSettings, results: Valuation
) -> None:
    backend.run_rows(_value_firms, results.pd.size, firms, settings, results)


def fill_pd(backend: CpuBackend, distance: Array, pd: Array) -> None:
    backend.run_rows(_tail_probabilities, pd.size, distance, pd)


@cpu_loop
def _tail_probabilities(start: int, stop: int, distance: Array, pd: Array) -> None:
    for row in range(start, stop, DOUBLES):
        write_rows(pd, row, normal_cdf(-read_rows(distance, row)))


@inlined
def read_firms(firms: Firm, row: int) -> Firm:
    return Firm(
        read_rows(firms.equity, row),
        read_rows(firms.equity_vol, row),
        read_rows(firms.short_debt, row),
        read_rows(firms.long_debt, row),
        read_rows(firms.rate, row),
        read_rows(firms.horizon, row),
        read_rows(firms.dividend_yield, row),
        read_rows(firms.drift, row),
    )


@cpu_loop
def _value_firms(
    start: int, stop: int, firms: Firm, settings: MertonSettings, results: Valuation
) -> None:
    for row in range(start, stop, DOUBLES):
        valuation = value_firm(read_firms(firms, row), settings)
        write_rows(results.asset_value, row, valuation.asset_value)
        write_rows(results.asset_vol, row, valuation.asset_vol)
        write_rows(results.distance_to_default, row, valuation.distance_to_default)
        write_rows(results.pd, row, valuation.pd)
        write_rows(results.outcome, row, valuation.outcome)
