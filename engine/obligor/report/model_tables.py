"""A model's tables, such as its bins and points, as files."""

from pathlib import Path

import pyarrow as pa

from obligor.models.model import Model
from obligor.tables.atomic import writing
from obligor.tables.sinks import write_table


def write_model_tables(model: Model, folder: Path) -> None:
    """A CSV file for each. With segments, a first column says whose each row is."""
    with writing(folder):
        folder.mkdir(exist_ok=True)
    for name, pooled in model.fitted["tables"].items():
        rows = [{"segment": "(pooled)"} | row for row in pooled] if model.segments else list(pooled)
        for segment, fitted in model.fitted["segments"].items():
            rows += [{"segment": segment} | row for row in fitted["tables"][name]]
        if rows:
            write_table(pa.Table.from_pylist(rows), folder / f"{name}.csv")
