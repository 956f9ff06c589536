"""Estimates over windows of a panel's days, as the columns of a result."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.market.oddities import Flag
from obligor.market.outcomes import Outcome, outcome_columns
from obligor.market.panel import LACKS, Panel
from obligor.tables.batch import Coded, arrow_result
from obligor_kernels.backend import Backend
from obligor_kernels.formulas.merton import distance_to_default
from obligor_kernels.merton import default_probability
from obligor_kernels.series import days_of, estimate

Estimator = Literal["iterative", "mle"]
SeriesDrift = Literal["risk-free", "equity", "assets"]
Every = Literal["day", "week", "month", "quarter", "year"]

OK, NO_DEBT, NOT_CONVERGED, TOO_SHORT, FROZEN, LACKING = range(6)
CHARTED_FIRMS = 12
_FLAG_TEXTS = [
    ", ".join(str(f.name) for f in Flag if f & bits) or None for bits in range(1 << len(Flag))
]


@dataclass(frozen=True)
class WindowOptions:
    method: Estimator
    drift: SeriesDrift
    horizon: float
    window: int
    min_days: int

    @property
    def outcomes(self) -> list[Outcome]:
        return [
            Outcome("ok"),
            Outcome("no_debt", "the default point is zero"),
            Outcome("not_converged", "no asset volatility fits the market values"),
            Outcome("short_history", f"the window has fewer than {self.min_days} returns"),
            Outcome("invalid_input", "the market value never moves"),
            *(Outcome("missing_input", lack) for lack in LACKS),
        ]


def window_ends(panel: Panel, every: Every | None) -> np.ndarray:
    """Each firm's last day, and with `every` its last day of each such period."""
    months = panel.date.astype("datetime64[M]").astype(np.int64)
    days = panel.date.astype(np.int64)
    periods = {
        "day": days,
        "week": (days + 3) // 7,
        "month": months,
        "quarter": months // 3,
        "year": months // 12,
    }
    ends = np.diff(panel.firm, append=-1) != 0
    return np.flatnonzero(ends | (np.diff(periods[every], append=0) != 0) if every else ends)


def estimate_windows(
    panel: Panel, last: np.ndarray, options: WindowOptions, backend: Backend
) -> pa.Table:
    position = panel.firm * (panel.clock.max(initial=0) + options.window + 1) + panel.clock
    first = np.searchsorted(position, position[last] - options.window)

    def window_sums(values: np.ndarray) -> np.ndarray:
        """Over the days after the first, whose own return lies before the window."""
        return np.where(last > first, _over_windows(np.add, values, first + 1, last), 0)

    counted = panel.elapsed > 0
    returns, years, total = map(window_sums, (counted, panel.elapsed, panel.returns))
    squares = window_sums(panel.returns**2 / np.where(counted, panel.elapsed, 1))
    with np.errstate(invalid="ignore", divide="ignore"):
        equity_vol = np.sqrt((squares - total**2 / years) / (returns - 1))
    codes = np.select([returns < options.min_days, ~(equity_vol > 1e-9)], [TOO_SHORT, FROZEN], OK)
    equity_vol[codes == TOO_SHORT] = total[codes == TOO_SHORT] = np.nan

    days = days_of(backend, panel.equity, panel.debt, panel.rate, panel.elapsed, options.horizon)
    wanted = np.where(codes == OK, equity_vol, np.nan)
    found = estimate(backend, days, first, last, wanted, options.horizon, options.method == "mle")
    assets, vol, asset_drift = map(backend.to_host, found)
    debt, rate = panel.debt[last], panel.rate[last]
    # A window of under a year is not scaled up, which would blow up its noise.
    equity_return = np.expm1(total / np.maximum(years, 1))
    drifts = {"risk-free": rate, "equity": np.maximum(equity_return, rate), "assets": asset_drift}
    growth, spread = drifts[options.drift] * options.horizon, vol * options.horizon**0.5
    with np.errstate(divide="ignore"):
        distance = distance_to_default(np.log(assets / debt), growth, spread)
    codes = np.select([codes != OK, np.isnan(vol), debt == 0], [codes, NOT_CONVERGED, NO_DEBT], OK)
    columns: dict[str, Any] = {
        "days": returns.astype(np.int64),
        "market_cap": panel.equity[last],
        "equity_vol": equity_vol,
        "equity_return": equity_return,
        "default_point": debt,
        "risk_free_rate": rate,
        "asset_drift": asset_drift,
        "asset_value": assets,
        "asset_vol": vol,
        "distance_to_default": distance,
        "pd": default_probability(backend, backend.asarray(distance)),
        **outcome_columns(codes, options.outcomes),
        "flags": Coded(_over_windows(np.bitwise_or, panel.flags, first, last), _FLAG_TEXTS),
    }
    labels = {"firm_id": panel.firms.take(panel.firm[last]), "date": pa.array(panel.date[last])}
    return pa.table(labels | {name: arrow_result(values) for name, values in columns.items()})


def _over_windows(
    combine: np.ufunc, values: np.ndarray, first: np.ndarray, last: np.ndarray
) -> np.ndarray:
    bounds = np.column_stack([first, last + 1]).ravel()
    return combine.reduceat(np.append(values, 0), bounds)[::2]


def with_absent_firms(table: pa.Table, panel: Panel, options: WindowOptions) -> pa.Table:
    """A firm with no usable day still gets a row, which says what it lacks."""
    absent = np.flatnonzero(np.bincount(panel.firm, minlength=len(panel.firms)) == 0)
    reasons = outcome_columns(LACKING + panel.lacks[absent], options.outcomes)
    rows = {"firm_id": panel.firms.take(absent)} | {n: arrow_result(c) for n, c in reasons.items()}
    return pa.concat_tables([table, pa.table(rows)], promote_options="default").sort_by("firm_id")


def weekly_histories(
    table: pa.Table, panel: Panel, options: WindowOptions, backend: Backend
) -> pa.Table:
    """Week by week, for the firms whose latest PD is highest."""
    latest = table.group_by("firm_id", use_threads=False).aggregate([("pd", "last")])
    riskiest = latest.sort_by([("pd_last", "descending")])["firm_id"][:CHARTED_FIRMS]
    ends = window_ends(panel, "week")
    chosen = np.isin(panel.firm[ends], np.asarray(pc.index_in(riskiest, panel.firms)))
    return estimate_windows(panel, ends[chosen], options, backend)


def flag_notes(table: pa.Table) -> list[str]:
    texts = table["flags"].drop_null().to_pylist()
    counts = Counter(flag for text in texts for flag in text.split(", "))
    listed = ", ".join(f"{flag} {rows:,}" for flag, rows in counts.most_common())
    return [f"Rows with a flag: {listed}."] if counts else []
