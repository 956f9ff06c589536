from typing import Any

import obligor
from obligor.cli.commands import command_for
from obligor.cli.reporting import Json, progress_bar, show
from obligor.models.model import Model
from obligor.report import terminal
from obligor.system.paths import PathLike
from obligor.training.kinds import KINDS

MOST_ROWS = 30
_NOTES = {
    "kind": f"The kinds are: {', '.join(KINDS)}.",
    "market_labels": "Without a number, the flag means 0.2.",
}


@command_for(obligor.train, needs_output=True, notes=_NOTES)
def train(*, as_json: Json = False, **options: Any) -> None:
    with progress_bar("Training", "fits") as progress:
        result = obligor.train(progress=progress, **options)
    show(result, as_json, lambda model: show_model(model, options["output"]))


def show_model(model: Model, path: PathLike) -> None:
    fitted = model.fitted
    terminal.line(f"Wrote the {model.kind} model {path}", "bold")
    facts = {
        "Label": fitted["label"],
        "Features": ", ".join(fitted["features"]),
        "Settings": _settings(fitted["settings"]) + (" (tuned)" if fitted["tuned"] else ""),
        "PD": fitted["calibration"],
    }
    terminal.grid([fact for fact in facts.items() if fact[1]], "ll")
    terminal.records("Figures", fitted["figures"])
    for name, table in fitted["tables"].items():
        if name == "compression":
            continue
        title = "Sub-models" if name == "parts" else name.capitalize()
        if model.segments:
            title += " of the pooled model"
        if len(table) > MOST_ROWS:
            title += f" (the first {MOST_ROWS} of {len(table):,} rows; --tables writes all)"
        terminal.records(title, table[:MOST_ROWS])
    segments = [
        {"segment": name, "rows": segment["rows"], "settings": _settings(segment["settings"])}
        for name, segment in fitted["segments"].items()
    ]
    terminal.records("Segments", segments)
    compression, obstacles = _compression(fitted)
    terminal.records("Compression", compression)
    terminal.notes([*fitted["notes"], *obstacles])


def _compression(fitted: dict[str, Any]) -> tuple[list[dict[str, Any]], list[str]]:
    """Return a row for each SVM that was to be compressed, and a note for each that was not."""
    rows, notes = [], []
    for name, fit in [("pooled", fitted), *fitted["segments"].items()]:
        for reached in fit["tables"].get("compression", ()):
            row = ({"model": name} if fitted["segments"] else {}) | reached
            if obstacle := row.pop("obstacle"):
                notes.append(f"{name}: {obstacle}" if fitted["segments"] else obstacle)
            rows.append(row)
    return rows, notes


def _settings(settings: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value:g}" for name, value in settings.items())
