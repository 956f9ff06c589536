"""`obligor.train`: from accounts and labels to a calibrated model."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack, get_args

import obligor
from obligor.devices import Device, choose_backend
from obligor.errors import InputError, check_choice
from obligor.market.snapshot import Drift, Method
from obligor.models.calibration import Shape
from obligor.models.file import save_model
from obligor.models.model import Model
from obligor.models.peers import Encoder
from obligor.models.scale import read_scale
from obligor.progress import Odometer, Progress
from obligor.report.model_tables import write_model_tables
from obligor.tables.opening import PathLike, open_source
from obligor.tables.options import Reading, ReadOptions, name_list
from obligor.tables.sinks import check_outputs
from obligor.training.binning import BinningOptions
from obligor.training.folds import Search
from obligor.training.kinds import KINDS, OWN_FEATURES, Recipe, chosen_settings
from obligor.training.sample import SampleOptions, read_sample
from obligor.training.trainer import Plan, Trainer


def train(
    source: Any,
    output: PathLike | None = None,
    *,
    kind: str = "additive",
    target: str | None = None,
    market_labels: float | None = None,
    days_past_due: str | None = None,
    features: Sequence[str] | None = None,
    test_from: int | None = None,
    tune: bool | Search = False,
    settings: Mapping[str, float] | None = None,
    woe: bool = False,
    special: Mapping[str, Sequence[float]] | None = None,
    joint: Sequence[tuple[str, str]] = (),
    good_share: float | None = None,
    segment: str | None = None,
    calibration: Shape | None = None,
    base_rate: float | None = None,
    scale: Any = "master",
    folds: int = 5,
    method: Method = "naive",
    drift: Drift | None = None,
    encoder: Encoder = "pca",
    seed: int = 0,
    tables: PathLike | None = None,
    device: Device = "auto",
    threads: int | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Model:
    """Fit a model on the accounts in `source`, a path or a frame, and save it to `output` if given.

    It learns from the `target` column (`default` if none is named) or, with `market_labels`, from
    whether a listed firm's Merton PD is above that threshold. The result can be passed to
    `obligor.score` as `model`; its `fitted` has the figures. The arguments are the options of
    `obligor train`.
    """
    check_choice("kind", kind, KINDS)
    check_choice("encoder", encoder, get_args(Encoder))
    search: Search | None = "pattern" if tune is True else tune or None
    check_choice("tune", search or "pattern", get_args(Search))
    if good_share is not None and not 0 < good_share < 1:
        raise InputError(f"--good-share is a fraction such as 0.8, not {good_share}.")
    binning = BinningOptions(special or {}, joint) if woe or special or joint else None
    if binning and (kind in OWN_FEATURES or not (woe or KINDS[kind].inputs == "woe")):
        raise InputError(
            "--special and --joint need a scorecard or --woe, which edf and peers do not take."
        )
    chosen = chosen_settings(kind, settings or {})
    check_outputs([source, scale], None, output, tables)
    table, backend = open_source(source, ReadOptions.of(reading)), choose_backend(device, threads)
    options = SampleOptions(
        target=target,
        market_labels=market_labels,
        days_past_due=days_past_due,
        features=_feature_names(kind, features),
        test_from=test_from,
        segment=segment,
        method=method,
        drift=drift,
        encoder=encoder,
        seed=seed,
    )
    labelled = bool(target or days_past_due or market_labels or table.columns.find("default"))
    if not labelled and kind != "peers":
        remedy = (
            "Name the label with --target, or learn from listed firms with --market-labels 0.2."
        )
        raise table.columns.lacking(["default"], remedy=f" {remedy}")
    plan = Plan(
        kind=kind,
        shape=calibration or (KINDS[kind].calibration if labelled else "none"),
        base_rate=base_rate,
        folds=folds,
        tune=search,
        segment=segment,
        market_labels=market_labels,
        scale=read_scale(scale),
    )
    sample = read_sample(table, options, backend)
    names, categories = sample.features.names, sample.features.categories
    recipe = Recipe(KINDS[kind], names, chosen, backend, seed, categories, binning, good_share)
    model = Trainer(plan, sample, recipe, Odometer(progress).advance).fit()
    model.fitted.update(
        input=table.label,
        label=options.label,
        test_from=test_from,
        seed=seed,
        obligor=obligor.__version__,
    )
    if tables is not None:
        write_model_tables(model, Path(tables))
    if output is not None:
        save_model(model, Path(output))
    return model


def _feature_names(kind: str, features: Sequence[str] | None) -> Sequence[str] | None:
    if kind not in OWN_FEATURES:
        return features
    names = name_list(features or OWN_FEATURES[kind][:1])
    if len(names) != 1 or names[0] not in OWN_FEATURES[kind]:
        raise InputError(f"--kind {kind} has one feature: {' or '.join(OWN_FEATURES[kind])}.")
    return names
