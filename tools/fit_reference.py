"""Fit the newest reference model to the US panel.

    python -m tools.fit_reference PANEL OUTPUT

A shipped file never changes. For a new fit, add a name to `RECIPES` and enter it in `SHIPPED`.
"""

import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import obligor
from obligor.models.file import save_model
from obligor.models.model import Model

FIRST_YEAR, TEST_FROM = 2003, 2012  # earlier years record too few defaults
IN_DOLLARS = {"money": "USD m"}
# In the panel, a missing return marks a firm's first year. In a user's book it need not, so "gaps"
# is 0: missing values get no coefficients of their own.
RECIPES: dict[str, dict[str, Any]] = {
    "reference-1": {"settings": {"size": 0, "events": 0, "gaps": 0}},
    "reference-2": {"settings": {"floor": 100, "gaps": 0}, "units": IN_DOLLARS},
}


def newest(names: Iterable[str]) -> str:
    """Return the name with the highest version number, among names such as "reference-2"."""
    return max(names, key=lambda name: int(name.rpartition("-")[2]))


NEWEST = newest(RECIPES)
CREDIT = (
    "Fitted to the American companies bankruptcy data of Pellegrino, Lombardo, Adosoglou, Cagnoni, "
    "Pardalos and Poggi (CC BY 4.0), with labels by year, returns and volatilities derived from it."
)


def fit_reference(
    panel: Any, test_from: int | None = None, name: str = NEWEST, report: Path | None = None
) -> Model:
    model = obligor.train(
        panel,
        kind="hybrid",
        horizons=range(1, 6),
        train_from=FIRST_YEAR,
        test_from=test_from,
        report=report,
        **RECIPES[name],
    )
    provenance = {
        "name": name,
        "input": "US panel",
        "calibration": f"fitted to bankruptcies of US listed firms, {FIRST_YEAR}-2018",
        "credit": CREDIT,
        "notes": [],
    }
    return replace(model, fitted=model.fitted | provenance)


if __name__ == "__main__":
    source, output = map(Path, sys.argv[1:])
    if output.exists():
        sys.exit(f"{output} exists. Choose another name.")
    save_model(fit_reference(source), output.resolve())
