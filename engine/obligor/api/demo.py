"""`obligor.demo`: a made-up portfolio through the product."""

import inspect
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import obligor
from obligor.api.demo_index import write_index
from obligor.api.demo_steps import Step, quarter_tour, short_tour
from obligor.errors import InputError
from obligor.portfolio.demo_files import NOTICE, write_demo_files
from obligor.system.devices import Device
from obligor.system.paths import PathLike, input_path

FEWEST_ROWS = 2000  # for enough defaults to learn from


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

    @property
    def page(self) -> Path:
        """The page that links to all the others."""
        return self.folder / "index.html"

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        steps = [{"command": command} | result.to_dict() for command, result in self.steps]
        places = {"folder": str(self.folder), "page": str(self.page)}
        return {"notice": NOTICE, **places, "steps": steps}


def demo(
    folder: PathLike = "obligor-demo",
    *,
    quarter: bool = False,
    rows: int = 50_000,
    seed: int = 0,
    device: Device = "auto",
    threads: int | None = None,
) -> Demonstration:
    """Make up a portfolio, run Obligor's commands on it, and write a page that links the results.

    Args:
        folder: Where the files go: a new or empty folder, or one that the demo made.
        quarter: Follow the book through a whole quarter, as the manual's walk-through does.
            Without this option, the demo trains, scores, stresses, simulates and runs two nights.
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
    here, tour = input_path(folder), quarter_tour(rows) if quarter else short_tour(rows)
    write_demo_files(here, rows, seed)
    # `redo` lets the demo run again in a folder whose nights are already published.
    results = [_take(step, here, device=device, threads=threads, redo=True) for step in tour]
    done = Demonstration(here, list(zip((step.command for step in tour), results, strict=True)))
    write_index(done.page, zip(tour, results, strict=True))
    return done


def _take(step: Step, folder: Path, **general: Any) -> Any:
    """Run a step in `folder`, with those of the `general` options that its command has."""
    function = getattr(obligor, step.name)
    known = inspect.signature(function).parameters
    options = {name: value for name, value in general.items() if name in known}
    for name, value in step.options.items():
        options[name] = folder / value if isinstance(value, Path) else value
    return function(folder / step.source, **options)
