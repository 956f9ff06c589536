"""The demo's last page, which sums up each step and links to the step's pages and files."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from obligor.api.demo_steps import Step
from obligor.nightly.headline import night_figures
from obligor.portfolio.demo_files import NOTICE
from obligor.report.cells import cell
from obligor.report.page import Page
from obligor.report.provision import provision_figures
from obligor.report.stress_figures import loss_figures, stress_figures

MOST_FIGURES = 4
_NIGHT_FIGURES = ("Mean PD", "Expected loss", "Since", "Watch list")
# What each command is for, and a function from its result to its headline figures.
_SUMMARIES: dict[str, tuple[str, Callable[[Any], dict[str, str]]]] = {
    "check": (
        "The check shows how each column is read, and saves that reading as a layout.",
        lambda found: {
            "Problems": str(len(found.problems)),
            "Doubts": str(sum(len(file.doubts) for file in found.files)),
        },
    ),
    "score": (
        "Each row gets a probability of default (PD) and a rating.",
        lambda found: {"Scored": cell("rows", found.scored), "Mean PD": cell("pd", found.mean_pd)},
    ),
    "explain": ("Each firm gets the three main reasons for its PD, in words.", lambda _: {}),
    "run": (
        "A night scores the book, compares it with the night before, and makes a watch list.",
        lambda night: {
            name: figure
            for name, figure in night_figures(night.manifest).items()
            if name.startswith(_NIGHT_FIGURES)
        },
    ),
    "history": ("The history draws the book's PD and loss from night to night.", lambda _: {}),
    "stress": ("The book goes through the five built-in scenarios.", stress_figures),
    "simulate": ("Simulated defaults give the distribution of the book's loss.", loss_figures),
    "provision": ("Each loan gets its stage and its expected credit loss.", provision_figures),
    "validate": (
        "The PDs of past years are held against the defaults that followed.",
        lambda found: {
            "AUROC": cell("auroc", found.auroc),
            "Mean PD": cell("pd", found.mean_pd),
            "Default rate": cell("rate", found.rate),
        },
    ),
    "train": ("A hybrid model is fitted to the defaults of the made-up panel.", lambda _: {}),
}


def write_index(path: Path, results: Iterable[tuple[Step, Any]]) -> None:
    page = Page("Obligor's demo", f"{NOTICE} Each command can be repeated in this page's folder.")
    introduced = set()
    for step, result in results:
        purpose, figures = _SUMMARIES[step.name]
        page.heading(step.title, "" if step.name in introduced else purpose)
        introduced.add(step.name)
        page.command(f"obligor {step.command}")
        if shown := list(figures(result).items())[:MOST_FIGURES]:
            page.figures(dict(shown))
        page.links(_files_of(step, result, path.parent))
    page.write(path)


def _files_of(step: Step, result: Any, folder: Path) -> list[Path]:
    if step.name != "run":
        return [step.options[name] for name in ("report", "output") if name in step.options]
    reports = Path(result.reports).resolve()
    files = [reports / "report.html", reports / "watch_list.csv"]
    return [file.relative_to(folder.resolve()) for file in files if file.exists()]
