"""Merton's model over columns, a thread a firm."""

from obligor_kernels.backend import Array
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.runtime import cuda, device_function, kernel
from obligor_kernels.formulas.merton import Firm, MertonSettings, Valuation, value_firm
from obligor_kernels.formulas.primitives import Real, normal_cdf


def fill_valuation(
    backend: CudaBackend, firms: Firm, settings: MertonSettings, results: Valuation
) -> None:
    backend.launch_rows(_value_firms, results.pd.size, firms, settings, results)


def fill_pd(backend: CudaBackend, distance: Array, pd: Array) -> None:
    backend.launch_rows(_tail_probabilities, pd.size, distance, pd)


@kernel
def _tail_probabilities(distance: Array, pd: Array) -> None:
    for row in range(cuda.grid(1), pd.size, cuda.gridsize(1)):
        pd[row] = normal_cdf(-distance[row])


@device_function
def read_row(column: Array, row: int) -> Real:
    """Return the row's value. A column of one value serves all rows."""
    return column[min(row, column.size - 1)]


@device_function
def read_firm(firms: Firm, row: int) -> Firm:
    return Firm(
        read_row(firms.equity, row),
        read_row(firms.equity_vol, row),
        read_row(firms.short_debt, row),
        read_row(firms.long_debt, row),
        read_row(firms.rate, row),
        read_row(firms.horizon, row),
        read_row(firms.dividend_yield, row),
        read_row(firms.drift, row),
    )


@kernel
def _value_firms(firms: Firm, settings: MertonSettings, results: Valuation) -> None:
    for row in range(cuda.grid(1), results.pd.size, cuda.gridsize(1)):
        valuation = value_firm(read_firm(firms, row), settings)
        results.asset_value[row] = valuation.asset_value
        results.asset_vol[row] = valuation.asset_vol
        results.distance_to_default[row] = valuation.distance_to_default
        results.pd[row] = valuation.pd
        results.outcome[row] = valuation.outcome
