"""The headline figures and tables of a validation, for the terminal and the pages."""

from typing import Any

from obligor.report.cells import cell, column_title, without_empty
from obligor.validation.backtest_result import Validation

_MEASURES = ["rows", "bad", "rate", "mean_pd", "auroc", "auroc_interval"]
_MEASURES += ["gini", "ks", "brier", "brier_skill", "slope", "slope_interval", "f1", "psi"]
_TITLES = {"bad": "Defaults", "rate": "Default rate", "auroc_interval": "Its 95% interval"}
_TITLES |= {"slope": "Calibration slope", "slope_interval": "The slope's 95% interval"}


def validation_figures(result: Validation) -> dict[str, str]:
    figures = {
        _TITLES.get(name, column_title(name)): cell(name, value)
        for name in _MEASURES
        if (value := getattr(result, name)) is not None
    }
    if result.hosmer_lemeshow:
        figures["Hosmer-Lemeshow p"] = cell("p_value", result.hosmer_lemeshow["p_value"])
    return figures


def as_shown(rows: list[dict[str, Any]], *, p_values: bool = True) -> list[dict[str, Any]]:
    """Return rows of level tests for display, with each `finding` shown in place of its `level`."""
    names = {"finding": "level", "expected_rate": "passing_rate"}
    return [
        {
            names.get(name, name): value
            for name, value in row.items()
            if name != "level" and (p_values or not name.endswith("p_value"))
        }
        for row in without_empty(rows)
    ]


def confusion_rows(result: Validation) -> list[dict[str, Any]]:
    counts = result.confusion or {}
    cutoff = "the cutoff" if result.cutoff is None else f"{result.cutoff:.4g}"
    return [
        {
            "score": f"{cutoff} or riskier",
            "defaulted": counts["true_positive"],
            "sound": counts["false_positive"],
        },
        {"score": "safer", "defaulted": counts["false_negative"], "sound": counts["true_negative"]},
    ]
