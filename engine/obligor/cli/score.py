from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from obligor import scoring
from obligor.cli.options import (
    ANY_HARDWARE,
    PLAIN_INPUT,
    Hardware,
    Input,
    Json,
    progress_bar,
    report,
)
from obligor.market.outcomes import SCORED
from obligor.market.snapshot import Drift, Method
from obligor.report import terminal
from obligor.report.summary import Summary


def score(
    input: Path,
    /,
    *,
    output: Annotated[Path, Parameter(alias="-o")],
    method: Method = "solve",
    drift: Drift | None = None,
    horizon: float | None = None,
    rate: float | None = None,
    long_debt_weight: float = 0.5,
    keep: list[str] | None = None,
    strict: bool = False,
    as_json: Json = False,
    reading: Input = PLAIN_INPUT,
    hardware: Hardware = ANY_HARDWARE,
) -> None:
    """Give every firm in a file a probability of default.

    Args:
        input: Parquet (a file or a folder), CSV (also compressed) or Arrow.
        output: Its suffix gives the format; no suffix gives a folder of Parquet.
        method: solve both of Merton's equations, or take Bharath and Shumway's naive short cut.
        drift: The assets' expected return. Default: a drift column if there is one, or risk-free.
        horizon: Years, for all rows. Default: a horizon column if there is one, or 1.
        rate: One risk-free rate for all rows, as a fraction, in place of the column.
        long_debt_weight: The share of long-term debt in the default point.
        keep: A,B,...: the input's columns to keep in the output. Default: all.
        strict: Fail on a row that cannot be scored.
    """
    with progress_bar("Scoring") as progress:
        summary = scoring.score(
            input,
            output,
            method=method,
            drift=drift,
            horizon=horizon,
            rate=rate,
            long_debt_weight=long_debt_weight,
            keep=None if keep is None else ",".join(keep),
            strict=strict,
            progress=progress,
            **hardware.arguments(),
            **reading.arguments(),
        )
    report(summary, as_json, show_summary)


def show_summary(summary: Summary) -> None:
    terminal.line(
        f"Scored {summary.scored:,} of {summary.rows:,} rows into {summary.output}", "bold"
    )
    speed = f"{summary.seconds:.2f} s, {terminal.abbreviated(summary.rows_per_second)} rows/s"
    facts = {
        "Method": summary.method,
        "Default point": summary.default_point,
        "Device": f"{summary.device}; {speed}",
    }
    terminal.grid([fact for fact in facts.items() if fact[1]], "ll")
    for title, scored in (("Not scored", False), ("Scored with a remark", True)):
        if reasons := [r for r in summary.reasons if (r["status"] in SCORED) == scored]:
            terminal.heading(f"{title}: {sum(r['rows'] for r in reasons):,}")
            terminal.grid([(f"{r['rows']:,}", r["status"], r["reason"]) for r in reasons], "rll")
    if summary.scored:
        _show_spread(summary)
        _show_riskiest(summary)
    terminal.notes(summary.notes)


def _show_spread(summary: Summary) -> None:
    terminal.heading(f"PD of the scored rows: mean {summary.mean_pd:.2%}")
    fullest = max(band["rows"] for band in summary.pd_bands)
    rows = [
        (
            f"{100 * band['low']:g}% to {100 * band['high']:g}%",
            f"{band['rows']:,}",
            f"{band['rows'] / summary.scored:.1%}",
            terminal.bar(band["rows"] / fullest),
        )
        for band in summary.pd_bands
    ]
    terminal.grid(rows, "lrrl")


def _show_riskiest(summary: Summary) -> None:
    terminal.heading("Riskiest")
    rows = [
        (
            " ".join(firm[key][:40] for key in ("firm_id", "date") if firm.get(key)),
            f"{firm['pd']:.2%}",
            f"row {firm['row']:,}",
        )
        for firm in summary.riskiest
    ]
    terminal.grid(rows, "lrl")
