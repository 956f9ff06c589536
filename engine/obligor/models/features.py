"""Computing a model's features from an input's columns, on the backend. NaN means missing."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow.compute as pc

from obligor.columns.columns import Columns
from obligor.columns.source import Source
from obligor.columns.vocabulary import VOCABULARY
from obligor.errors import InputError
from obligor.market.snapshot import MarketModel, MarketOptions, debt_inputs
from obligor.models.history import History
from obligor.models.market_features import (
    DEBT_TO_MARKET,
    DISTANCE,
    MARKET_ITEMS,
    NAIVE_DISTANCE,
    WITH_DEBT,
    least_of,
    naive_distance,
)
from obligor.models.peers import PEER_FEATURES, Peers
from obligor.models.ratios import CHANGE, RATIOS
from obligor.tables.batch import Batch
from obligor.tables.values.names import UNKNOWN
from obligor.tables.values.units import Measure
from obligor.words import some_of, suggestion
from obligor_kernels.backend import Array, Backend
from obligor_kernels.formulas.features import FARTHEST, debt_to_market, sound
from obligor_kernels.formulas.merton import Firm
from obligor_kernels.merton import value_firms

MERTON = Firm(*(f"Merton's {name}" for name in Firm._fields))  # the keys of a distance's inputs
_YEAR = "year"


@dataclass(frozen=True)
class Features:
    """The features that a model reads, and how they are computed.

    A model file of version 1 has only the first four fields.
    """

    names: Sequence[str]
    market: MarketOptions  # how its distance to default is computed
    peers: Peers | None = None
    # The levels of each text feature.
    categories: Mapping[str, Sequence[str]] = field(default_factory=dict)
    # The features that training read from a column of their own name.
    given: Sequence[str] | None = None
    merton_inputs: Firm | None = None  # the column or constant behind each input of that distance
    # Each feature's quantiles in training; missing values sort last, as NaN.
    quantiles: np.ndarray | None = None
    debt: Sequence[str] = ()  # the default point's columns, for the features `WITH_DEBT`
    money: float | None = None  # the size of training's money unit, if that was stated
    optional: bool = False  # whether an input may lack any of the features
    # Each currency's worth in training's currency, if that was stated.
    rates: Mapping[str, float] | None = None
    needs_unit: bool = False  # whether sizes count only if an input states its unit and currency

    @property
    def sizes(self) -> list[str]:
        """Return the features that depend on the money unit."""
        logarithms = [name for name, ratio in RATIOS.items() if ratio.bottom is None]
        return [name for name in self.names if name in logarithms or _is_money(name)]


def _is_money(name: str) -> bool:
    return name in VOCABULARY and VOCABULARY[name].measure is Measure.MONEY


class FeatureReader:
    """The reader that computes a model's `Features` for one input, as training did.

    If `rate` is given, it replaces the input's column of risk-free rates.
    """

    def __init__(
        self, features: Features, columns: Columns, backend: Backend, rate: float | None = None
    ) -> None:
        self.features, self._columns, self._backend = features, columns, backend
        self.market: MarketModel | None = None
        self._rate = rate
        self._changes: list[str] = []
        self._uses_peers = False
        self._unseen: dict[str, set[str]] = {}
        self._notes: list[str] = []
        self.items: dict[str, None] = {}  # the columns that are read
        self.absent: dict[str, list[str]] = {}  # optional features, and the columns that they lack
        self._needs: dict[str, set[str]] = {}  # the inputs behind each feature
        money = columns.units.money
        self._exchange_rate = (features.rates or {}).get((money and money.currency) or "")
        # The sizes that the model does without, as it cannot tell what the amounts are worth.
        self.unsized = features.sizes if features.needs_unit and not self._exchange_rate else []
        self.debt = self._debt_columns() if WITH_DEBT.keys() & set(features.names) else []
        for name in features.names:
            self._needs[name] = set() if self._is_absent(name) else self._plan(name)
        self.money_factor = self._money_factor()  # from the input's unit into that of training
        self.history: History | None = None  # needed by features that are yearly changes

    @property
    def needs_history(self) -> bool:
        return bool(self._changes)

    def read_history(self, source: Source) -> History | None:
        """Take a pass over the input for last year's ratios, if any feature is a change."""
        if self._changes:
            self.history = History(source, self._changes, self._backend)
        return self.history

    @property
    def notes(self) -> list[str]:
        return self._notes + [
            f"Training had no {name} {some_of(sorted(map(repr, names)), 5)}, so {name} has no "
            "effect on the PDs of those rows. To give such a category an effect, train on data "
            "that includes it."
            for name, names in self._unseen.items()
        ]

    def gather(self, batch: Batch) -> dict[str, Array]:
        """Read the inputs that `derive` needs from a batch, in the money unit of training.

        A stress test changes these inputs before it derives the features.
        """
        return self.as_in_training(self.read(batch))

    def read(self, batch: Batch) -> dict[str, Array]:
        """Read the same inputs as `gather`, but in the input's unit and with all market data."""
        backend = self._backend
        inputs = {item: self._columns.numbers(batch, item, backend) for item in self.items}
        if self.absent:
            nothing = backend.xp.broadcast_to(backend.asarray(np.nan), (len(batch),))
            inputs |= dict.fromkeys(self.absent, nothing)
        for name in self.features.categories.keys() - self.absent.keys():
            inputs[name] = backend.asarray(self._category_codes(batch, name))
        if self.market:
            inputs |= dict(zip(MERTON, self.market.read(batch, backend), strict=True))
        if self._changes:
            assert self.history, "the history is read before any batch"
            for ratio, values in self.history.last_year(self._columns, batch, backend).items():
                shift = 0 if RATIOS[ratio].bottom else math.log(self.money_factor)
                inputs[f"last {ratio}"] = values + shift
        if self._uses_peers:
            inputs[f"this {_YEAR}"] = backend.asarray(self._columns.years(batch))
        return inputs

    def as_in_training(self, read: Mapping[str, Array]) -> dict[str, Array]:
        items = {item: read[item] for item in self.items}
        return {**read, **self._backend.fused(self._as_in_training, items)}

    def scale_of(self, name: str) -> float:
        """Return the factor that brings an input into the money unit of training."""
        return self.money_factor if name in self.items and _is_money(name) else 1.0

    def _as_in_training(self, inputs: dict[str, Array]) -> dict[str, Array]:
        inputs |= {k: v * self.scale_of(k) for k, v in inputs.items() if self.scale_of(k) != 1}
        if self.features.optional:
            inputs |= {k: sound(v, least_of(k)) for k, v in inputs.items() if k in MARKET_ITEMS}
        if DISTANCE in inputs:
            inputs[DISTANCE] = np.clip(inputs[DISTANCE], -FARTHEST, FARTHEST)
        return inputs

    def derive(self, inputs: Mapping[str, Array], names: Sequence[str] = ()) -> Array:
        """Return the features, or those in `names`, with a row each and a column for each firm."""
        names, rows = names or self.features.names, len(next(iter(inputs.values())))
        features = self._backend.xp.empty((len(names), rows))
        self._fill(features, dict(enumerate(names)), dict(inputs))
        return features

    def derive_again(
        self, features: Array, inputs: Mapping[str, Array], changes: Mapping[str, Array]
    ) -> Array:
        """Return a copy of `features` that is recomputed with `changes` to their `inputs`."""
        self._fill(features := features.copy(), self.reached_by(changes), {**inputs, **changes})
        return features

    def reached_by(self, inputs: Collection[str]) -> dict[int, str]:
        """Return the features that depend on any of these inputs, by their positions."""
        names = enumerate(self.features.names)
        return {k: name for k, name in names if not self._needs[name].isdisjoint(inputs)}

    def _fill(self, features: Array, names: Mapping[int, str], inputs: dict[str, Array]) -> None:
        def fill(features: Array, inputs: dict[str, Array], solved: dict[str, Array]) -> None:
            for k, name in names.items():
                features[k][...] = self._feature(name, inputs, solved)

        with_kernels = {DISTANCE, NAIVE_DISTANCE, *PEER_FEATURES}.difference(inputs)
        solved = {n: self._solved(n, inputs) for n in names.values() if n in with_kernels}
        self._backend.fused(fill, features, inputs, solved)

    def _solved(self, name: str, inputs: Mapping[str, Array]) -> Array:
        backend, options, peers = self._backend, self.features.market, self.features.peers
        if name == NAIVE_DISTANCE:
            return naive_distance(backend, inputs, self._debt_in(inputs), options.long_debt_weight)
        if name == DISTANCE:
            assert self.market
            firms = self.market.on_assets(Firm(*(inputs[key] for key in MERTON)), backend)
            settings = self.market.options.settings
            return value_firms(backend, firms, settings, len(firms.equity)).distance_to_default
        assert peers, "training fits peers before it reads their features"
        ratios = self.derive(inputs, peers.ratios)
        return peers.pd(backend, name, ratios, inputs, inputs[f"this {_YEAR}"])

    def _feature(
        self, name: str, inputs: Mapping[str, Array], solved: Mapping[str, Array]
    ) -> Array:
        if name in inputs:
            return inputs[name]
        if name in solved:
            is_distance = name not in PEER_FEATURES
            return np.clip(solved[name], -FARTHEST, FARTHEST) if is_distance else solved[name]
        if name == DEBT_TO_MARKET:
            weight = self.features.market.long_debt_weight
            return debt_to_market(inputs["market_cap"], *self._debt_in(inputs), weight)
        if name in RATIOS:
            return RATIOS[name].compute(inputs)
        ratio = name.removesuffix(CHANGE)
        return RATIOS[ratio].compute(inputs) - inputs[f"last {ratio}"]

    def _debt_in(self, inputs: Mapping[str, Array]) -> tuple[Array, Array]:
        short, *long = (inputs[item] for item in self.debt)
        return short, long[0] if long else 0.0

    def _category_codes(self, batch: Batch, name: str) -> np.ndarray:
        texts = self._columns.texts(batch, name)
        codes = self._columns.positions(texts, name, self.features.categories[name])
        if len(unseen := pc.unique(texts.filter(codes == UNKNOWN)).drop_null()):
            self._unseen.setdefault(name, set()).update(unseen[:6].to_pylist())
        return np.where(texts.is_null(), np.nan, codes)

    def _plan(self, name: str) -> set[str]:
        """Plan how to get a feature, and return the inputs through which a scenario can move it."""
        ratio = name.removesuffix(CHANGE)
        if name in self.features.categories:
            self._columns.require(name, "a feature")
            return set()
        if self._is_read(name):
            return self._need([name], name)
        if name == DISTANCE and self._columns.find("market_cap"):
            self.market = self._market_model()
            return set(MERTON)
        if ratio in RATIOS or name in WITH_DEBT:
            if ratio != name:
                self._changes.append(ratio)
            return self._need(self._items_of(name), name)
        if name in PEER_FEATURES and self.features.peers:
            self._uses_peers = True
            own = self._need(PEER_FEATURES[name], name)
            return own.union(*map(self._plan, self.features.peers.ratios))
        raise self.lacking(name)

    def lacking(self, name: str) -> InputError:
        """Return the error for a feature that the input has no columns for."""
        if name in RATIOS or name in WITH_DEBT:
            return self._columns.lacking(self.absent[name], f"the feature {name}")
        known = [*self._columns.names, *RATIOS, *PEER_FEATURES, *WITH_DEBT, DISTANCE]
        hint = suggestion(name, set(known) - {name}) or f" Map one with --column {name}=NAME."
        if name == DISTANCE:
            hint += " It is computed from market_cap, equity_vol and debt."
        return InputError(f"{self._columns.label} has no column for the feature {name}.{hint}")

    def _items_of(self, name: str) -> Sequence[str]:
        """Return the items that a feature is computed from. A plain column is its own item."""
        if ratio := RATIOS.get(name.removesuffix(CHANGE)):
            return ratio.items
        if name in WITH_DEBT:
            return [*WITH_DEBT[name], *self.debt]
        return ["market_cap"] if name == DISTANCE else PEER_FEATURES.get(name, [name])

    def _is_absent(self, name: str) -> bool:
        if name in self.unsized:
            self.absent[name] = []
            return True
        if not self.features.optional or self._columns.find(name):
            return False
        is_foreign = name in (self.features.given or ()) and name not in RATIOS
        items = [name] if is_foreign else self._items_of(name)
        if lacking := [item for item in items if not self._columns.find(item)]:
            self.absent[name] = lacking
        return bool(lacking)

    def _debt_columns(self) -> list[str]:
        """Return the default point's columns: training's if the input has them, or else its own."""
        trained, find = list(self.features.debt), self._columns.find
        own = [item for item in debt_inputs(self._columns) if isinstance(item, str)]
        if not trained or all(map(find, trained)) or not all(map(find, own)):
            return trained or own
        if own != ["default_point"]:
            self._notes.append(
                f"The model's default point was made of {' and '.join(trained)}. Here it is made "
                f"of {' and '.join(own)}."
            )
        return own

    def _money_factor(self) -> float:
        ours, theirs = self._columns.units.money, self.features.money
        if not (ours and theirs and self.features.sizes) or self.unsized:
            return 1.0
        if (rate := self._exchange_rate or 1.0) != 1:
            assert self.features.rates
            currency = next(code for code, worth in self.features.rates.items() if worth == 1)
            self._notes.append(
                f"To tell the firms' size, the model takes one {ours.currency} as {rate:.3g} "
                f"{currency}."
            )
        return float(ours.size) * rate / theirs

    def _is_read(self, name: str) -> bool:
        """Return whether a feature is read from a column of its own name, and not computed.

        If the input forces a different choice than training made, a note says so.
        """
        find, given = self._columns.find, self.features.given
        ratio, items = RATIOS.get(name.removesuffix(CHANGE)), self._items_of(name)
        can_compute = items != [name] and all(map(find, items))
        if given is None:
            return bool(find(name)) and not (name == DISTANCE and can_compute)
        # Obligor cannot compute it, as it does not know how the column was made.
        if name in given and not ratio:
            return bool(self._columns.require(name, "a feature that training read from its input"))
        if name in given and can_compute and not find(name):
            self._notes.append(f"Training read {name} from a column. Here it is computed.")
        if name not in given and find(name) and not can_compute:
            self._notes.append(f"Training computed {name}. Here it is read from its column.")
        return bool(find(name)) and (name in given or not can_compute)

    def _market_model(self) -> MarketModel:
        inputs, options = self.features.merton_inputs, self.features.market
        rate = "risk_free_rate" if self._rate is None else self._rate
        if inputs is None:
            model = MarketModel(self._columns, replace(options, rate=self._rate))
            may_differ = model.inputs.horizon != 1 or model.inputs.dividend_yield != 0
            if self.features.given is None and (may_differ or self._has_both_debts()):
                self._notes.append(
                    "The model's file does not say which columns made its distance to default, so "
                    f"it takes these: {model.description}, debt of {model.default_point}. Check "
                    "that training had the same, or train it again."
                )
            return model
        if self._rate is not None or self._columns.find("risk_free_rate"):
            inputs = inputs._replace(
                rate=rate, drift=rate if inputs.drift == inputs.rate else inputs.drift
            )
        return MarketModel(self._columns, options, inputs)

    def _has_both_debts(self) -> bool:
        return all(map(self._columns.find, ("short_term_debt", "current_liabilities")))

    def _need(self, items: Sequence[str], feature: str) -> set[str]:
        if absent := [item for item in items if not self._columns.find(item)]:
            raise self._columns.lacking(absent, f"the feature {feature}")
        self.items |= dict.fromkeys(items)
        return set(items)
