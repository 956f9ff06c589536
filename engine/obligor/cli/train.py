from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from obligor import training
from obligor.cli.options import (
    ANY_HARDWARE,
    PLAIN_INPUT,
    Hardware,
    Input,
    Json,
    Output,
    Seed,
    joined,
    numeric_pairs,
    progress_bar,
    show,
)
from obligor.market.peers import Encoder
from obligor.market.snapshot import Drift, Method
from obligor.models.calibration import Shape
from obligor.models.kinds import KINDS
from obligor.models.model import Model
from obligor.report import terminal


def train(
    input: Path,
    /,
    *,
    output: Output,
    kind: Annotated[str, Parameter(help=f"One of: {', '.join(KINDS)}.")] = "additive",
    target: str | None = None,
    market_labels: float | None = None,
    features: list[str] | None = None,
    test_from: int | None = None,
    tune: bool = False,
    setting: Annotated[tuple[str, ...], Parameter(name="--set", show_default=False)] = (),
    segment: str | None = None,
    calibration: Shape | None = None,
    base_rate: float | None = None,
    scale: str = "master",
    folds: int = 5,
    method: Method = "naive",
    drift: Drift | None = None,
    encoder: Encoder = "pca",
    seed: Seed = 0,
    as_json: Json = False,
    reading: Input = PLAIN_INPUT,
    hardware: Hardware = ANY_HARDWARE,
) -> None:
    """Fit a model that gives private firms a PD from their accounts.

    Args:
        input: Firm-years with statement items or other features.
        output: The model file.
        target: The column of default labels. Default: default.
        market_labels: Learn instead from whether a listed firm's Merton PD is above this.
        features: A,B,...: ratios, columns, distance_to_default, peer_pd, "ratios" or "all".
            Default: those of the seven usual ratios that the input allows.
        test_from: Hold out this year and later ones.
        tune: Search for the settings that do best in cross-validation.
        setting: NAME=NUMBER: a setting of the kind, such as C=0.3. May be repeated.
        segment: Fit one model for each value of this column.
        calibration: The map from score to PD. Default: sigmoid; for edf and peers, isotonic.
        base_rate: Move the mean PD of the training rows to this.
        scale: master, or a file with the columns rating, max_pd and perhaps premium.
        folds: For calibration, tuning and the out-of-fold figures.
        method: Merton's method, for market labels, distance to default and peers.
        drift: Its drift. Default: equity if there is an equity_return column.
        encoder: How ratios are compressed before firms are clustered for peers.
    """
    with progress_bar("Training", "fits") as progress:
        model = training.train(
            input,
            output,
            kind=kind,
            target=target,
            market_labels=market_labels,
            features=joined(features),
            test_from=test_from,
            tune=tune,
            settings=numeric_pairs("--set", setting),
            segment=segment,
            calibration=calibration,
            base_rate=base_rate,
            scale=scale,
            folds=folds,
            method=method,
            drift=drift,
            encoder=encoder,
            seed=seed,
            progress=progress,
            **hardware.arguments(),
            **reading.arguments(),
        )
    show(model, as_json, lambda model: show_model(model, output))


def show_model(model: Model, path: Path) -> None:
    fitted = model.fitted
    terminal.line(f"Wrote the {model.kind} model {path}", "bold")
    facts = {
        "Label": fitted["label"],
        "Features": ", ".join(fitted["features"]),
        "Settings": _settings(fitted["settings"]) + " (tuned)" * fitted["tuned"],
        "PD": fitted["calibration"],
    }
    terminal.grid([fact for fact in facts.items() if fact[1]], "ll")
    terminal.records("Figures", fitted["figures"])
    for title, table in fitted["tables"].items():
        terminal.records(title.capitalize() + " of the pooled model" * bool(model.segments), table)
    segments = [
        {"segment": name, "rows": segment["rows"], "settings": _settings(segment["settings"])}
        for name, segment in fitted["segments"].items()
    ]
    terminal.records("Segments", segments)
    terminal.notes(fitted["notes"])


def _settings(settings: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value:g}" for name, value in settings.items())
