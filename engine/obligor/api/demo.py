"""`obligor.demo`: a made-up portfolio through the product."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.api.run import run
from obligor.api.score import score
from obligor.api.simulate import simulate
from obligor.api.stress import stress
from obligor.api.train import train
from obligor.errors import InputError
from obligor.portfolio.synthetic import YEARS, portfolio_batches
from obligor.system.atomic import writing
from obligor.system.devices import Device
from obligor.system.paths import PathLike, input_path
from obligor.tables.sinks import write_table

NOTICE_NAME = "MADE-UP.txt"
NOTICE = "Every firm, figure and default in this portfolio is made up."
FEWEST_ROWS, ROWS_FOR_FIVE_YEARS = 2000, 10_000  # for enough defaults to learn from
NIGHTS = ("2026-12-17", "2026-12-18")
CONFIG = """\
# Paths are relative to this file. {as_of} stands for the night's date.
input = "books/{as_of}.parquet"
output = "nights"
model = "model.obligor"
scenarios = ["mild-recession", "severe-recession"]

[checks]
max_unscored_share = 0.02
max_psi = 0.25
max_row_change = 0.1
unique_firms = true
"""


@dataclass
class Demonstration:
    """What `demo` did.

    Attributes:
        folder: Where its files are.
        steps: Each command, as it would be typed in `folder`, and its result.

    Examples:
        >>> [command.split()[0] for command, _ in obligor.demo("trial", rows=2000).steps]
        ['train', 'score', 'stress', 'simulate', 'run', 'run']
    """

    folder: Path
    steps: list[tuple[str, Any]]

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        steps = [{"command": command} | result.to_dict() for command, result in self.steps]
        return {"notice": NOTICE, "folder": str(self.folder), "steps": steps}


def demo(
    folder: PathLike = "obligor-demo",
    *,
    rows: int = 50_000,
    seed: int = 0,
    device: Device = "auto",
    threads: int | None = None,
) -> Demonstration:
    """Make up a portfolio, and train, score, stress, simulate and run two nights on it.

    Args:
        folder: Where the files go: a new or empty folder, or one that the demo made.
        rows: Firm-years to make up.
        seed: The same seed gives the same result.
        device: "auto" takes a working GPU, or else the CPU. "cuda" never falls back.
        threads: CPU threads for the kernels. Default: all cores.

    Returns:
        The `Demonstration`.

    Examples:
        >>> obligor.demo("trial", rows=2000).folder.joinpath("book.csv").exists()
        True
    """
    if rows < FEWEST_ROWS or seed < 0:
        raise InputError(
            f"rows must be {FEWEST_ROWS} or more and seed 0 or more, not {rows} and {seed}."
        )
    here = _claim(input_path(folder))
    portfolio, book, model, scored = (
        here / name for name in ("portfolio.csv", "book.csv", "model.obligor", "pd.parquet")
    )
    _make_up(here, rows, seed)
    on: dict[str, Any] = {"device": device, "threads": threads}
    years, later = ((1, 3, 5), " --horizons 1,3,5") if rows >= ROWS_FOR_FIVE_YEARS else ((1,), "")
    steps: list[tuple[str, Any]] = [
        (
            f"train portfolio.csv -o model.obligor --kind hybrid{later} --test-from 2024",
            train(portfolio, model, kind="hybrid", horizons=years, test_from=2024, **on),
        ),
        (
            f"score book.csv --model model.obligor{later} -o pd.parquet",
            score(book, scored, model=model, horizons=years, **on),
        ),
        (
            "stress book.csv --model model.obligor -o stress.csv --report stress.html",
            stress(book, here / "stress.csv", model=model, report=here / "stress.html", **on),
        ),
        (
            "simulate pd.parquet --paths 20000 --report losses.html",
            simulate(scored, paths=20_000, report=here / "losses.html", **on),
        ),
        *(
            (
                f"run nightly.toml --as-of {night}",
                run(here / "nightly.toml", night, redo=True, **on),
            )
            for night in NIGHTS
        ),
    ]
    return Demonstration(here, steps)


def _claim(folder: Path) -> Path:
    """The demo overwrites its own files, so it takes a new folder or one that it made."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()) and not (folder / NOTICE_NAME).exists():
            raise InputError(f"{folder} holds other files. Give the demo a new or empty folder.")
        (folder / NOTICE_NAME).write_text(f"{NOTICE}\nIt was written by `obligor demo`.\n")
        (folder / "nightly.toml").write_text(CONFIG)
        (folder / "books").mkdir(exist_ok=True)
    return folder


def _make_up(folder: Path, rows: int, seed: int) -> None:
    """Make up the history, today's book, and that book on two nights of falling markets."""
    history = pa.concat_tables(portfolio_batches(rows, seed))
    book = history.filter(pc.equal(history["year"], YEARS[-1])).drop_columns("default")
    fall = np.random.default_rng(seed).lognormal(-0.05, 0.06, len(book))
    fallen = book.set_column(
        book.column_names.index("market_cap"), "market_cap", pc.multiply(book["market_cap"], fall)
    )
    turnover = 1 + len(book) // 200  # firms that come and go
    write_table(history, folder / "portfolio.csv")
    write_table(book, folder / "book.csv")
    for night, table in zip(NIGHTS, (book[:-turnover], fallen[turnover:]), strict=True):
        write_table(table, folder / "books" / f"{night}.parquet")
