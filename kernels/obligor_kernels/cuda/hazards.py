"""Cumulative PDs, a thread a firm."""

from obligor_kernels.backend import Array
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.runtime import cuda, kernel
from obligor_kernels.formulas.curves import CurveTable, curve_at
from obligor_kernels.formulas.hazards import MOST_HAZARDS, MOST_YEARS, Hazards, a_year_on


def fill_cumulative_pds(
    backend: CudaBackend,
    curves: CurveTable,
    hazards: Hazards,
    features: Array,
    firms: Array,
    results: Array,
) -> None:
    backend.launch_rows(_cumulative_pds, len(firms), curves, hazards, features, firms, results)


@kernel
def _cumulative_pds(
    curves: CurveTable, hazards: Hazards, features: Array, firms: Array, results: Array
) -> None:
    # Loops of a fixed length can be unrolled, which lets this array live in registers.
    log_odds, count = cuda.local.array(MOST_HAZARDS, features.dtype), len(hazards.intercepts)
    for row in range(cuda.grid(1), len(firms), cuda.gridsize(1)):
        firm = firms[row]
        for k in range(MOST_HAZARDS):
            log_odds[k] = hazards.intercepts[min(k, count - 1)]
        for curve in range(len(hazards.features)):
            value = curve_at(curves, curve, features[hazards.features[curve], firm])
            for k in range(MOST_HAZARDS):
                if k < count:
                    log_odds[k] += hazards.weights[curve, k] * value
        results[0, row] = log_odds[0]
        pd, present = 0.0, 1.0
        for year in range(MOST_YEARS):
            if 2 * year < count:
                pd, present = a_year_on(pd, present, log_odds[2 * year], log_odds[2 * year + 1])
                results[1 + year, row] = pd
