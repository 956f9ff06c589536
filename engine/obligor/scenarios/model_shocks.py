"""A scenario as changes to what a model reads, just as one would make them by hand."""

from collections.abc import Mapping, Sequence

import numpy as np

from obligor.errors import InputError
from obligor.models.bound import Accounts
from obligor.models.events import SCENARIO_EVENTS, Items, after_event
from obligor.models.features import MERTON, FeatureReader
from obligor.models.what_if import read_after
from obligor.scenarios.shocks import DEBT, EQUITY, RATE, SHOCKS, VOL, Kind, shocks_of
from obligor_kernels.backend import Array, Backend
from obligor_kernels.formulas import shocks
from obligor_kernels.formulas.merton import Firm, MertonSettings, Valuation
from obligor_kernels.merton import default_probability, value_firms
from obligor_kernels.stress import shock_table

OF_ASSETS = ("asset_shock", "asset_vol_shock")


def felt_shocks(reader: FeatureReader, has_merton: bool) -> list[str]:
    """Return the shocks that change what the model reads.

    The shocks to assets count only with `has_merton`, as only Merton's model knows the assets.
    """
    read = {*reader.items, *(MERTON if reader.market else ())}
    felt = [name for name, shock in SHOCKS.items() if read.intersection(shock.reaches)]
    return [shock for shock in felt if has_merton or shock not in OF_ASSETS]


class ModelShocks:
    """Applies shocks to a model's inputs, for one batch of firms.

    `firms` are Merton's inputs, if the book has them. A table of `sizes` has a row for each sector,
    and a column for each of `SHOCKS`.
    """

    def __init__(
        self,
        backend: Backend,
        reader: FeatureReader,
        sectors: np.ndarray,
        beta: Array,
        firms: Firm | None,
        long_debt_weight: float,
    ) -> None:
        self._backend, self._sectors, self._beta = backend, sectors, beta
        self._reader = reader
        self._firms, self._long_debt_weight = firms, float(long_debt_weight)
        # A drift is an expectation, so no shock moves it, unless the drift is the rate itself.
        self._rates = (
            (*RATE, MERTON.drift) if reader.market and reader.market.drift_is_rate else RATE
        )
        kinds = {
            shocks.EQUITY: EQUITY,
            shocks.VOL: VOL,
            shocks.DEBT: DEBT,
            shocks.RATE: self._rates,
        }
        kinds |= {SHOCKS[name].slot: SHOCKS[name].reaches for name in shocks_of(Kind.STATEMENT)}
        kinds[shocks.AS_RETURN] = ("equity_return",)
        self.moves = {item: move for move, items in kinds.items() for item in items}

    def reached(self, sizes: np.ndarray) -> set[str]:
        """Return the inputs that these shocks change, events aside."""
        used = [name for name, column in zip(SHOCKS, sizes.T, strict=True) if column.any()]
        used = [name for name in used if SHOCKS[name].kind is not Kind.EVENT]
        found = {item for name in used for item in SHOCKS[name].reaches}
        return found.union(self._rates) if "rate_shift" in used else found

    @staticmethod
    def has_events(sizes: np.ndarray) -> bool:
        return bool(sizes[:, [SHOCKS[name].slot for name in shocks_of(Kind.EVENT)]].any())

    def after_events(self, items: Items, accounts: Accounts, sizes: np.ndarray) -> dict[str, Array]:
        """Return the inputs that the events change, which are booked in the order of `SHOCKS`."""
        changes: dict[str, np.ndarray] = {}
        for name in shocks_of(Kind.EVENT):
            if (own := sizes[:, SHOCKS[name].slot]).any():
                if (base := SCENARIO_EVENTS[name].base) not in items:
                    raise InputError(
                        f"The event {name} needs the column {base}. Add it to the book."
                    )
                changes |= after_event(
                    {**items, **changes}, name, own[self._sectors], self._long_debt_weight
                )
        changed = read_after(self._backend, self._reader, accounts.read, changes)
        inputs = self._reader.as_in_training({**accounts.read, **changed})
        return {name: inputs[name] for name in changed}

    def changes(self, inputs: Mapping[str, Array], sizes: np.ndarray) -> dict[str, Array]:
        shock = self._by_firm(sizes)
        with np.errstate(all="ignore"):
            on_equity, on_vol = self._on_equity(shock, sizes), 1.0 + shock[shocks.VOL]
            if self._firms and sizes[:, [shocks.LOG_ASSETS, shocks.ASSET_VOL]].any():
                firms, (assets, vol, *_) = self.solved(sizes)
                further, wilder = shocks.through_assets(
                    self._normal_cdf, firms, assets, vol, shock, self._long_debt_weight
                )
                on_equity, on_vol = on_equity * further, on_vol * wilder
            return {
                item: shocks.shocked_input(inputs[item], self.moves[item], on_equity, on_vol, shock)
                for item in self.reached(sizes) & inputs.keys()
            }

    def solved(self, sizes: np.ndarray) -> tuple[Firm, Valuation]:
        """Return Merton's inputs after all shocks but those to the assets, and their solution."""
        assert self._firms
        shock, settings = self._by_firm(sizes), MertonSettings(False, False, self._long_debt_weight)
        with np.errstate(all="ignore"):
            firms = shocks.shocked_firm(self._firms, self._on_equity(shock, sizes), shock, False)
        rows = len(self._sectors)
        return firms, value_firms(self._backend, firms._replace(drift=0.0), settings, rows)

    def _on_equity(self, shock: Sequence[Array], sizes: np.ndarray) -> Array:
        return shocks.equity_factor(self._beta, shock, bool(sizes[:, shocks.LOG_MARKET].any()))

    def _by_firm(self, sizes: np.ndarray) -> list[Array]:
        """Return each shock's size: one number, or one for each firm if the sectors differ."""
        return [
            self._backend.asarray(column[self._sectors]) if np.ptp(column) else float(column[0])
            for column in shock_table(sizes).T
        ]

    def _normal_cdf(self, x: Array) -> Array:
        return default_probability(self._backend, -x)
