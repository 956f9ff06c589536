"""Fit the reference model to the US panel, and print the figures of its card.

    python -m tools.fit_reference PANEL [OUTPUT]

A shipped file never changes. For a new fit, choose a new `NAME` and enter it in `SHIPPED`.
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import obligor
from obligor.models.file import save_model
from obligor.models.model import Model
from obligor.report import terminal

NAME, FIRST_YEAR, TEST_FROM = "reference-1", 2003, 2012  # earlier years record too few defaults
CREDIT = (
    "Fitted to the American companies bankruptcy data of Pellegrino, Lombardo, Adosoglou, Cagnoni, "
    "Pardalos and Poggi (CC BY 4.0), with labels by year, returns and volatilities derived from it."
)


def fit_reference(panel: Any, test_from: int | None = None) -> Model:
    model = obligor.train(
        panel,
        kind="hybrid",
        settings={"size": 0},
        horizons=range(1, 6),
        train_from=FIRST_YEAR,
        test_from=test_from,
    )
    # In the panel, a missing return marks a firm's first year. In a user's book it need not.
    hybrid = model.hybrid.blind_to(range(len(model.features.names)))
    pooled = replace(model.pooled, pipeline=replace(model.pooled.pipeline, classifier=hybrid))
    account = {
        "name": NAME,
        "input": "US panel",
        "calibration": f"fitted to bankruptcies of US listed firms, {FIRST_YEAR}-2018",
        "credit": CREDIT,
        "notes": [],
    }
    return replace(model, pooled=pooled, fitted=model.fitted | account)


if __name__ == "__main__":
    source, *outputs = sys.argv[1:]
    for title, table in fit_reference(source, TEST_FROM).fitted["tables"].items():
        terminal.records(f"{title.capitalize()}, if it is fitted before {TEST_FROM}", table)
    for output in map(Path, outputs):
        if output.exists():
            sys.exit(f"{output} exists. Choose another name.")
        save_model(fit_reference(source), output.resolve())
