"""From an input's columns to a model's features, on the backend. NaN stands for missing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.errors import InputError
from obligor.market.snapshot import MarketModel, MarketOptions
from obligor.models.history import History
from obligor.models.peers import PEER_FEATURES, Peers
from obligor.models.ratios import CHANGE, RATIOS
from obligor.tables.batch import Batch
from obligor.tables.source import Source
from obligor.words import suggestion
from obligor_kernels.backend import Array, Backend

DISTANCE = "distance_to_default"
FARTHEST = 40.0  # a distance to default beyond this, such as a debtless firm's, says no more
_YEAR = "year"


@dataclass(frozen=True)
class Features:
    """What a model reads."""

    names: Sequence[str]
    market: MarketOptions  # how its distance to default is computed
    peers: Peers | None = None
    categories: Mapping[str, Sequence[str]] = field(default_factory=dict)  # of each text feature


class FeatureReader:
    """Computes `Features` for one input. A column of a feature's own name is taken as it is."""

    def __init__(self, features: Features, source: Source, backend: Backend) -> None:
        self.features, self._columns, self._backend = features, source.columns, backend
        self._market: MarketModel | None = None
        self._changes: list[str] = []
        self._uses_peers = False
        self.items: list[str] = []  # the columns that are read
        for name in features.names:
            self._plan(name)
        self._history = History(source, self._changes, backend) if self._changes else None

    def gather(self, batch: Batch) -> dict[str, Array]:
        """What `derive` needs of a batch. A stress test changes these before it goes on."""
        backend = self._backend
        inputs = {item: self._columns.numbers(batch, item, backend) for item in self.items}
        for name, levels in self.features.categories.items():
            texts = self._columns.texts(batch, name)
            codes = np.asarray(pc.index_in(texts, pa.array(levels, pa.string())).fill_null(-1))
            inputs[name] = backend.asarray(np.where(texts.is_null(), np.nan, codes))
        if self._market:
            inputs[DISTANCE] = self._market.value(batch, backend).distance_to_default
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
        return self._feature(ratio, inputs) - inputs[f"last {ratio}"]

    def _plan(self, name: str) -> None:
        if name in self.features.categories:
            self._columns.require(name, "a feature")
        elif name == DISTANCE and self._columns.find("market_cap"):
            self._market = MarketModel(self._columns, self.features.market)
        elif self._columns.find(name):
            self._need([name], name)
        elif name in RATIOS:
            self._need(RATIOS[name].items, name)
        elif name.removesuffix(CHANGE) in RATIOS:
            self._need(RATIOS[name.removesuffix(CHANGE)].items, name)
            self._changes.append(name.removesuffix(CHANGE))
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

    def _need(self, items: Sequence[str], feature: str) -> None:
        if absent := [item for item in items if not self._columns.find(item)]:
            raise self._columns.lacking(absent, f"the feature {feature}")
        self.items += [item for item in items if item not in self.items]


def first_fault(backend: Backend, faults: Sequence[Array], rows: int) -> Array:
    """For each row, 1 plus the position of the first mask that is true there, or else 0."""
    codes = backend.xp.zeros(rows, np.int16)
    for position, mask in reversed(list(enumerate(faults, 1))):
        codes[mask] = position
    return codes
