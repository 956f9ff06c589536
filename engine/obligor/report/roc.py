"""ROC and power curves."""

from typing import Any

from matplotlib.ticker import PercentFormatter

from obligor.metrics.discrimination import Discrimination
from obligor.report.page import COLOURS, label


def roc_chart(axes: Any, discriminations: dict[str, Discrimination]) -> None:
    for name, discrimination in discriminations.items():
        axes.plot(*discrimination.roc_curve(), label=f"{label(name)} {discrimination.auroc:.3f}")
    _as_shares(axes, "ROC curve", "Sound firms refused")


def power_chart(axes: Any, discrimination: Discrimination, rate: float) -> None:
    """Draw the power curve (CAP) beside a perfect score's. `rate` is the share of defaults."""
    good, bad = discrimination.roc_curve()
    axes.plot([0, rate, 1], [0, 1, 1], ":", color="grey", label="A perfect score")
    axes.plot(good * (1 - rate) + bad * rate, bad, color=COLOURS[0], label="This score")
    _as_shares(axes, "Power curve", "All firms refused")


def _as_shares(axes: Any, title: str, across: str) -> None:
    axes.plot([0, 1], [0, 1], color="lightgrey", linewidth=1)
    axes.set(title=title, xlabel=across, ylabel="Defaults caught")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="lower right")
