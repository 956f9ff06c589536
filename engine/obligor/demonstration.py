"""`obligor.demo`: a made-up portfolio through the product."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from obligor.devices import Device
from obligor.errors import InputError
from obligor.portfolio.synthetic import portfolio_batches
from obligor.report.summary import Summary
from obligor.scoring import score
from obligor.tables.atomic import writing
from obligor.tables.sinks import open_sink

NOTICE_NAME = "MADE-UP.txt"
NOTICE = "Every firm, figure and default in this portfolio is made up."


@dataclass
class Demonstration:
    portfolio: Path
    scoring: Summary

    def to_dict(self) -> dict[str, Any]:
        return {"notice": NOTICE, "portfolio": str(self.portfolio), "score": self.scoring.to_dict()}


def demo(
    folder: str | os.PathLike[str] = "obligor-demo",
    *,
    rows: int = 50_000,
    seed: int = 0,
    device: Device = "auto",
    threads: int | None = None,
) -> Demonstration:
    """Make up a portfolio of `rows` firm-years in `folder`, and score it."""
    if rows < 1 or seed < 0:
        raise InputError(f"rows must be 1 or more and seed 0 or more, not {rows} and {seed}.")
    folder = _claim(Path(folder).expanduser())
    portfolio = folder / "portfolio.csv"
    with open_sink(portfolio) as write:
        for table in portfolio_batches(rows, seed):
            write(table)
    scoring = score(portfolio, folder / "pd.parquet", device=device, threads=threads)
    return Demonstration(portfolio, scoring)


def _claim(folder: Path) -> Path:
    """The demo overwrites its own files, so it takes a new folder or one that it made."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()) and not (folder / NOTICE_NAME).exists():
            raise InputError(f"{folder} holds other files. Give the demo a new or empty folder.")
        (folder / NOTICE_NAME).write_text(f"{NOTICE}\nIt was written by `obligor demo`.\n")
    return folder
