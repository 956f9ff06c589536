"""`obligor.compare`: several kinds of model on the same held-out rows."""

from collections.abc import Sequence
from typing import Unpack, get_args

import numpy as np

from obligor.api.files import FileOutput, with_files
from obligor.columns.options import Reading, ReadOptions
from obligor.errors import check_choice
from obligor.market.snapshot import Drift, Method
from obligor.system.devices import Device, choose_backend
from obligor.system.paths import output_path
from obligor.system.progress import Progress
from obligor.tables.opening import open_source
from obligor.tables.options import name_list
from obligor.tables.protocols import Readable
from obligor.training.binning import BinningOptions
from obligor.training.kinds import HYBRID
from obligor.training.sample import read_sample
from obligor.training.sample_options import SampleOptions
from obligor.validation.comparison import USUAL_KINDS, Comparison, Contest, chosen_kinds
from obligor.validation.incumbent import read_incumbent
from obligor.validation.splits import Scheme, Split, make_splits
from obligor.words import counted


@with_files()
def compare(
    source: Readable,
    *,
    kinds: Sequence[str] = USUAL_KINDS,
    incumbent: str | None = None,
    target: str | None = None,
    market_labels: float | None = None,
    days_past_due: str | None = None,
    features: Sequence[str] | None = None,
    without: Sequence[str] = (),
    scheme: Scheme = "folds",
    folds: int = 5,
    train_from: int | None = None,
    test_from: int | None = None,
    woe: bool = False,
    method: Method = "naive",
    drift: Drift | None = None,
    rate: float | None = None,
    seed: int = 0,
    report: FileOutput | None = None,
    device: Device = "auto",
    threads: int | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Comparison:
    """Fit kinds of model with their usual settings on the same splits, and judge them.

    Args:
        source: Firm-years with features and default labels.
        kinds: Kinds of `train` and challengers, or "all".
        incumbent: A column of PDs or agency ratings in use today, to enter beside the kinds.
        target: The column of default labels, if it is not named "default".
        market_labels: Fit on whether Merton's PD is above this, and judge by the defaults.
        days_past_due: Take the labels from this column: bad from 90 days, good under 30.
        features: The features, as for `train`. Default: all kinds get the hybrid's if it takes
            part, and else the seven usual ratios.
        without: Also fit each kind without these features.
        scheme: How rows are held out. "years" scores each year from the years before it.
        folds: The number of folds.
        train_from: Leave out the years before this one.
        test_from: Hold out this year and later ones. Default for "years": the last three.
        woe: Give the classifier the weights of evidence of a scorecard as its inputs.
        method: Merton's method, for market labels, distance to default and peers.
        drift: The assets' expected return. Default: "equity" if the input has `equity_return`.
        rate: One risk-free rate for all rows, as a fraction, in place of the column.
        seed: The same seed gives the same result.
        report: Write an HTML page with charts to this file, or its tables to an .xlsx.
        device: "auto" takes a working GPU, or else the CPU. "cuda" never falls back.
        threads: CPU threads for the kernels. Default: all cores.
        progress: Is told the fits done, and their share.
        **reading: How to read the input: see `Reading`.

    Returns:
        The `Comparison`.

    Examples:
        >>> obligor.compare("obligor-demo/portfolio.csv", kinds=["logit", "lda"], folds=3).scheme
        "3 folds that keep a firm's rows together"
    """
    chosen = chosen_kinds(name_list(kinds))
    check_choice("scheme", scheme, get_args(Scheme))
    table, backend = open_source(source, ReadOptions.of(reading)), choose_backend(device, threads)
    options = SampleOptions(
        target=target,
        market_labels=market_labels,
        days_past_due=days_past_due,
        features=features,
        test_from=test_from,
        method=method,
        drift=drift,
        rate=rate,
        seed=seed,
        train_from=train_from,
        for_hybrid=HYBRID in chosen,
        for_others=list(chosen) != [HYBRID],
        incumbent=incumbent,
        with_events=HYBRID in chosen,
    )
    table.columns.require(options.label_column, "the labels (see --target)")
    if incumbent:
        table.columns.require(incumbent, "--incumbent")
    if scheme == "years":
        table.columns.time_column("--scheme years")
    sample = read_sample(table, options, backend)
    splits, description = make_splits(sample, scheme, folds, seed, test_from)
    if incumbent:
        in_use = read_incumbent(table.columns, sample.batch, incumbent)[sample.input_rows]
        if count := sum(int(np.isnan(in_use[split.test]).sum()) for split in splits):
            sample.notes.append(
                f"Did not judge {counted(count, 'held-out row')} with no {incumbent}."
            )
        splits = [Split(fit, test[~np.isnan(in_use[test])]) for fit, test in splits]
    contest = Contest(sample, splits, BinningOptions() if woe else None, backend, seed)
    if incumbent:
        contest.enter_incumbent(incumbent, in_use)
    contest.run(chosen, name_list(without), progress)
    result = contest.result(table.label, description, by_year=scheme == "years" or bool(test_from))
    if scheme == "leave-one-out" and test_from:
        result.notes.append("--test-from holds out whole years, so leave-one-out was not used.")
    if report:
        from obligor.report.comparison_page import write_comparison_page

        write_comparison_page(
            output_path(report), result, contest.discriminations, contest.deciles()
        )
    return result
