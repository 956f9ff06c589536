"""Estimates over windows of a block's days, as the columns of a result."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.market.calendars import TRADING_DAYS
from obligor.market.doubts import DOUBTS, Doubt
from obligor.market.oddities import Flag, days_by_firm
from obligor.market.outcomes import Outcome, outcome_columns
from obligor.market.price_blocks import LACKS, PriceBlock
from obligor.system.threads import in_order
from obligor.tables.batch import Coded, arrow_result
from obligor.words import some_of
from obligor_kernels.backend import Backend
from obligor_kernels.formulas.merton import distance_to_default
from obligor_kernels.formulas.series import Days
from obligor_kernels.merton import default_probability
from obligor_kernels.series import days_of, estimate

Estimator = Literal["iterative", "mle"]
SeriesDrift = Literal["risk-free", "equity", "assets"]
Every = Literal["day", "week", "month", "quarter", "year"]

OK, NO_DEBT, NOT_CONVERGED, TOO_SHORT, FROZEN, LACKING = range(6)
DOUBTED = LACKING + len(LACKS) - 1  # a doubt's outcome code is this plus the `Doubt`
SPARSE_YEARS = 3  # the shortest window that replaces one with too few weekly or monthly prices
CHARTED_FIRMS = 12
# For each period: NumPy's date unit, the period's length in that unit, and the offset that makes a
# period start at a multiple of its length.
_PERIODS = {
    "day": ("D", 1, 0),
    "week": ("D", 7, 3),
    "month": ("M", 1, 0),
    "quarter": ("M", 3, 0),
    "year": ("M", 12, 0),
}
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
    debt_jumps: bool

    @property
    def outcomes(self) -> list[Outcome]:
        return [
            Outcome("ok"),
            Outcome("no_debt", "the default point is zero"),
            Outcome("not_converged", "no asset volatility fits the market values"),
            Outcome("short_history", f"the window has fewer than {self.min_days} returns"),
            Outcome("invalid_input", "the market value never moves"),
            *(Outcome("missing_input", lack) for lack in LACKS),
            *(outcome for outcome, _ in DOUBTS.values()),
        ]


def estimates(
    blocks: Sequence[PriceBlock], every: Every | None, options: WindowOptions, backend: Backend
) -> pa.Table:
    """Return the estimates at each firm's last day.

    With `every`, also return those at the firm's last day in each such period.
    """
    threads = min(backend.threads, len(blocks))

    def of_block(block: PriceBlock) -> pa.Table:
        ends = _window_ends(block, every)
        table = _estimate_windows(block, ends, options, backend.shared_by(threads))
        return _with_absent_firms(table, block, options)

    return pa.concat_tables(in_order(of_block, blocks, threads)).combine_chunks()


def _window_ends(block: PriceBlock, every: Every | None) -> np.ndarray:
    ends = np.diff(block.firm, append=-1) != 0
    if every:
        unit, length, shift = _PERIODS[every]
        period = (block.date.astype(f"M8[{unit}]").view(np.int64) + shift) // length
        ends |= np.diff(period, append=0) != 0
    return np.flatnonzero(ends)


def _estimate_windows(
    block: PriceBlock, last: np.ndarray, options: WindowOptions, backend: Backend
) -> pa.Table:
    firm = block.firm[last]
    first = np.searchsorted(block.clock, block.clock[last] - _spans(block, options)[firm])
    first = np.maximum(first, np.searchsorted(block.firm, firm))
    flags = _over_windows(np.bitwise_or, block.flags, first, last)

    def window_sums(values: np.ndarray) -> np.ndarray:
        """Sum `values` over each window but for its first day, whose return precedes the window."""
        return np.where(last > first, _over_windows(np.add, values, first + 1, last), 0)

    counted = block.elapsed > 0
    returns, years, total = map(window_sums, (counted, block.elapsed, block.returns))
    squares = window_sums(block.returns**2 / np.where(counted, block.elapsed, 1))
    with np.errstate(invalid="ignore", divide="ignore"):
        equity_vol = np.sqrt((squares - total**2 / years) / (returns - 1))
    codes = np.select([returns < options.min_days, ~(equity_vol > 1e-9)], [TOO_SHORT, FROZEN], OK)
    equity_vol[codes == TOO_SHORT] = total[codes == TOO_SHORT] = np.nan
    doubt = np.maximum(block.doubt[last], np.where(returns < last - first, Doubt.jump_left_out, 0))
    doubt = np.maximum(doubt, np.where(flags & Flag.size_jump.value, Doubt.size_jump, 0))
    codes = np.where((codes == OK) & (doubt >= Doubt.unclear_split), DOUBTED + doubt, codes)

    days, restated = _kernel_days(block, options, backend)
    start, end = (day + restated.searchsorted(day, "right") for day in (first, last))
    wanted = np.where(codes == OK, equity_vol, np.nan)
    mle = options.method == "mle"
    found = estimate(backend, days, start, end, wanted, options.horizon, mle)
    assets, vol, asset_drift = map(backend.to_host, found)
    debt, rate = block.debt[last], block.rate[last]
    # A window of under a year is not scaled up, which would blow up its noise.
    equity_return = np.expm1(total / np.maximum(years, 1))
    drifts = {"risk-free": rate, "equity": np.maximum(equity_return, rate), "assets": asset_drift}
    growth, spread = drifts[options.drift] * options.horizon, vol * options.horizon**0.5
    with np.errstate(divide="ignore"):
        distance = distance_to_default(np.log(assets / debt), growth, spread)
    codes = np.select([codes != OK, np.isnan(vol), debt == 0], [codes, NOT_CONVERGED, NO_DEBT], OK)
    codes = np.where((codes == OK) & (doubt > 0), DOUBTED + doubt, codes)
    columns: dict[str, Any] = {
        "days": returns.astype(np.int64),
        "market_cap": block.equity[last],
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
        "flags": Coded(flags, _FLAG_TEXTS),
    }
    labels = {"firm_id": block.firms.take(firm), "date": pa.array(block.date[last])}
    return pa.table(labels | {name: arrow_result(values) for name, values in columns.items()})


def _spans(block: PriceBlock, options: WindowOptions) -> np.ndarray:
    """Return the length of each firm's window, in days of the firm's own clock."""
    spans = np.round(options.window / TRADING_DAYS * block.days_a_year)
    needed = options.min_days * block.usual_step
    longer = np.maximum(SPARSE_YEARS * block.days_a_year, 1.2 * needed)
    return np.where(spans < needed, longer, spans).astype(np.int64)


def _kernel_days(
    block: PriceBlock, options: WindowOptions, backend: Backend
) -> tuple[Days, np.ndarray]:
    """Return the days for the kernel, and the block's days before which an extra day was put.

    The kernel takes any change in equity or debt for a move of the assets. New debt, new shares and
    dividends are no such move. So a day with one of them is preceded by a copy of the day before,
    restated as if the change had already happened.
    """
    eve = block.equity * np.exp(-block.returns)
    is_restated = abs(eve / np.roll(block.equity, 1) - 1) > 1e-9
    debt_on_eve = np.roll(block.debt, 1) if options.debt_jumps else block.debt
    is_restated = (is_restated | (debt_on_eve != np.roll(block.debt, 1))) & (block.elapsed > 0)
    equity, debt, rate, elapsed = block.equity, block.debt, block.rate, block.elapsed
    if len(at := np.flatnonzero(is_restated)):
        equity, debt = np.insert(equity, at, eve[at]), np.insert(debt, at, debt_on_eve[at])
        rate, elapsed = np.insert(rate, at, rate[at - 1]), np.insert(elapsed, at, 0)
    return days_of(backend, equity, debt, rate, elapsed, options.horizon), at


def _over_windows(
    combine: np.ufunc, values: np.ndarray, first: np.ndarray, last: np.ndarray
) -> np.ndarray:
    bounds = np.column_stack([first, last + 1]).ravel()
    return combine.reduceat(np.append(values, 0), bounds)[::2]


def _with_absent_firms(table: pa.Table, block: PriceBlock, options: WindowOptions) -> pa.Table:
    """Add a row for each firm with no usable day, whose reason says what the firm lacks."""
    absent = np.flatnonzero(days_by_firm(block.firm, len(block.firms)) == 0)
    if not len(absent):
        return table
    reasons = outcome_columns(LACKING + block.lacks[absent], options.outcomes)
    rows = {"firm_id": block.firms.take(absent)} | {n: arrow_result(c) for n, c in reasons.items()}
    return pa.concat_tables([table, pa.table(rows)], promote_options="default").sort_by("firm_id")


def weekly_histories(
    table: pa.Table, blocks: Sequence[PriceBlock], options: WindowOptions, backend: Backend
) -> pa.Table:
    """Return weekly estimates for the `CHARTED_FIRMS` firms whose latest PD is highest."""
    latest = table.group_by("firm_id", use_threads=False).aggregate([("pd", "last")])
    riskiest = latest.sort_by([("pd_last", "descending")])["firm_id"][:CHARTED_FIRMS]

    def of_block(block: PriceBlock) -> pa.Table:
        ends, is_chosen = _window_ends(block, "week"), np.asarray(pc.is_in(block.firms, riskiest))
        return _estimate_windows(block, ends[is_chosen[block.firm[ends]]], options, backend)

    return pa.concat_tables(map(of_block, blocks))


def flag_notes(table: pa.Table) -> list[str]:
    texts = table["flags"].drop_null().to_pylist()
    counts = Counter(flag for text in texts for flag in text.split(", "))
    listed = ", ".join(f"{flag} {rows:,}" for flag, rows in counts.most_common())
    return [f"Rows with a flag: {listed}."] if counts else []


def doubt_notes(table: pa.Table) -> list[str]:
    notes = []
    for outcome, remedy in DOUBTS.values():
        firms = pc.unique(table["firm_id"].filter(pc.equal(table["reason"], outcome.reason)))
        if len(firms):
            notes.append(f"For {some_of(firms[:6].to_pylist(), 5)}, {outcome.reason}. {remedy}")
    return notes
