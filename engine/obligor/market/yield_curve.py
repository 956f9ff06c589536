"""The US Treasury's table of yields: a column for each tenor, in percent."""

import re
from dataclasses import replace

import numpy as np

from obligor.columns.columns import Columns
from obligor.columns.source import Source
from obligor.market.prices import read_dates

_TENOR = re.compile(r"(?i)(\d+(?:\.\d+)?)[ _]?(?:(mo|months?)|yr|years?)")


def tenors_of(columns: Columns) -> dict[str, float]:
    """Return each column's tenor in years, shortest first; empty if the table is no yield curve."""
    matches = filter(None, map(_TENOR.fullmatch, columns.names))
    tenors = {match[0]: float(match[1]) / (12 if match[2] else 1) for match in matches}
    if len(tenors) < 2 or columns.find("risk_free_rate"):
        return {}
    return dict(sorted(tenors.items(), key=lambda tenor: tenor[1]))


def yields_at(source: Source, horizon: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the dates, and each date's yield at the tenor of `horizon` years.

    The yield is interpolated linearly between the tenors quoted that day, and is flat beyond them.
    """
    tenors, options = tenors_of(source.columns), source.columns.options
    options = replace(options, dates=options.dates or "mdy")
    source.columns = columns = Columns(source.columns.names, options, source.label)
    columns.units.take_as_percent([name for name in tenors if not columns.units.stated(name)])
    batch, years = source.whole(), np.array(list(tenors.values()))
    curves = np.column_stack([columns.numbers(batch, name) for name in tenors])
    rates = [
        np.interp(horizon, years[quoted], curve[quoted]) if quoted.any() else np.nan
        for curve, quoted in zip(curves, np.isfinite(curves), strict=True)
    ]
    return read_dates(columns, batch), np.array(rates)
