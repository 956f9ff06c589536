"""A scenario as changes to what a model reads, just as one would make them by hand."""

from collections.abc import Mapping

import numpy as np

from obligor.models.features import MERTON, FeatureReader
from obligor.scenarios.shocks import DEBT, EQUITY, RATE, SHOCKS, VOL, Kind, shocks_of
from obligor_kernels.backend import Array, Backend
from obligor_kernels.formulas.merton import Firm, MertonSettings, default_point, distance_to_default
from obligor_kernels.merton import default_probability, value_firms

LEAST_EQUITY = 1e-9  # of today's, so that a firm stays listed however far its assets fall

_OF_ASSETS = ("asset_shock", "asset_vol_shock")


def felt_shocks(reader: FeatureReader, has_merton: bool) -> list[str]:
    """Return the shocks that change what the model reads. Only Merton's model knows the assets."""
    read = {*reader.items, *(MERTON if reader.market else ())}
    felt = [name for name, shock in SHOCKS.items() if read.intersection(shock.reaches)]
    return [shock for shock in felt if has_merton or shock not in _OF_ASSETS]


class ModelShocks:
    """The shocks for one batch. `firms` are Merton's inputs, if the book has them."""

    def __init__(
        self,
        backend: Backend,
        reader: FeatureReader,
        inputs: Mapping[str, Array],
        beta: Array,
        firms: Firm | None,
        long_debt_weight: float,
    ) -> None:
        self._backend, self._inputs, self._beta = backend, inputs, beta
        self._firms, self._long_debt_weight = firms, float(long_debt_weight)
        # A drift is an expectation, and stays, unless it is the rate itself.
        drift_is_rate = reader.market and reader.market.drift_is_rate
        self._rates = (*RATE, MERTON.drift) if drift_is_rate else RATE

    def changes(self, table: np.ndarray, sectors: np.ndarray) -> dict[str, Array]:
        """`table` has a row for each sector, and a column for each of `SHOCKS`."""
        inputs = self._inputs
        sizes = {
            name: self._backend.asarray(column[sectors] if np.ptp(column) else column[:1])
            for name, column in zip(SHOCKS, table.T, strict=True)
            if column.any()
        }
        changes: dict[str, Array] = {}
        with np.errstate(all="ignore"):
            equity, vol = self._equity_and_vol(sizes)
            debt = 1 + sizes["debt_shock"] if "debt_shock" in sizes else None
            for items, factor in ((EQUITY, equity), (VOL, vol), (DEBT, debt)):
                if factor is not None:
                    changes |= {item: inputs[item] * factor for item in items if item in inputs}
            if equity is not None and "equity_return" in inputs:
                changes["equity_return"] = (1 + inputs["equity_return"]) * equity - 1
            if "rate_shift" in sizes:
                changes |= {k: inputs[k] + sizes["rate_shift"] for k in self._rates if k in inputs}
            for shock in shocks_of(Kind.STATEMENT):
                [item] = SHOCKS[shock].reaches
                if shock in sizes and item in inputs:  # by its size, so a fall makes a loss deeper
                    changes[item] = inputs[item] + abs(inputs[item]) * sizes[shock]
        return changes

    def _equity_and_vol(self, sizes: Mapping[str, Array]) -> tuple[Array | None, Array | None]:
        """Return the factor on equity and that on its volatility, where there is one."""
        equity, vol = 1 + sizes.get("equity_shock", 0.0), 1 + sizes.get("vol_shock", 0.0)
        if "market_shock" in sizes:
            equity = equity * (1 + sizes["market_shock"]) ** self._beta
        if self._firms and sizes.keys() & set(_OF_ASSETS):
            firms, debt = self._firms, 1 + sizes.get("debt_shock", 0.0)
            shocked = firms._replace(
                equity=firms.equity * equity,
                equity_vol=firms.equity_vol * vol,
                short_debt=firms.short_debt * debt,
                long_debt=firms.long_debt * debt,
                rate=firms.rate + sizes.get("rate_shift", 0.0),
            )
            on_assets = (1 + sizes.get(name, 0.0) for name in _OF_ASSETS)
            further, wilder = self._through_assets(shocked, *on_assets)
            equity, vol = equity * further, vol * wilder
        on_equity, on_vol = (None if isinstance(each, float) else each for each in (equity, vol))
        return on_equity, on_vol

    def _through_assets(self, firms: Firm, on_value: Array, on_vol: Array) -> tuple[Array, Array]:
        """Return the factors on equity and its volatility that follow from those on the assets."""
        backend, xp = self._backend, self._backend.xp
        settings = MertonSettings(False, False, self._long_debt_weight)
        solved = value_firms(backend, firms._replace(drift=0.0), settings, len(firms.equity))
        assets, vol = solved.asset_value * on_value, solved.asset_vol * on_vol
        debt = default_point(firms.short_debt, firms.long_debt, self._long_debt_weight)
        debt, spread = debt * xp.exp(-firms.rate * firms.horizon), vol * xp.sqrt(firms.horizon)
        kept = assets * xp.exp(-firms.dividend_yield * firms.horizon)
        distance = distance_to_default(xp.log(kept / debt), 0.0, spread)
        exposed = kept * default_probability(backend, -distance - spread)
        equity = exposed - debt * default_probability(backend, -distance) + (assets - kept)
        is_left = equity > LEAST_EQUITY * firms.equity
        factors = (
            xp.where(is_left, equity / firms.equity, LEAST_EQUITY),
            xp.where(is_left, vol * exposed / equity / firms.equity_vol, 1.0),
        )
        value, volatility = (xp.where(xp.isnan(assets), 1.0, factor) for factor in factors)
        return value, volatility
