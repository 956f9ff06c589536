"""A made-up portfolio of any size. No real firm is in it.

Each firm has a hidden credit quality that drifts with the years and the cycle. Quality moves its
accounts, its market data and its chance of default, each with noise of its own, so that the
models have something true but imperfect to find.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.models.market_features import MARKET_ITEMS

FIRMS_PER_BATCH = 1 << 14
YEARS = np.arange(2016, 2026)
RATES = np.array([0.009, 0.018, 0.026, 0.016, 0.001, 0.004, 0.047, 0.048, 0.042, 0.036])
CYCLE = np.array([0.0, 0.15, -0.05, 0.1, -0.45, 0.3, -0.2, 0.05, 0.1, 0.0])


class Sector(NamedTuple):
    share: float
    leverage: float  # log-odds of liabilities to assets
    turnover: float
    gross_margin: float
    volatility: float


SECTORS = {
    "Manufacturing": Sector(0.24, 0.1, 1.0, 0.30, 0.36),
    "Retail": Sector(0.16, 0.4, 1.9, 0.27, 0.40),
    "Services": Sector(0.16, 0.1, 1.1, 0.42, 0.37),
    "Construction": Sector(0.10, 0.6, 1.3, 0.17, 0.42),
    "Technology": Sector(0.10, -0.5, 0.7, 0.56, 0.50),
    "Health care": Sector(0.08, -0.3, 0.7, 0.50, 0.46),
    "Transport": Sector(0.07, 0.5, 0.9, 0.26, 0.39),
    "Energy": Sector(0.05, 0.2, 0.5, 0.35, 0.49),
    "Utilities": Sector(0.04, 0.7, 0.35, 0.33, 0.23),
}


def portfolio_batches(
    rows: int,
    seed: int = 0,
    *,
    listed_share: float = 0.4,
    dirt: float = 0.01,
    columns: Sequence[str] | None = None,
) -> Iterator[pa.Table]:
    """Yield `rows` firm-years in batches, firm by firm.

    With the same seed, a smaller portfolio is the start of a larger one.
    """
    batch = 0
    while rows > 0:
        random = np.random.default_rng([seed, batch])
        table = _panel(random, batch * FIRMS_PER_BATCH, listed_share, dirt, columns).slice(0, rows)
        yield table
        rows, batch = rows - len(table), batch + 1


def _panel(
    random: np.random.Generator,
    first_firm: int,
    listed_share: float,
    dirt: float,
    columns: Sequence[str] | None,
) -> pa.Table:
    shares = [sector.share for sector in SECTORS.values()]
    sector = random.choice(len(SECTORS), (FIRMS_PER_BATCH, 1), p=shares)
    traits = Sector(*np.array(list(SECTORS.values())).T[:, sector])
    listed = random.random((FIRMS_PER_BATCH, 1)) < listed_share
    quality = _persistent(random, 0.85) + CYCLE
    items = _statements(random, quality, traits, listed)
    market = _market(random, quality, traits, items)
    items |= {name: np.where(listed, values, np.nan) for name, values in market.items()}
    items |= _exposures(random, items)
    items["risk_free_rate"] = np.broadcast_to(RATES, quality.shape)

    defaults = random.random(quality.shape) < _logistic(-5.4 - 1.6 * quality)
    entered = np.arange(len(YEARS)) >= random.integers(-9, len(YEARS), (FIRMS_PER_BATCH, 1))
    defaults &= entered
    firm, year = np.nonzero(entered & (np.cumsum(defaults, axis=1) == defaults))
    numbers = {name: values[firm, year] for name, values in items.items()}
    _soil(random, numbers, dirt)

    serial = pc.utf8_lpad(
        pa.array(first_firm + 1 + np.arange(FIRMS_PER_BATCH)).cast("string"), 6, "0"
    )
    table = {
        "firm_id": pc.utf8_replace_slice(serial, 0, 0, "DEMO-").take(firm),
        "year": YEARS[year],
        "sector": pa.array(SECTORS.keys()).take(sector[firm, 0]),
        **{
            name: pa.array(values.round(4), from_pandas=True)
            for name, values in numbers.items()
            if columns is None or name in columns
        },
        "default": defaults[firm, year].astype(np.int64),
    }
    return pa.table(table).select(list(columns or table))


def _persistent(random: np.random.Generator, memory: float = 0.8) -> np.ndarray:
    """Return standard normal noise for each firm and year, with autocorrelation `memory`."""
    noise = random.standard_normal((len(YEARS), FIRMS_PER_BATCH))
    for year in range(1, len(YEARS)):
        noise[year] = memory * noise[year - 1] + np.sqrt(1 - memory**2) * noise[year]
    return noise.T


def _logistic(x: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-x))


def _statements(
    random: np.random.Generator, quality: np.ndarray, sector: Sector, listed: np.ndarray
) -> dict[str, np.ndarray]:
    """Return financial statements, in millions, whose items are consistent with each other."""

    def noise(size: float) -> np.ndarray:
        return size * _persistent(random)

    size = np.where(listed, 6.2, 3.2) + 1.5 * random.standard_normal(listed.shape)
    assets = np.exp(size + 0.03 * (YEARS - YEARS[0]) + 0.05 * quality + noise(0.15))
    liabilities = assets * 1.2 * _logistic(sector.leverage - 0.3 - 0.5 * quality + noise(0.55))
    current_liabilities = liabilities * _logistic(-0.3 - 0.15 * quality + noise(0.6))
    long_term_debt = (liabilities - current_liabilities) * _logistic(1.0 + noise(0.8))
    current_assets = assets * _logistic(-0.3 + 0.1 * quality + noise(0.6))
    sales = assets * sector.turnover * np.exp(0.08 * quality + noise(0.4))
    gross_profit = sales * np.clip(sector.gross_margin + 0.03 * quality + noise(0.08), -0.2, 0.95)
    # Losses deepen faster than profits grow, which gives curved models an edge.
    return_on_assets = 0.07 + 0.03 * quality - 0.03 * np.minimum(quality, 0) ** 2 + noise(0.05)
    ebit = np.minimum(assets * return_on_assets, gross_profit - 0.02 * sales)
    depreciation = assets * 0.04 * np.exp(noise(0.3))
    cost_of_debt = RATES + 0.025 * np.exp(-0.3 * quality + noise(0.3))
    interest = (long_term_debt + 0.25 * current_liabilities) * cost_of_debt
    liquid = _logistic(-1.2 + 0.3 * quality + noise(0.6))
    owed = _logistic(0.2 - 0.1 * quality + noise(0.6))
    return {
        "total_assets": assets,
        "current_assets": current_assets,
        "cash": current_assets * liquid,
        "receivables": current_assets * (1 - liquid) * owed,
        "inventory": current_assets * (1 - liquid) * (1 - owed),
        "total_liabilities": liabilities,
        "current_liabilities": current_liabilities,
        "long_term_debt": long_term_debt,
        "retained_earnings": 0.6 * (assets - liabilities) + assets * noise(0.1),
        "sales": sales,
        "cost_of_sales": sales - gross_profit,
        "gross_profit": gross_profit,
        "operating_expenses": sales - ebit - depreciation,
        "depreciation": depreciation,
        "ebitda": ebit + depreciation,
        "ebit": ebit,
        "interest_expense": interest,
        "net_income": (ebit - interest) * np.where(ebit > interest, 0.75, 1.0),
    }


def _market(
    random: np.random.Generator, quality: np.ndarray, sector: Sector, items: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    book = np.maximum(
        items["total_assets"] - items["total_liabilities"], 0.1 * items["total_assets"]
    )
    cap = book * np.exp(0.4 + 0.4 * quality + 0.45 * _persistent(random))
    last_year = np.hstack([np.full((len(cap), 1), np.nan), cap[:, :-1]])
    vol = sector.volatility * np.exp(0.08 - 0.3 * quality + 0.2 * _persistent(random))
    beta = np.clip(sector.volatility / 0.39 + 0.25 * _persistent(random), 0.1, None)
    return dict(zip(MARKET_ITEMS, (cap, vol, cap / last_year - 1, beta), strict=True))


def _exposures(random: np.random.Generator, items: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    debt = items["long_term_debt"] + 0.25 * items["current_liabilities"]
    lent = debt * 0.3 * _logistic(_persistent(random))
    secured = random.random((FIRMS_PER_BATCH, 1)) < 0.45
    return {
        "ead": 40 * np.tanh(lent / 40),  # the lender's limit for one name
        "lgd": np.broadcast_to(np.where(secured, 0.25, 0.45), debt.shape),
        "maturity": random.integers(2, 11, debt.shape) / 2,
    }


def _soil(random: np.random.Generator, numbers: dict[str, np.ndarray], dirt: float) -> None:
    """Spoil about `dirt` of the rows in the ways that real extracts are spoilt."""
    faults: list[tuple[tuple[str, ...], float]] = [
        (("equity_vol",), np.nan),
        (("equity_vol",), 0.0),  # a stale price
        (("market_cap",), 0.0),
        (("long_term_debt",), -1.0),  # a ledger's sign convention
        (("current_liabilities", "long_term_debt"), 0.0),
        (("sales",), 0.0),
        (("sales",), 1000.0),  # thousands in place of millions
        (("receivables",), np.nan),
        (("interest_expense",), np.nan),
        (("ebit", "ebitda"), np.nan),
    ]
    draw = random.random(len(numbers["sales"]))
    for k, (names, factor) in enumerate(faults):
        rows = (draw >= dirt * k / len(faults)) & (draw < dirt * (k + 1) / len(faults))
        for name in names:
            numbers[name][rows] *= factor
