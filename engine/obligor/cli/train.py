from typing import Annotated, Any

from cyclopts import Parameter

import obligor
from obligor.cli.options import (
    ANY_HARDWARE,
    PLAIN_INPUT,
    Hardware,
    Input,
    Json,
    Output,
    Seed,
    Tables,
    joined,
    numeric_pairs,
    one_or_all,
    progress_bar,
    show,
    whole_years,
)
from obligor.errors import InputError
from obligor.market.snapshot import Drift, Method
from obligor.models.model import Model
from obligor.report import terminal
from obligor.system.paths import PathLike
from obligor.tables.options import name_list
from obligor.training.calibration import Shape
from obligor.training.folds import Search
from obligor.training.kinds import KINDS
from obligor.training.peer_fitting import Encoder

MOST_ROWS = 30


def train(
    input: list[str],
    /,
    *,
    output: Output,
    kind: Annotated[str, Parameter(help=f"One of: {', '.join(KINDS)}.")] = "additive",
    target: str | None = None,
    market_labels: float | None = None,
    days_past_due: str | None = None,
    features: list[str] | None = None,
    horizons: str = "1",
    train_from: int | None = None,
    test_from: int | None = None,
    tune: Search | None = None,
    setting: Annotated[tuple[str, ...], Parameter(name="--set", show_default=False)] = (),
    woe: bool = False,
    special: Annotated[tuple[str, ...], Parameter(show_default=False)] = (),
    joint: Annotated[tuple[str, ...], Parameter(show_default=False)] = (),
    good_share: float | None = None,
    segment: str | None = None,
    calibration: Shape | None = None,
    base_rate: float | None = None,
    scale: str = "master",
    folds: int = 5,
    method: Method = "naive",
    drift: Drift | None = None,
    rate: float | None = None,
    encoder: Encoder = "pca",
    seed: Seed = 0,
    tables: Tables = None,
    as_json: Json = False,
    reading: Input = PLAIN_INPUT,
    hardware: Hardware = ANY_HARDWARE,
) -> None:
    """Fit a model that gives firms a PD from their accounts and, if it is a hybrid, the market.

    Args:
        input: Firm-years with statement items or other features.
        output: The model file.
        target: The column of default labels, if it is not named "default".
        market_labels: Learn instead from whether a listed firm's Merton PD is above this.
            Alone, it is 0.2. A hybrid learns from the distance to default itself.
        days_past_due: Take the labels from this column: bad from 90 days, good under 30.
        features: A,B,...: ratios, columns, distance_to_default, peer_pd, "ratios" or "all".
            Default: those of the seven usual ratios, or of the hybrid's own, that the input allows.
        horizons: 1,2,...: for a hybrid, the years that it should give cumulative PDs for.
        train_from: Leave out the years before this one.
        test_from: Hold out this year and later ones.
        tune: Search for the settings that do best in cross-validation. Alone, it is pattern.
        setting: NAME=NUMBER: a setting of the kind, such as C=0.3. May be repeated.
        woe: Give the kind the weights of evidence of a scorecard as its inputs.
        special: FEATURE=NUMBER: a value, such as -999, that gets its own bin. May be repeated.
        joint: A,B: two features that are also binned together. May be repeated.
        good_share: Sample the good rows down to this share, such as 0.8.
        segment: Fit one model for each value of this column.
        calibration: The map from score to PD. Default: sigmoid; isotonic for forest, edf, peers.
        base_rate: Move the mean PD of the training rows to this.
        scale: master, or a file of grades.
        folds: For calibration, tuning and the out-of-fold figures.
        method: Merton's method, for market labels, distance to default and peers.
        drift: Its drift. Default: equity if there is an equity_return column.
        rate: One risk-free rate for all rows, as a fraction, in place of the column.
        encoder: How ratios are compressed before firms are clustered for peers.
    """
    with progress_bar("Training", "fits") as progress:
        model = obligor.train(
            one_or_all(input),
            output,
            kind=kind,
            target=target,
            market_labels=market_labels,
            features=joined(features),
            horizons=whole_years(horizons),
            train_from=train_from,
            test_from=test_from,
            days_past_due=days_past_due,
            tune=tune or False,
            woe=woe,
            special=_special_values(special),
            joint=[_two(names) for names in joint],
            good_share=good_share,
            tables=tables,
            settings=numeric_pairs("--set", setting),
            segment=segment,
            calibration=calibration,
            base_rate=base_rate,
            scale=scale,
            folds=folds,
            method=method,
            drift=drift,
            rate=rate,
            encoder=encoder,
            seed=seed,
            progress=progress,
            **hardware.arguments(),
            **reading.arguments(),
        )
    show(model, as_json, lambda model: show_model(model, output))


def _special_values(texts: tuple[str, ...]) -> dict[str, list[float]]:
    values: dict[str, list[float]] = {}
    for name, value in (
        pair for text in texts for pair in numeric_pairs("--special", (text,)).items()
    ):
        values.setdefault(name, []).append(value)
    return values


def _two(names: str) -> tuple[str, str]:
    if len(pair := name_list(names)) != 2:
        raise InputError(f"--joint takes two features, as A,B, not {names!r}.")
    return pair[0], pair[1]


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
        title = name.capitalize()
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
    terminal.notes(fitted["notes"])


def _settings(settings: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value:g}" for name, value in settings.items())
