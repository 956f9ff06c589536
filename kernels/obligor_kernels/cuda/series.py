"""Estimates from daily series, a thread a window.

A thread walks its own days, so its loads are not coalesced. Each serves several evaluations of Φ
in float64, and the next three days come from the same sector of the cache.
"""

from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.runtime import cuda, kernel
from obligor_kernels.formulas.series import AssetEstimate, Days, Windows, estimate_assets


def fill_estimates(
    backend: CudaBackend,
    days: Days,
    windows: Windows,
    root_horizon: float,
    mle: bool,
    results: AssetEstimate,
) -> None:
    backend.launch_rows(_estimate, results.vol.size, days, windows, root_horizon, mle, results)


@kernel
def _estimate(
    days: Days, windows: Windows, root_horizon: float, mle: bool, results: AssetEstimate
) -> None:
    for row in range(cuda.grid(1), results.vol.size, cuda.gridsize(1)):
        window = Windows(windows.first[row], windows.last[row], windows.guess[row])
        found = estimate_assets(days, window, root_horizon, mle)
        results.value[row], results.vol[row], results.drift[row] = found
