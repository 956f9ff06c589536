"""A firm's reasons by group of features, each with the firm's figure beside the typical one."""

from collections.abc import Mapping

import numpy as np

from obligor.explanation.reasons import LEAST_PART, REASONS, as_reasons
from obligor.explanation.wording import GROUPS, OTHER, wording_of
from obligor.models.features import Features
from obligor.tables.batch import Coded
from obligor.training.hybrid_features import SIZES, sign_of

# Significant digits of a figure. A ratio below 10 also keeps its hundredths, so that 104% shows.
DIGITS = 2


def group_effects(features: Features, parts: np.ndarray) -> dict[str, np.ndarray]:
    """Return the sum of each group's contributions."""
    groups = np.array([wording_of(name).group for name in features.names])
    return {f"effect_{g}": parts[groups == g].sum(axis=0) for g in GROUPS if g in groups}


def why_columns(
    features: Features,
    x: np.ndarray,
    parts: np.ndarray,
    reference: np.ndarray,
    money: tuple[float, str | None] = (1.0, None),
    *,
    in_groups: bool = True,
    is_monotone: bool = False,
) -> dict[str, Coded]:
    """Return the groups that raise each firm's score most, each told by its strongest feature.

    `money` is the book's money unit: its size in units of the training data, and its name. A model
    `is_monotone` if its curves follow the features' known signs.
    """
    members: dict[str, list[int]] = {}
    for k, name in enumerate(features.names):
        group = wording_of(name).group
        members.setdefault(group if in_groups and group != OTHER else name, []).append(k)
    telling = as_reasons(features, x, parts, reference)
    for k, name in enumerate(features.names):
        if name not in features.categories:
            sign = sign_of(name) if is_monotone else 0
            telling[k, _is_unremarkable(name, x[k], reference[k], money[0], sign)] = 0
    sums = np.array([parts[own].sum(axis=0) for own in members.values()])
    leaders = np.array([np.take(own, telling[own].argmax(axis=0)) for own in members.values()])
    sums = np.where(np.take_along_axis(telling, leaders, 0) > LEAST_PART, sums, 0)
    groups = [None, *(wording_of(name).group for name in features.names)]
    columns = {}
    for rank, places in enumerate(np.argsort(-sums, axis=0, kind="stable")[:REASONS], 1):
        raises_score = np.take_along_axis(sums, places[None], 0)[0] > LEAST_PART
        chosen = np.where(raises_score, np.take_along_axis(leaders, places[None], 0)[0], -1)
        columns[f"why_{rank}"] = _sentences(features, x, reference, chosen, money)
        columns[f"why_{rank}_group"] = _coded(chosen + 1, groups)
    return columns


def _is_unremarkable(
    name: str, values: np.ndarray, reference: np.ndarray, money: float, sign: int
) -> np.ndarray:
    """Return which firms show the typical figure, or one on its safe side.

    Their contribution may still be positive, as it is measured from the mean and not the median.
    """
    typical = _rounded(name, np.array(_middle(reference)), money)
    with np.errstate(invalid="ignore"):
        lead = _rounded(name, values, money) - typical
    return (lead == 0) | (np.sign(lead) == sign)


def _middle(values: np.ndarray) -> float:
    seen = np.sort(values[~np.isnan(values)])
    return float(seen[len(seen) // 2]) if len(seen) else np.nan


def _coded(codes: np.ndarray, labels: list[str | None]) -> Coded:
    """Return a coded column in which equal labels share one code."""
    distinct: Mapping[str | None, int] = {text: k for k, text in enumerate(dict.fromkeys(labels))}
    return Coded(np.array([distinct[text] for text in labels], np.int32)[codes], list(distinct))


def _sentences(
    features: Features,
    x: np.ndarray,
    reference: np.ndarray,
    chosen: np.ndarray,
    money: tuple[float, str | None],
) -> Coded:
    """Return a sentence for each firm on its `chosen` feature, or none where that is -1.

    Figures are rounded first, so that a large book needs few distinct sentences.
    """
    codes, labels = np.zeros(len(chosen), np.int64), list[str | None]([None])
    for k in np.unique(chosen[chosen >= 0]).tolist():
        rows, name = np.flatnonzero(chosen == k), features.names[k]
        values, seen = x[k, rows], reference[k][~np.isnan(reference[k])]
        if name not in features.categories:
            values, seen = (_rounded(name, each, money[0]) for each in (values, seen))
        values, places = np.unique(values, return_inverse=True)
        codes[rows] = len(labels) + places
        labels += [_sentence(features, name, value, seen, money[1]) for value in values.tolist()]
    return _coded(codes, labels)


def _rounded(name: str, values: np.ndarray, money: float) -> np.ndarray:
    with np.errstate(all="ignore"):
        if name in SIZES:
            values = np.exp(values) / money
        step = 10.0 ** (np.floor(np.log10(abs(values))) + 1 - DIGITS)
        step = np.where(abs(values) < 10, np.minimum(step, 0.01), step)
        return np.where((step > 0) & np.isfinite(step), np.round(values / step) * step, values)


def _sentence(
    features: Features, name: str, value: float, seen: np.ndarray, unit: str | None
) -> str:
    wording = wording_of(name)
    if np.isnan(value):
        words = name.replace("_", " ")
        return f"{words[:1].upper()}{words[1:]} is missing"
    if levels := features.categories.get(name):
        own = levels[int(value)] if value >= 0 else "of an unseen kind"
        known = seen[seen >= 0].astype(int)
        typical = levels[int(np.bincount(known).argmax())] if len(known) else None
    else:
        suffix = f" ({unit})" if unit and name in features.sizes else ""
        own = wording.figure(value) + suffix
        typical = wording.figure(_middle(seen)) if len(seen) else None
    return wording.sentence.format(own) + (f"; the typical firm has {typical}" if typical else "")
