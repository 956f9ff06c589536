"""`obligor.explain`: why each firm has its score, and what drives the model."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack, overload

import pyarrow as pa

from obligor.api.files import FileOutput, FolderOutput, TableOutput, with_files
from obligor.book.book import Book
from obligor.book.options import BookOptions
from obligor.book.rater import MertonError
from obligor.columns.options import Reading, ReadOptions
from obligor.columns.source import options_of
from obligor.errors import InputError, problem_of
from obligor.explanation.explanation import Explainer, Explanation, chosen_axes
from obligor.market.snapshot import Drift, MarketOptions, Method
from obligor.models.events import checked_events
from obligor.models.file import read_model
from obligor.models.model import Model
from obligor.report.model_tables import write_model_tables
from obligor.system.devices import Device
from obligor.system.paths import PathLike, output_path
from obligor.system.progress import Progress
from obligor.system.workers import Workers
from obligor.tables.opening import open_source
from obligor.tables.options import name_list
from obligor.tables.protocols import FrameT, Readable
from obligor.tables.sinks import write_table

if TYPE_CHECKING:
    from obligor.api.keywords import ExplainKeywords


@overload
def explain(
    source: FrameT,
    output: PathLike | None = None,
    *,
    model: Model | PathLike,
    **options: "Unpack[ExplainKeywords]",
) -> Explanation[FrameT]: ...
@overload
def explain(
    source: Readable,
    output: PathLike | None = None,
    *,
    model: Model | PathLike,
    **options: "Unpack[ExplainKeywords]",
) -> Explanation[pa.Table]: ...
@with_files()
def explain(
    source: Readable,
    output: TableOutput | None = None,
    *,
    model: Model | PathLike,
    target: str | None = None,
    rate: float | None = None,
    model_only: bool = False,
    base_rate: float | None = None,
    odds_factor: float | None = None,
    overrides: Readable | None = None,
    as_of: str | datetime.date | None = None,
    method: Method = "solve",
    drift: Drift | None = None,
    horizon: float | None = None,
    long_debt_weight: float = 0.5,
    what_if: Mapping[str, float] | None = None,
    scale: Readable | None = None,
    samples: int = 8,
    axes: Sequence[str] = (),
    tables: FolderOutput | None = None,
    keep: Sequence[str] | None = None,
    seed: int = 0,
    report: FileOutput | None = None,
    device: Device = "auto",
    threads: int | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Explanation[Any]:
    """Give the reasons for the PD that `score` gives each firm, and show what drives the model.

    Args:
        source: Firms with the model's features.
        output: Write each firm's contributions and reasons to this file.
        model: "reference", or a model from `train`.
        target: The column of default labels, if it is not named "default".
        rate: One risk-free rate for all rows, as a fraction, in place of the column.
        model_only: Explain the model's PD for the listed firms too, where it is not a hybrid.
        base_rate: Move the model's PDs to this mean over the book.
        odds_factor: Multiply the model's odds by this instead.
        overrides: A table of PDs or ratings that replace the model's, as for `score`.
        as_of: The day for which the overrides are chosen. Default: each row's date, or today.
        method: Merton's method, as the book was scored.
        drift: The assets' expected return, as the book was scored.
        horizon: The years of Merton's PD, as the book was scored.
        long_debt_weight: The share of long-term debt in the default point.
        what_if: Also give each firm's PD and grade after each of these events, as in new_debt=0.2.
            The size is a share of total assets, or of sales for a slump.
        scale: For those grades: "master", "agency" or a table of grades. Default: the model's.
        samples: Firms to compare with, for the Shapley values of a model that is not additive.
        axes: The two features of the report's score map. Default: those that matter most.
        tables: Write the model's tables as CSV files to this folder.
        keep: The input's columns to keep in the result. Default: all.
        seed: The same seed gives the same result.
        report: Write an HTML page with charts to this file, or its tables to an .xlsx.
        device: "auto" takes a working GPU, or else the CPU. "cuda" never falls back.
        threads: CPU threads for the kernels. Default: all cores.
        progress: Is told the rows done, and their share.
        **reading: How to read the input: see `Reading`.

    Returns:
        The `Explanation`, whose `firms` are the kind of frame that `source` is.

    Examples:
        >>> obligor.explain("obligor-demo/book.csv", model="obligor-demo/model.obligor").method
        'exact contributions'
    """
    if samples < 1 or seed < 0:
        raise InputError(f"samples must be 1 or more and seed 0 or more, not {samples} and {seed}.")
    loaded, events = read_model(model), checked_events(what_if or {})
    mapped = chosen_axes(name_list(axes), loaded.features)
    table = open_source(source, ReadOptions.of(reading), keep_index=output is None)
    market = MarketOptions(method, drift, horizon, rate, long_debt_weight)
    options = BookOptions.of(
        market,
        options_of(table),
        model=loaded,
        model_only=model_only,
        scale=scale,
        base_rate=base_rate,
        odds_factor=odds_factor,
        overrides=overrides,
        as_of=as_of,
    )
    notes, workers = [], Workers(device, threads)
    try:
        book = Book.open(table, options, workers)
    except MertonError as error:
        book = Book.open(table, replace(options, model_only=True), workers)
        notes = [f"Every PD here is the model's. {problem_of(error.cause)}"]
    explainer = book.read_whole(
        lambda reading: Explainer(reading, target, keep, samples, seed, events, progress)
    )
    result = explainer.explanation()
    result.notes += notes
    if report:
        from obligor.report.explanation_page import write_explanation_page

        write_explanation_page(output_path(report), result, loaded, explainer.pictures(mapped))
    if tables:
        write_model_tables(loaded, output_path(tables))
    if output:
        write_table(result.firms, output_path(output))
    return result
