"""Merton's model for private firms, with the asset volatility of listed firms like them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obligor.models.ranks import Ranks
from obligor_kernels.backend import Array, Backend
from obligor_kernels.formulas.merton import distance_to_default
from obligor_kernels.merton import default_probability

# Each peer feature, and the items that it needs beside the ratios.
PEER_FEATURES = {"peer_pd": ("total_assets", "total_liabilities"), "peer_pd_average": ()}


class PeerMeans(NamedTuple):
    """The figures that are averaged over peers, with a row per cluster and a column per year."""

    asset_vol: np.ndarray
    asset_value: np.ndarray
    default_point: np.ndarray
    rate: np.ndarray


@dataclass(frozen=True)
class Peers:
    ratios: Sequence[str]
    ranks: Ranks
    layers: Sequence[np.ndarray]  # the encoder: matrices with the bias last, and tanh between them
    centres: np.ndarray
    years: np.ndarray  # the years that have any peer, in ascending order
    means: PeerMeans
    # The number of peers; where it is 0, the means are over all peers of the year.
    counts: np.ndarray

    def pd(
        self,
        backend: Backend,
        feature: str,
        ratios: Array,
        items: Mapping[str, Array],
        years: Array,
    ) -> Array:
        """Return each firm's Merton PD, using the mean figures of its cluster's peers.

        A year without peers uses the latest earlier year that has some, or else the first year.
        """
        xp = backend.xp
        latest = xp.where(xp.isnan(years), np.inf, years)
        year = xp.searchsorted(backend.asarray(self.years), latest, "right")
        cluster = nearest(backend, encode(backend, self.ranks, self.layers, ratios), self.centres)
        cell = cluster * len(self.years) + (year - 1).clip(0, None)
        vol, assets, debt, rate = (backend.asarray(means.ravel())[cell] for means in self.means)
        if feature == "peer_pd":
            assets, debt = items["total_assets"], items["total_liabilities"]
        known = (assets > 0) & (debt >= 0) & ~xp.isnan(ratios).all(axis=0)
        with np.errstate(all="ignore"):
            distance = distance_to_default(xp.log(assets / debt), rate, vol)
        return default_probability(backend, xp.where(known, distance, np.nan))


def encode(backend: Backend, ranks: Ranks, layers: Sequence[np.ndarray], ratios: Array) -> Array:
    """Return the firms' coordinates in the space of the clusters, with a row for each firm."""
    codes = ranks.apply(backend, backend.asarray(ratios)).T
    for depth, layer in enumerate(map(backend.asarray, layers)):
        codes = (backend.xp.tanh(codes) if depth else codes) @ layer[:-1] + layer[-1]
    return codes


def nearest(backend: Backend, codes: Array, centres: np.ndarray) -> Array:
    on_device = backend.asarray(centres)
    return ((on_device**2).sum(axis=1) - 2 * codes @ on_device.T).argmin(axis=1)
