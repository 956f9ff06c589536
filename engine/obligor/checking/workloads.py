"""What the doctor runs: each kernel's own workload, and the shipped model on made-up firms."""

import pyarrow as pa

from obligor.columns.options import ReadOptions
from obligor.columns.units import MONEY
from obligor.models.bound import BoundHybrid
from obligor.models.file import read_model
from obligor.portfolio.synthetic import portfolio_batches
from obligor.tables.source import FrameSource
from obligor_kernels import checks
from obligor_kernels.backend import Backend

YEARS = 5  # the longest horizon of the shipped model


def _shipped_hybrid(backend: Backend, rows: int) -> tuple[checks.Run, int]:
    firms = pa.concat_tables(portfolio_batches(rows, dirt=0.05))
    source = FrameSource(firms, ReadOptions(units={MONEY: "USD m"}), keep_index=False)
    model = BoundHybrid(read_model("reference-2"), source.columns, backend, None, 1.0, YEARS)
    inputs = model.recipes.columns(model.read(source.whole()).read)
    return lambda: model.scorer.forecast(inputs).pds, rows


WORKLOADS = [
    *checks.WORKLOADS,
    checks.Workload("Hybrid, reference-2", "rows", 200_000, 1e-12, _shipped_hybrid),
]
