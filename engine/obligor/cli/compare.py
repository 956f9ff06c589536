from typing import Annotated

from cyclopts import Parameter

import obligor
from obligor.cli.options import (
    ANY_HARDWARE,
    PLAIN_INPUT,
    Hardware,
    Input,
    Json,
    Report,
    Seed,
    joined,
    one_or_all,
    progress_bar,
    show,
)
from obligor.market.snapshot import Drift, Method
from obligor.report import terminal
from obligor.validation.comparison import COMPARABLE, USUAL_KINDS, Comparison
from obligor.validation.splits import Scheme

MOST_PAIRS = 28  # those of eight kinds
_KINDS = f"A,B,... of {', '.join(COMPARABLE)}; or all. Default: {','.join(USUAL_KINDS)}."


def compare(
    input: list[str],
    /,
    *,
    kinds: Annotated[list[str] | None, Parameter(alias="--kind", help=_KINDS)] = None,
    incumbent: str | None = None,
    target: str | None = None,
    market_labels: float | None = None,
    days_past_due: str | None = None,
    features: list[str] | None = None,
    without: list[str] | None = None,
    scheme: Scheme = "folds",
    folds: int = 5,
    train_from: int | None = None,
    test_from: int | None = None,
    woe: bool = False,
    method: Method = "naive",
    drift: Drift | None = None,
    rate: float | None = None,
    seed: Seed = 0,
    report: Report = None,
    as_json: Json = False,
    reading: Input = PLAIN_INPUT,
    hardware: Hardware = ANY_HARDWARE,
) -> None:
    """Compare kinds of model on the same held-out rows.

    Args:
        input: Firm-years with features and default labels.
        incumbent: A column of PDs or agency ratings in use today, to enter beside the kinds.
        target: The column of default labels, if it is not named "default".
        market_labels: Fit on whether Merton's PD is above this, and judge by the defaults.
        days_past_due: Take the labels from this column: bad from 90 days, good under 30.
        features: A,B,..., as for obligor train.
        without: A,B,...: also fit each kind without these features.
        scheme: How rows are held out. years scores each year from the years before it.
        folds: How many.
        train_from: Leave out the years before this one.
        test_from: Hold out this year and later ones. Default for years: the last three.
        woe: Give every kind the weights of evidence of a scorecard as its inputs.
        method: Merton's method, for market labels, distance to default and peers.
        drift: Its drift. Default: equity if there is an equity_return column.
        rate: One risk-free rate for all rows, as a fraction, in place of the column.
    """
    with progress_bar("Comparing", "fits") as progress:
        result = obligor.compare(
            one_or_all(input),
            kinds=joined(kinds) or USUAL_KINDS,
            incumbent=incumbent,
            target=target,
            market_labels=market_labels,
            days_past_due=days_past_due,
            features=joined(features),
            without=joined(without) or (),
            scheme=scheme,
            folds=folds,
            train_from=train_from,
            test_from=test_from,
            woe=woe,
            method=method,
            drift=drift,
            rate=rate,
            seed=seed,
            report=report,
            progress=progress,
            **hardware.arguments(),
            **reading.arguments(),
        )
    show(result, as_json, _show)


def _show(result: Comparison) -> None:
    defaults = f"{result.bad:,} defaults ({result.bad / result.rows:.2%})"
    terminal.line(f"Compared on {result.rows:,} held-out rows with {defaults}", "bold")
    terminal.grid({"Held out": result.scheme, "Features": ", ".join(result.features)}.items(), "ll")
    terminal.records("Models", result.models)
    terminal.records("Agreement with the incumbent", result.agreement)
    terminal.records("AUROC by year", result.by_year)
    terminal.records("DeLong's tests", result.pairs[:MOST_PAIRS])
    notes = list(result.notes)
    if len(result.pairs) > MOST_PAIRS:
        notes.append("--json and --report have the other pairs.")
    terminal.notes(notes)
