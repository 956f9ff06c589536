"""The commands that `obligor demo` runs, each declared once for both calling and showing it."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from obligor.portfolio.demo_files import MONTH_ENDS, NIGHTS

ROWS_FOR_FIVE_YEARS = 10_000  # a smaller panel has too few defaults in the later years
_FLAGS = {"output": "-o", "units": "--unit"}
BOOK, PANEL, TAPE = Path("book.csv"), Path("portfolio.csv"), Path("loans.csv")
SHIPPED, UNITS = "reference-2", {"money": "USD m"}
MODEL, LAYOUT = Path("model.obligor"), Path("layout.toml")


class Step(NamedTuple):
    """One command of the demo. Each `Path` in it is relative to the demo's folder."""

    title: str
    name: str
    source: Path
    options: Mapping[str, Any]

    @property
    def command(self) -> str:
        """Return the step as a user would type it after `obligor`."""
        words = [self.name, str(self.source)]
        for name, value in self.options.items():
            words += [_FLAGS.get(name, f"--{name.replace('_', '-')}"), _spelt(value)]
        return shlex.join(words)


def short_tour(rows: int) -> list[Step]:
    """Return the steps that fit a model, use it on the book, and run two nights."""
    return [
        _train(rows),
        _step("Score the book", "score", BOOK, model=MODEL, **_years(rows), output="pd.parquet"),
        _step("Stress", "stress", BOOK, model=MODEL, output="stress.csv", report="stress.html"),
        _step("Simulate", "simulate", Path("pd.parquet"), paths=20_000, report="losses.html"),
        *(_step(f"The night of {day}", "run", Path("nightly.toml"), as_of=day) for day in NIGHTS),
    ]


def quarter_tour(rows: int) -> list[Step]:
    """Return the steps of the manual's walk-through, which follow the book through a quarter."""
    first, *_, last = MONTH_ENDS
    opening, closing_book = (Path("books", f"{date}.csv") for date in (first, last))
    rated: dict[str, Any] = {"layout": LAYOUT, "model": SHIPPED}
    overridden = rated | {"overrides": Path("overrides.csv")}
    closing = overridden | {"exposures": TAPE, "as_of": last}
    scored_panel = Path("panel-pd.parquet")
    return [
        _step(
            "Check the files",
            "check",
            opening,
            exposures=TAPE,
            units=UNITS,
            output=LAYOUT,
            report="check.html",
        ),
        _step("Score the book", "score", opening, **rated, horizons=(1, 3, 5), output="pd.parquet"),
        _step("Explain", "explain", opening, **rated, output="reasons.csv", report="reasons.html"),
        _step("Override two PDs", "score", opening, **overridden, as_of=first, output="final.csv"),
        *(_step(f"The night of {d}", "run", Path("quarter.toml"), as_of=d) for d in MONTH_ENDS),
        _step("Look back on the quarter", "history", Path("quarter"), report="history.html"),
        _step(
            "Stress", "stress", closing_book, **closing, output="stress.csv", report="stress.html"
        ),
        _step(
            "Provide for the losses",
            "provision",
            closing_book,
            **closing,
            scenarios=Path("outlook.toml"),
            output="ecl.csv",
            report="ecl.html",
        ),
        _step(
            "Score the past years", "score", PANEL, model=SHIPPED, units=UNITS, output=scored_panel
        ),
        _step("Validate the model", "validate", scored_panel, report="validation.html"),
        _train(rows, report="card.html"),
    ]


def _train(rows: int, **more: Any) -> Step:
    options = {"output": MODEL, "kind": "hybrid", **_years(rows), "test_from": 2024, **more}
    return _step("Fit a model of your own", "train", PANEL, **options)


def _years(rows: int) -> dict[str, Any]:
    return {"horizons": (1, 3, 5)} if rows >= ROWS_FOR_FIVE_YEARS else {}


def _step(title: str, name: str, source: Path, **options: Any) -> Step:
    written = {key: Path(options[key]) for key in ("output", "report") if key in options}
    return Step(title, name, source, options | written)


def _spelt(value: Any) -> str:
    if isinstance(value, dict):
        [(name, setting)] = value.items()
        return f"{name}={setting}"
    return ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
