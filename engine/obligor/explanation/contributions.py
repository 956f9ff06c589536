"""Each feature's contribution to each firm's score.

The contributions and the baseline add up to the score.
"""

from collections.abc import Callable

import numpy as np

from obligor.models.hybrid import Hybrid
from obligor.models.model import Model
from obligor.models.scorers import Additive, Linear, Pipeline
from obligor_kernels.backend import Backend

CELLS_AT_ONCE = 1 << 21


def is_exact(pipeline: Pipeline) -> bool:
    return isinstance(pipeline.classifier, Linear | Additive | Hybrid)


def is_sum_of_curves(model: Model) -> bool:
    """Return whether a feature's value alone decides its contribution, within a sub-model."""
    pipeline = model.pooled.pipeline
    sources = pipeline.transform.sources if pipeline.transform else []
    return is_exact(pipeline) and not model.segments and all(len(each) == 1 for each in sources)


def contributions(
    pipeline: Pipeline,
    x: np.ndarray,
    reference: np.ndarray,
    samples: int,
    seed: int,
    backend: Backend,
    advance: Callable[[int], None],
) -> tuple[np.ndarray, float]:
    """Return the contributions, with a row for each feature, and the baseline.

    Both are relative to the firms of `reference`.
    """
    classifier = pipeline.classifier
    if not isinstance(classifier, Linear | Additive):
        return _shapley(pipeline, x, reference, samples, seed, backend, advance)
    sources = pipeline.transform.sources if pipeline.transform else [[k] for k in range(len(x))]

    def parts_of(firms: np.ndarray) -> np.ndarray:
        terms = backend.to_host(classifier.contributions(backend, pipeline.inputs(backend, firms)))
        parts = np.zeros_like(firms)
        for term, features in zip(terms, sources, strict=True):
            parts[features] += term / len(features)  # a joint bin is shared by its two features
        return parts

    means = parts_of(reference).mean(axis=1, keepdims=True)
    advance(x.shape[1])
    return parts_of(x) - means, classifier.intercept + float(means.sum())


def _shapley(
    pipeline: Pipeline,
    x: np.ndarray,
    reference: np.ndarray,
    samples: int,
    seed: int,
    backend: Backend,
    advance: Callable[[int], None],
) -> tuple[np.ndarray, float]:
    """Return sampled Shapley values, with a row for each feature, and the baseline.

    Each sample changes a reference firm into the explained firm one feature at a time, in a random
    order and in its reverse.
    """
    random, (count, rows), choices = np.random.default_rng(seed), x.shape, reference.shape[1]
    others = reference[:, random.choice(choices, samples, replace=choices < samples)]
    orders = [random.permutation(count) for _ in range(samples)]
    starts, parts = pipeline.host_scores(backend, others), np.zeros_like(x)
    step = max(1, CELLS_AT_ONCE // count**2)
    for first in range(0, rows, step):
        block = backend.asarray(x[:, first : first + step])
        for other, start, forward in zip(others.T, starts, orders, strict=True):
            for order in (forward, forward[::-1]):
                # The axes are feature, stage and firm. At stage k, the first k + 1 features of the
                # order have the firm's own values.
                own = np.argsort(order)[:, None, None] <= np.arange(count)[:, None]
                theirs = backend.asarray(other)[:, None, None]
                mixed = backend.xp.where(backend.asarray(own, bool), block[:, None, :], theirs)
                stages = pipeline.host_scores(backend, mixed.reshape(count, -1)).reshape(count, -1)
                parts[order, first : first + step] += np.diff(stages, axis=0, prepend=start)
        advance(block.shape[1])
    return parts / (2 * samples), float(starts.mean())
