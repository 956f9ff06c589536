"""The page of transition matrices."""

from pathlib import Path
from typing import Any

import numpy as np

from obligor.report.charts import MOST_NUMBERED_GRADES, grade_grid
from obligor.report.migration import METHODS, default_rows, migration_figures
from obligor.report.page import Page
from obligor.transitions.result import Migration


def write_migration_page(path: Path, result: Migration) -> None:
    page = Page("Rating transitions", result.input)
    page.figures(migration_figures(result))
    page.notes(result.notes)
    for method, estimate in result.methods.items():
        page.heading(f"By {method}", METHODS[method])
        caption = "The percent of each grade's firms that are in each state after the horizon."
        with page.chart(caption, min(1.6 + 0.3 * len(result.grades), 8)) as figure:
            _matrix(figure.add_subplot(), np.array(estimate["probability"], float), result)
        page.table("", default_rows(result, estimate))
    page.write(path)


def _matrix(axes: Any, shares: np.ndarray, result: Migration) -> None:
    """Draw a transition matrix as a shaded grid.

    The shade follows the square root, so that the small shares off the diagonal still show.
    """
    shades = np.sqrt(np.nan_to_num(shares))
    grade_grid(axes, shades, result.grades, result.states, "From", "To")
    for row, column in np.argwhere(shares > 0) if len(shares) <= MOST_NUMBERED_GRADES else ():
        percent, colour = (
            100 * shares[row, column],
            "white" if shades[row, column] > 0.55 else "black",
        )
        text = (
            "<0.01" if percent < 0.005 else f"{percent:.2f}" if percent < 10 else f"{percent:.1f}"
        )
        axes.text(
            column + 0.5,
            row + 0.5,
            text,
            ha="center",
            va="center",
            color=colour,
            size=8 if len(shares) < 15 else 6,
        )
