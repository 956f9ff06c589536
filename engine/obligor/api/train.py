"""`obligor.train`: from accounts and labels to a calibrated model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Unpack, get_args

from obligor.api.files import FileOutput, FolderOutput, with_files
from obligor.columns.options import Reading, ReadOptions
from obligor.columns.source import options_of
from obligor.errors import InputError, check_choice
from obligor.market.snapshot import Drift, Method
from obligor.models.bound import checked_horizons
from obligor.models.file import save_model
from obligor.models.model import Model
from obligor.models.scale import is_named_scale, read_scale
from obligor.report.model_tables import write_model_tables
from obligor.system.devices import Device, choose_backend
from obligor.system.paths import output_path
from obligor.system.progress import Odometer, Progress
from obligor.tables.opening import open_source
from obligor.tables.options import name_list
from obligor.tables.protocols import Readable
from obligor.training.binning import BinningOptions
from obligor.training.calibration import Shape
from obligor.training.folds import Search
from obligor.training.hybrid_trainer import HybridTrainer
from obligor.training.kinds import HYBRID, KINDS, OWN_FEATURES, Recipe, chosen_settings
from obligor.training.peer_fitting import Encoder
from obligor.training.sample import Sample, read_sample
from obligor.training.sample_options import SampleOptions
from obligor.training.trainer import Plan, Trainer
from obligor.versions import __version__
from obligor_kernels.formulas.hazards import MOST_YEARS


@with_files()
def train(
    source: Readable,
    output: FileOutput | None = None,
    *,
    kind: str = "additive",
    target: str | None = None,
    market_labels: float | None = None,
    days_past_due: str | None = None,
    ratings: str | None = None,
    features: Sequence[str] | None = None,
    horizons: Sequence[int] = (1,),
    train_from: int | None = None,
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
    scale: Readable = "master",
    folds: int = 5,
    method: Method = "naive",
    drift: Drift | None = None,
    rate: float | None = None,
    encoder: Encoder = "pca",
    seed: int = 0,
    tables: FolderOutput | None = None,
    report: FileOutput | None = None,
    device: Device = "auto",
    threads: int | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Model:
    """Fit a model that gives firms a PD from their accounts and, if it is a hybrid, the market.

    Args:
        source: Firm-years with statement items or other features.
        output: Save the model to this file.
        kind: The kind of model, such as "hybrid", "additive", "logit", "scorecard" or "boosted".
        target: The column of default labels, if it is not named "default".
        market_labels: Learn instead from whether a listed firm's Merton PD is above this. A
            hybrid learns from the distance to default itself.
        days_past_due: Take the labels from this column: bad from 90 days, good under 30.
        ratings: For a hybrid, also learn from this column of agency ratings, or of the grades of
            `scale`. With no column of defaults, learn from the ratings alone.
        features: Ratios, columns, "distance_to_default", "peer_pd", "ratios" or "all". Default:
            those of the seven usual ratios, or of the hybrid's own, that the input allows.
        horizons: For a hybrid, the years that it should give cumulative PDs for.
        train_from: Leave out the years before this one.
        test_from: Hold out this year and later ones.
        tune: Search for the settings that do best in cross-validation. Default: no search.
            Switched on without a name, the search is "pattern".
        settings: Settings of the kind, such as C=0.3.
        woe: Give the classifier the weights of evidence of a scorecard as its inputs.
        special: For a feature, the values that get a bin each, such as -999.
        joint: Pairs of features that are also binned together.
        good_share: Sample the good rows down to this share, such as 0.8.
        segment: Fit one model for each value of this column.
        calibration: The map from score to PD. Default: sigmoid, but isotonic for forest, edf
            and peers.
        base_rate: Move the mean PD of the training rows to this.
        scale: "master", "agency" or a table of grades.
        folds: The number of folds for calibration, tuning and the out-of-fold figures.
        method: Merton's method, for market labels, distance to default and peers.
        drift: The assets' expected return. Default: "equity" if the input has `equity_return`.
        rate: One risk-free rate for all rows, as a fraction, in place of the column.
        encoder: How ratios are compressed before firms are clustered for peers.
        seed: The same seed gives the same result.
        tables: Write the model's tables as CSV files to this folder.
        report: Write the model's card, an HTML page for a model committee, to this file.
        device: "auto" takes a working GPU, or else the CPU. "cuda" never falls back.
        threads: CPU threads for the kernels. Default: all cores.
        progress: Is told the number of fits done.
        **reading: How to read the input: see `Reading`.

    Returns:
        The `Model`, which `score` takes as `model`. Its `fitted` has the figures.

    Examples:
        >>> ratios = ["current_ratio", "ebit_to_assets"]
        >>> obligor.train("obligor-demo/portfolio.csv", kind="logit", features=ratios)
        <obligor model: logit on current_ratio, ebit_to_assets>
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
    chosen, is_hybrid = chosen_settings(kind, settings or {}), kind == HYBRID
    years = checked_horizons(horizons, MOST_YEARS, f"A model reaches up to {MOST_YEARS}.")
    if is_hybrid:
        _refuse_for_hybrid(woe=woe, good_share=good_share, segment=segment, calibration=calibration)
    if years != (1,) and (market_labels or not is_hybrid):
        raise InputError(
            "--horizons needs --kind hybrid and a history of defaults, not --market-labels. "
            "Without one, score with --model reference, which reaches five years."
        )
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
        rate=rate,
        encoder=encoder,
        seed=seed,
        train_from=train_from,
        for_hybrid=is_hybrid,
        for_others=not is_hybrid,
        with_size=bool(chosen.get("size")),
        follows_firms=years != (1,),
        ratings=ratings,
        scale="agency" if is_named_scale(scale) else scale,
        with_events=is_hybrid or bool(report),
    )
    has_defaults = bool(target or days_past_due or table.columns.find("default"))
    labelled = bool(has_defaults or market_labels or ratings)
    if ratings and years != (1,) and not has_defaults:
        raise InputError("--horizons needs a history of defaults beside --ratings. Leave it out.")
    if not labelled and kind != "peers":
        remedy = (
            "Name the label with --target, or learn from listed firms with --market-labels 0.2, "
            "or from --ratings."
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
        scale=read_scale(scale, options_of(table)),
    )
    sample = read_sample(table, options, backend)
    names, categories = sample.features.names, sample.features.categories
    recipe = Recipe(KINDS[kind], names, chosen, backend, seed, categories, binning, good_share)
    tick = Odometer(progress).advance

    def fit(plan: Plan, sample: Sample, recipe: Recipe, years: Sequence[int]) -> Model:
        work = plan, sample, recipe, tick
        return HybridTrainer(*work).fit(years) if is_hybrid else Trainer(*work).fit()

    model = fit(plan, sample, recipe, years)
    label = "the market's distance to default" if is_hybrid and market_labels else options.label
    if ratings:
        label = f"{ratings} and {label}" if has_defaults else ratings
        if is_named_scale(scale) and scale == "master":
            model.fitted["notes"].append(
                "The model grades on the master scale, whose letters are not the agencies'. For "
                "letters like those of the ratings, give --scale agency."
            )
    model.fitted.update(
        input=table.label,
        label=label,
        train_from=train_from,
        test_from=test_from,
        seed=seed,
        obligor=__version__,
    )
    if report:
        from obligor.report.model_card_page import write_model_card
        from obligor.validation.model_card import card_of

        untuned = replace(plan, tune=None)
        settled = replace(recipe, settings=model.fitted["settings"])
        model.fitted["card"] = card_of(
            model, sample, lambda split: fit(untuned, split, settled, (1,)), backend
        )
        write_model_card(output_path(report), model)
    if tables:
        write_model_tables(model, output_path(tables))
    if output:
        save_model(model, output_path(output))
    return model


def _refuse_for_hybrid(**options: object) -> None:
    if name := next((name for name, value in options.items() if value), None):
        remedy = "Name that column in --features instead." if name == "segment" else "Leave it out."
        raise InputError(f"--kind hybrid takes no --{name.replace('_', '-')}. {remedy}")


def _feature_names(kind: str, features: Sequence[str] | None) -> Sequence[str] | None:
    if kind not in OWN_FEATURES:
        return features
    names = name_list(features or OWN_FEATURES[kind][:1])
    if len(names) != 1 or names[0] not in OWN_FEATURES[kind]:
        raise InputError(f"--kind {kind} has one feature: {' or '.join(OWN_FEATURES[kind])}.")
    return names
