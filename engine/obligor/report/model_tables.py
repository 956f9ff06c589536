"""A model's tables, such as its bins and points, as files."""

import math
from pathlib import Path

import pyarrow as pa

from obligor.models.features import Features
from obligor.models.hybrid import PARTS, WITHOUT_SIZE, Hybrid
from obligor.models.model import Model
from obligor.system.atomic import writing
from obligor.tables.sinks import write_table


def write_model_tables(model: Model, folder: Path) -> None:
    """Write each of the model's tables to a CSV file in `folder`.

    If the model has segments, a first column names each row's segment.
    """
    with writing(folder):
        folder.mkdir(exist_ok=True)
    if model.hybrid:
        write_table(_curves(model.hybrid, model.features), folder / "curves.csv")
    for name, pooled in model.fitted["tables"].items():
        rows = [{"segment": "(pooled)"} | row for row in pooled] if model.segments else list(pooled)
        for segment, fitted in model.fitted["segments"].items():
            rows += [{"segment": segment} | row for row in fitted["tables"][name]]
        if rows:
            write_table(pa.Table.from_pylist(rows), folder / f"{name}.csv")


def _curves(hybrid: Hybrid, features: Features) -> pa.Table:
    """Return a hybrid's intercepts, slopes and curve points as one table.

    The first year's log-odds are the intercept plus each curve, which is linear between its points.
    Where a sub-model has a `slope`, that multiplies all curves but the one of size.
    """
    rows: list[tuple[str, str, float | None, str | None, float]] = []
    parts = dict(zip(PARTS, hybrid.parts, strict=True))
    if hybrid.floor:
        parts |= zip((f"{p} {WITHOUT_SIZE}" for p in PARTS), hybrid.floor.parts, strict=True)
    for title, part in parts.items():
        if not part:
            continue
        if part.slope:
            points = zip(part.slope.knots, part.slope.values, strict=True)
            rows += [(title, "slope", at, None, value) for at, value in points]
        rows.append((title, "intercept", None, None, part.intercepts[0]))
        for k, (knots, values, missing) in zip(part.features, part.curves, strict=True):
            name = features.names[k]
            if levels := features.categories.get(name):
                rows += [
                    (title, name, None, *point) for point in zip(levels, values[1:], strict=True)
                ]
            else:
                rows += [
                    (title, name, at, None, value) for at, value in zip(knots, values, strict=True)
                ]
            if not math.isnan(missing):
                rows.append((title, name, None, "(missing)", missing))
    columns = [pa.array(column) for column in zip(*rows, strict=True)]
    return pa.table(columns, ["part", "feature", "value", "category", "log_odds"])
