"""Estimates from daily series, a vector of windows at a time."""

from obligor_kernels.cpu.backend import CpuBackend
from obligor_kernels.cpu.columns import read_rows, write_rows
from obligor_kernels.cpu.compiler import cpu_loop
from obligor_kernels.cpu.lanes import DOUBLES
from obligor_kernels.formulas.series import AssetEstimate, Days, Windows, estimate_assets


def fill_estimates(
    backend: CpuBackend,
    days: Days,
    windows: Windows,
    root_horizon: float,
    mle: bool,
    results: AssetEstimate,
) -> None:
    backend.run(_estimate, results.vol.size, 4 * DOUBLES, days, windows, root_horizon, mle, results)


@cpu_loop
def _estimate(
    start: int,
    stop: int,
    days: Days,
    windows: Windows,
    root_horizon: float,
    mle: bool,
    results: AssetEstimate,
) -> None:
    for row in range(start, stop, DOUBLES):
        first, last = read_rows(windows.first, row), read_rows(windows.last, row)
        window = Windows(first, last, read_rows(windows.guess, row))
        found = estimate_assets(days, window, root_horizon, mle)
        write_rows(results.value, row, found.value)
        write_rows(results.vol, row, found.vol)
        write_rows(results.drift, row, found.drift)
