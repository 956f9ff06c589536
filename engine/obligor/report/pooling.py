"""What pooling did in a simulation, for the terminal and the page."""

import math
from typing import Any

from obligor.report.cells import amount
from obligor.simulation.result import Simulation
from obligor.words import counted


def pooling_facts(result: Simulation[Any]) -> dict[str, str]:
    if (pooling := result.pooling) is None:
        return {}
    singly = counted(pooling["drawn_singly"], "firm")
    if not pooling["pooled"]:
        return {
            "Drawn singly": f"{singly}; no pool within the bound would save work",
            "Pooling error": "0%; this is the exact simulation",
        }
    largest = amount(pooling["largest_pooled_loss"], result.unit)
    percent = math.ceil(10_000 * pooling["error_bound"]) / 100  # a bound is rounded up
    return {
        "Drawn singly": f"{singly}; {pooling['pooled']:,} pooled, each losing at most {largest}",
        "Pooling error": f"at most {percent:.2f}%; of VaR and shortfall, beside the sampling error",
    }
