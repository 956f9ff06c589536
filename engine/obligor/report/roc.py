"""ROC and power curves."""

from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from obligor.metrics.discrimination import Ranking
from obligor.report.page import COLOURS, label

POINTS = 300  # from each class


def roc_chart(axes: Any, rankings: dict[str, Ranking]) -> None:
    for name, ranking in rankings.items():
        axes.plot(*_shares_above(ranking), label=f"{label(name)} {ranking.auroc:.3f}")
    _as_shares(axes, "ROC curve", "Sound firms refused")


def power_chart(axes: Any, ranking: Ranking, rate: float) -> None:
    """`rate` is the share of defaults."""
    good, bad = _shares_above(ranking)
    axes.plot([0, rate, 1], [0, 1, 1], ":", color="grey", label="A perfect score")
    axes.plot(good * (1 - rate) + bad * rate, bad, color=COLOURS[0], label="This score")
    _as_shares(axes, "Power curve", "All firms refused")


def _shares_above(ranking: Ranking) -> list[np.ndarray]:
    """Of the good and of the bad, as the cutoff falls."""
    classes = ranking.good, ranking.bad
    cuts = np.unique(np.concatenate([scores[:: 1 + len(scores) // POINTS] for scores in classes]))
    return [np.r_[0, 1 - scores.searchsorted(cuts[::-1]) / len(scores)] for scores in classes]


def _as_shares(axes: Any, title: str, across: str) -> None:
    axes.plot([0, 1], [0, 1], color="lightgrey", linewidth=1)
    axes.set(title=title, xlabel=across, ylabel="Defaults caught")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="lower right")
