"""Why a firm has Merton's PD: its leverage and its volatility, against a typical listed firm's."""

from typing import NamedTuple

import numpy as np

from obligor.explanation.reasons import reason_columns
from obligor.explanation.whys import why_columns
from obligor.market.snapshot import MarketModel
from obligor.models.features import Features
from obligor.models.file import read_model, shipped_path
from obligor.models.market_features import DEBT_TO_MARKET
from obligor.tables.batch import Batch, Coded
from obligor_kernels.backend import Array, Backend
from obligor_kernels.formulas.features import FARTHEST
from obligor_kernels.formulas.merton import default_point
from obligor_kernels.merton import value_firms

DRIVERS = (DEBT_TO_MARKET, "equity_vol")


class MertonReasons(NamedTuple):
    # With the baseline, they add up to minus the distance to default.
    effects: dict[str, np.ndarray]
    reasons: dict[str, Coded]


def merton_reasons(market: MarketModel, batch: Batch, backend: Backend) -> MertonReasons:
    """Return the Shapley values of leverage and volatility in Merton's model, and the reasons.

    The values are relative to a typical firm, which has the reference model's medians.
    """
    listed = read_model(shipped_path("reference-1")).features
    assert listed.quantiles is not None
    spreads = listed.quantiles[[listed.names.index(name) for name in DRIVERS]]
    usual_share, usual_vol = np.nanmedian(spreads, axis=1).tolist()
    firms, settings = market.firms(batch, backend), market.options.settings
    debt = default_point(firms.short_debt, firms.long_debt, settings.long_debt_weight)
    usual_debt = firms.equity * (usual_share / (1 - usual_share))

    def risk(debt: Array, vol: Array) -> np.ndarray:
        firm = firms._replace(short_debt=debt, long_debt=0.0, equity_vol=vol)
        distance = value_firms(backend, firm, settings, len(batch)).distance_to_default
        return -backend.to_host(distance).clip(-FARTHEST, FARTHEST)

    neither, own_vol = (risk(usual_debt, vol) for vol in (usual_vol, firms.equity_vol))
    own_debt, both = (risk(debt, vol) for vol in (usual_vol, firms.equity_vol))
    of_debt = (own_debt - neither + both - own_vol) / 2
    parts = np.array([of_debt, both - neither - of_debt])
    with np.errstate(all="ignore"):
        x = np.array([backend.to_host(v) for v in (debt / (debt + firms.equity), firms.equity_vol)])
    effects = {f"merton_effect_{name}": part for name, part in zip(DRIVERS, parts, strict=True)}
    told = Features(DRIVERS, market.options), x, parts, spreads
    return MertonReasons(
        {"merton_baseline": neither} | effects,
        reason_columns(*told) | why_columns(*told, in_groups=False),
    )
