"""From an input's columns to a model's features, on the backend. NaN stands for missing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow.compute as pc

from obligor.errors import InputError
from obligor.market.snapshot import MarketModel, MarketOptions
from obligor.models.history import History
from obligor.models.peers import PEER_FEATURES, Peers
from obligor.models.ratios import CHANGE, RATIOS
from obligor.tables.batch import Batch
from obligor.tables.source import Source
from obligor.tables.values.names import UNKNOWN
from obligor.words import some_of, suggestion
from obligor_kernels.backend import Array, Backend
from obligor_kernels.formulas.merton import Firm

DISTANCE = "distance_to_default"
FARTHEST = 40.0  # a distance to default beyond this, such as a debtless firm's, says no more
_YEAR = "year"


@dataclass(frozen=True)
class Features:
    """What a model reads, and how. The last three are None in a file of version 1."""

    names: Sequence[str]
    market: MarketOptions  # how its distance to default is computed
    peers: Peers | None = None
    categories: Mapping[str, Sequence[str]] = field(default_factory=dict)  # of each text feature
    given: Sequence[str] | None = None  # those that training read from a column of their own name
    merton_inputs: Firm | None = None  # the column or constant behind each input of that distance
    quantiles: np.ndarray | None = None  # of each in training; the last are NaN for the missing


class FeatureReader:
    """Computes `Features` for one input, as training did. `rate` stands in for the rate column."""

    def __init__(
        self, features: Features, source: Source, backend: Backend, rate: float | None = None
    ) -> None:
        self.features, self._columns, self._backend = features, source.columns, backend
        self.market: MarketModel | None = None
        self._rate = rate
        self._changes: list[str] = []
        self._uses_peers = False
        self._unseen: dict[str, set[str]] = {}
        self._notes: list[str] = []
        self.items: dict[str, None] = {}  # the columns that are read
        for name in features.names:
            self._plan(name)
        self._history = History(source, self._changes, backend) if self._changes else None

    @property
    def notes(self) -> list[str]:
        return self._notes + [
            f"Training had no {name} {some_of(sorted(map(repr, names)), 5)}, so it counts for "
            "nothing."
            for name, names in self._unseen.items()
        ]

    def gather(self, batch: Batch) -> dict[str, Array]:
        """What `derive` needs of a batch. A stress test changes these before it goes on."""
        backend = self._backend
        inputs = {item: self._columns.numbers(batch, item, backend) for item in self.items}
        for name in self.features.categories:
            inputs[name] = backend.asarray(self._category_codes(batch, name))
        if self.market:
            inputs[DISTANCE] = self.market.value(batch, backend).distance_to_default
        if DISTANCE in inputs:
            inputs[DISTANCE] = inputs[DISTANCE].clip(-FARTHEST, FARTHEST)
        if self._history:
            inputs |= {f"last {k}": v for k, v in self._history.last_year(batch).items()}
        if self._uses_peers:
            inputs[f"this {_YEAR}"] = backend.asarray(self._columns.years(batch))
        return inputs

    def derive(self, inputs: Mapping[str, Array]) -> Array:
        """A row for each feature, a column for each firm."""
        return self._backend.xp.stack([self._feature(name, inputs) for name in self.features.names])

    def _feature(self, name: str, inputs: Mapping[str, Array]) -> Array:
        if name in inputs:
            return inputs[name]
        if name in RATIOS:
            return RATIOS[name].compute(self._backend.xp, inputs)
        if name in PEER_FEATURES:
            peers = self.features.peers
            assert peers, "training fits peers before it reads their features"
            ratios = self._backend.xp.stack(
                [self._feature(ratio, inputs) for ratio in peers.ratios]
            )
            return peers.pd(self._backend, name, ratios, inputs, inputs[f"this {_YEAR}"])
        ratio = name.removesuffix(CHANGE)
        return RATIOS[ratio].compute(self._backend.xp, inputs) - inputs[f"last {ratio}"]

    def _category_codes(self, batch: Batch, name: str) -> np.ndarray:
        texts = self._columns.texts(batch, name)
        codes = self._columns.positions(texts, name, self.features.categories[name])
        if len(unseen := pc.unique(texts.filter(codes == UNKNOWN)).drop_null()):
            self._unseen.setdefault(name, set()).update(unseen[:6].to_pylist())
        return np.where(texts.is_null(), np.nan, codes)

    def _plan(self, name: str) -> None:
        ratio = name.removesuffix(CHANGE)
        if name in self.features.categories:
            self._columns.require(name, "a feature")
        elif self._is_read(name):
            self._need([name], name)
        elif name == DISTANCE and self._columns.find("market_cap"):
            self.market = self._market_model()
        elif ratio in RATIOS:
            self._need(RATIOS[ratio].items, name)
            if ratio != name:
                self._changes.append(ratio)
        elif name in PEER_FEATURES and self.features.peers:
            self._uses_peers = True
            self._need(PEER_FEATURES[name], name)
            for ratio in self.features.peers.ratios:
                self._plan(ratio)
        else:
            known = [*self._columns.names, *RATIOS, *PEER_FEATURES, DISTANCE]
            hint = suggestion(name, set(known) - {name}) or f" Map one with --column {name}=NAME."
            if name == DISTANCE:
                hint += " It is computed from market_cap, equity_vol and debt."
            raise InputError(f"{self._columns.label} has no column for the feature {name}.{hint}")

    def _is_read(self, name: str) -> bool:
        """From a column of its own name. If the input allows only the other way, a note says so."""
        find, given = self._columns.find, self.features.given
        ratio = RATIOS.get(name.removesuffix(CHANGE))
        needs = (
            ratio.items
            if ratio
            else ["market_cap"]
            if name == DISTANCE
            else PEER_FEATURES.get(name)
        )
        can_compute = needs is not None and all(map(find, needs))
        if given is None:
            return bool(find(name)) and not (name == DISTANCE and can_compute)
        if name in given and not ratio:  # nobody knows how that column was made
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

    def _need(self, items: Sequence[str], feature: str) -> None:
        if absent := [item for item in items if not self._columns.find(item)]:
            raise self._columns.lacking(absent, f"the feature {feature}")
        self.items |= dict.fromkeys(items)


def first_fault(backend: Backend, faults: Sequence[Array], rows: int) -> Array:
    """For each row, 1 plus the position of the first mask that is true there, or else 0."""
    codes = backend.xp.zeros(rows, np.int16)
    for position, mask in reversed(list(enumerate(faults, 1))):
        codes[mask] = position
    return codes
