"""`obligor.score`: from a file or a frame, through the backend, to a file or a frame."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack, overload

import pyarrow as pa

from obligor.api.files import TableOutput, with_files
from obligor.book.book import Book
from obligor.book.options import BookOptions, PdFrom
from obligor.book.passes import Pass
from obligor.columns.options import Reading, ReadOptions
from obligor.columns.source import options_of
from obligor.errors import ObligorError, machine_failures, warn_of
from obligor.market.snapshot import Drift, MarketOptions, Method
from obligor.models.model import Model
from obligor.scoring.job import ScoringJob
from obligor.scoring.summary import Summary
from obligor.system.devices import Device
from obligor.system.paths import PathLike, output_path, shown
from obligor.system.progress import Progress
from obligor.system.workers import Workers
from obligor.tables.opening import open_source
from obligor.tables.protocols import Frame, FrameT, Readable
from obligor.tables.streams import is_stream, open_stream

if TYPE_CHECKING:
    from obligor.api.keywords import ScoreKeywords


@overload
def score(source: FrameT, output: None = None, **options: "Unpack[ScoreKeywords]") -> FrameT: ...
@overload
def score(
    source: Readable, output: None = None, **options: "Unpack[ScoreKeywords]"
) -> pa.Table: ...
@overload
def score(source: Readable, output: PathLike, **options: "Unpack[ScoreKeywords]") -> Summary: ...
@with_files(streams=True)
def score(
    source: Readable,
    output: TableOutput | None = None,
    *,
    model: Model | PathLike | None = None,
    model_only: bool = False,
    pd_from: PdFrom | None = None,
    horizons: Sequence[int] = (1,),
    base_rate: float | None = None,
    odds_factor: float | None = None,
    overrides: Readable | None = None,
    as_of: str | datetime.date | None = None,
    scale: Readable | None = None,
    premium: bool = False,
    method: Method = "solve",
    drift: Drift | None = None,
    horizon: float | None = None,
    rate: float | None = None,
    long_debt_weight: float = 0.5,
    keep: Sequence[str] | None = None,
    strict: bool = False,
    device: Device = "auto",
    threads: int | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Frame | Summary:
    """Give every row a PD, or a status that says why it has none.

    Args:
        source: A row for each firm, in Parquet, CSV, a workbook, Stata, SAS, Arrow, ARFF or JSON
            Lines: a file, a folder or several, also at s3://. A query does as well, as in
            'postgresql://host/db#SELECT * FROM book'.
        output: Stream the rows to this file, whose suffix gives the format. No suffix gives a
            folder of Parquet, and postgresql://host/db#pd a table.
        model: "reference", or a model from `train`. A hybrid scores every firm. Other kinds
            score the firms to which the market gives no PD.
        model_only: Score the listed firms by the model too.
        pd_from: Take every PD from the `pd` column, from Merton's model or from the model.
        horizons: Years for which a hybrid gives cumulative PDs, as `pd`, `pd_3y` and so on.
        base_rate: Move the model's PDs to this mean over the book. It takes a pass of its own.
        odds_factor: Multiply the model's odds by this instead.
        overrides: A table of PDs or ratings that replace the model's, with `firm_id`, `pd` or
            `rating`, `reason`, `author`, `start` and `end`. The model's PD is then `model_pd`.
        as_of: The day for which the overrides are chosen. Default: each row's date, or today.
        scale: "master", "agency" or a table of grades. Default: the model's scale, or no rating.
        premium: Add each grade's risk premium.
        method: "solve" both of Merton's equations, or take Bharath and Shumway's "naive" short cut.
        drift: The assets' expected return. Default: the `drift` column, or else risk-free.
        horizon: Years, for all rows. Default: the `horizon` column, or else 1.
        rate: One risk-free rate for all rows, as a fraction, in place of the column.
        long_debt_weight: The share of long-term debt in the default point.
        keep: The input's columns to keep in the result. Default: all.
        strict: Fail at a row that cannot be scored.
        device: "auto" takes a working GPU, or else the CPU. "cuda" never falls back.
        threads: CPU threads for the kernels. Default: all cores.
        progress: Is told the rows done and the share read, while they are streamed.
        **reading: How to read the input: see `Reading`.

    Returns:
        The rows with their results, as the kind of frame that `source` is, or as an Arrow table for
        a path. Notes are then raised as `ObligorWarning`. With `output`, the `Summary`.

    Examples:
        >>> import pandas as pd
        >>> firms = pd.DataFrame({"market_cap": [3], "equity_vol": [0.8], "default_point": [10]})
        >>> obligor.score(firms, rate=0.05)[["pd", "status"]]
                 pd status
        0  0.126971     ok
    """
    market = MarketOptions(method, drift, horizon, rate, long_debt_weight)
    if output and is_stream(source):
        table = open_stream(source, ReadOptions.of(reading))
    else:
        table = open_source(source, ReadOptions.of(reading), keep_index=output is None)
    options = BookOptions.of(
        market,
        options_of(table),
        model=model,
        model_only=model_only,
        pd_from=pd_from,
        scale=scale,
        premium=premium,
        horizons=horizons,
        base_rate=base_rate,
        odds_factor=odds_factor,
        overrides=overrides,
        as_of=as_of,
    )
    book = Book.open(table, options, Workers(device, threads))
    if output:

        def stream(reading: Pass) -> Summary:
            return ScoringJob(reading, keep, strict).stream_to(output_path(output), progress)

        [summary] = book.settled(lambda: list(book.read(stream)))
        return replace(summary, output=shown(output))
    try:
        with machine_failures():
            frame, notes = book.read_whole(
                lambda each: ScoringJob(each, keep, strict).score_whole()
            )
    except MemoryError as error:
        raise ObligorError(
            f"Memory ran out ({error}). Give an output file, so that the rows are streamed."
        ) from error
    warn_of(notes)
    return frame
