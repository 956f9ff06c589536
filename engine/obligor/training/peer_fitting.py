"""Clustering private firms by their ratios, and giving each cluster its listed peers."""

import warnings
from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import silhouette_score
from sklearn.neural_network import MLPRegressor

from obligor.errors import InputError
from obligor.models.peers import PeerMeans, Peers, encode
from obligor.training.ranks import fit_ranks
from obligor_kernels.cpu.backend import HOST

Encoder = Literal["pca", "autoencoder"]

DIMENSIONS, HIDDEN_UNITS = 3, 16
CLUSTER_COUNTS = range(2, 9)
FEWEST_FIRMS, MOST_FIRMS, MEMBERS_COMPARED = 20, 20_000, 300


def fit_peers(
    names: Sequence[str],
    ratios: np.ndarray,
    training: np.ndarray,
    years: np.ndarray,
    market: PeerMeans,
    encoder: Encoder,
    seed: int,
) -> Peers:
    """Cluster firms by their ratios, and return the clusters with their listed peers' means.

    `market` holds each row's own figures, which are NaN for a private firm. The clusters are fitted
    to the `training` rows. The peers come from all years, because they use no default labels.
    """
    described = ~np.isnan(ratios).all(axis=0)
    listed = described & np.isfinite(market).all(axis=0) & (market.default_point > 0)
    private = training & described & ~listed
    members = np.flatnonzero(private if private.sum() >= FEWEST_FIRMS else training & described)
    if len(members) < FEWEST_FIRMS or not listed.any():
        raise InputError(f"Peers need {FEWEST_FIRMS} rows with ratios, and listed firms with debt.")
    members = np.random.default_rng(seed).permutation(members)[:MOST_FIRMS]
    ranks = fit_ranks(ratios[:, members], flags=False)
    layers = _encoder(ranks.apply(HOST, ratios[:, members]).T, encoder, seed)
    codes = encode(HOST, ranks, layers, ratios)
    clusters = best_clusters(codes[members], seed)
    compared = [
        codes[members[clusters.labels_ == k][:MEMBERS_COMPARED]] for k in range(clusters.n_clusters)
    ]
    blocks = np.array_split(codes[listed], 1 + listed.sum() // MOST_FIRMS)
    cluster = np.concatenate(
        [
            np.argmin([cdist(block, firms).mean(axis=1) for firms in compared], axis=0)
            for block in blocks
        ]
    )
    known_years, year = np.unique(np.nan_to_num(years[listed]), return_inverse=True)
    shape = clusters.n_clusters, len(known_years)

    def totals(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(cluster * shape[1] + year, values, shape[0] * shape[1]).reshape(shape)

    counts = totals(None)
    means = (
        np.where(counts > 0, sums / np.maximum(counts, 1), sums.sum(axis=0) / counts.sum(axis=0))
        for sums in (totals(figure[listed]) for figure in market)
    )
    return Peers(
        names, ranks, layers, clusters.cluster_centers_, known_years, PeerMeans(*means), counts
    )


def best_clusters(points: np.ndarray, seed: int) -> KMeans:
    """Return the k-means fit whose number of clusters gives the best silhouette."""
    distinct = len(np.unique(points, axis=0))
    fits = [
        KMeans(k, n_init=3, random_state=seed).fit(points) for k in CLUSTER_COUNTS if k < distinct
    ]
    if not fits:
        return KMeans(1, n_init=1).fit(points)
    return max(
        fits,
        key=lambda fit: silhouette_score(points, fit.labels_, sample_size=2000, random_state=seed),
    )


def _encoder(ranks: np.ndarray, encoder: Encoder, seed: int) -> list[np.ndarray]:
    width = min(DIMENSIONS, ranks.shape[1])
    if encoder == "pca":
        pca = PCA(width, random_state=seed).fit(ranks)
        return [np.vstack([pca.components_.T, -pca.mean_ @ pca.components_.T])]
    sizes = HIDDEN_UNITS, width, HIDDEN_UNITS
    network = MLPRegressor(
        hidden_layer_sizes=sizes, activation="tanh", max_iter=60, random_state=seed
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # a rough embedding clusters as well
        network.set_params(learning_rate_init=0.01).fit(ranks, ranks.squeeze())
    return [np.vstack([network.coefs_[k], network.intercepts_[k]]) for k in range(2)]
