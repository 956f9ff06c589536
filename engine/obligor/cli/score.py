import obligor
from obligor.book.options import PdFrom
from obligor.cli.options import (
    ANY_HARDWARE,
    PLAIN_INPUT,
    Hardware,
    Input,
    Json,
    Output,
    joined,
    one_or_all,
    progress_bar,
    show,
    whole_years,
)
from obligor.market.outcomes import IN_DEFAULT, SCORED
from obligor.market.snapshot import Drift, Method
from obligor.report import terminal
from obligor.report.cells import percent
from obligor.scoring.summary import Reason, Summary


def score(
    input: list[str],
    /,
    *,
    output: Output,
    model: str | None = None,
    model_only: bool = False,
    pd_from: PdFrom | None = None,
    horizons: str = "1",
    base_rate: float | None = None,
    odds_factor: float | None = None,
    scale: str | None = None,
    premium: bool = False,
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
        input: Parquet, CSV, a workbook, Stata, SAS, Arrow, ARFF or JSON Lines: a file, a folder or
            several, also at s3://. Or a query, as in 'postgresql://host/db#SELECT * FROM book'.
        output: Its suffix gives the format; no suffix gives a folder of Parquet. Or a table, as in
            postgresql://host/db#pd.
        model: reference, or a file from obligor train. A hybrid scores every firm; other kinds,
            those that the market gives no PD.
        model_only: Score the listed firms by the model too.
        horizons: 1,3,...: years for which a hybrid gives cumulative PDs, as pd, pd_3y and so on.
        base_rate: Move the model's PDs to this mean over the book. It takes a pass of its own.
        odds_factor: Multiply the model's odds by this instead.
        scale: master, or a file of grades. Default: the model's scale, or no rating.
        premium: Add each grade's risk premium.
        method: solve both of Merton's equations, or take Bharath and Shumway's naive short cut.
        drift: The assets' expected return. Default: a drift column if there is one, or risk-free.
        horizon: Years, for all rows. Default: a horizon column if there is one, or 1.
        rate: One risk-free rate for all rows, as a fraction, in place of the column.
        long_debt_weight: The share of long-term debt in the default point.
        keep: A,B,...: the input's columns to keep in the output. Default: all.
        strict: Fail on a row that cannot be scored.
    """
    with progress_bar("Scoring") as progress:
        summary = obligor.score(
            one_or_all(input),
            output,
            model=model,
            model_only=model_only,
            pd_from=pd_from,
            horizons=whole_years(horizons),
            base_rate=base_rate,
            odds_factor=odds_factor,
            scale=scale,
            premium=premium,
            method=method,
            drift=drift,
            horizon=horizon,
            rate=rate,
            long_debt_weight=long_debt_weight,
            keep=joined(keep),
            strict=strict,
            progress=progress,
            **hardware.arguments(),
            **reading.arguments(),
        )
    show(summary, as_json, show_summary)


def show_summary(summary: Summary) -> None:
    terminal.line(
        f"Scored {summary.scored:,} of {summary.rows:,} rows into {summary.output}", "bold"
    )
    speed = f"{summary.seconds:.2f} s, {terminal.abbreviated(summary.rows_per_second)} rows/s"
    facts = {
        "Method": summary.method,
        "Default point": summary.default_point,
        "PD from": ", ".join(f"{name} {rows:,}" for name, rows in summary.pd_sources.items()),
        "Device": f"{summary.device}; {speed}",
    }
    terminal.grid([fact for fact in facts.items() if fact[1]], "ll")
    show_reasons(summary.reasons)
    if in_default := summary.statuses.get(IN_DEFAULT):
        terminal.heading(f"In default, with a PD of 1: {in_default:,}")
    if summary.mean_pd is not None:
        _show_spread(summary)
        if summary.caution:
            terminal.paragraph(summary.caution, "yellow")
        _show_riskiest(summary)
    terminal.notes(summary.notes)


def show_reasons(reasons: list[Reason]) -> None:
    for title, scored in (("Not scored", False), ("Scored with a remark", True)):
        if rows := [r for r in reasons if (r["status"] in SCORED) == scored]:
            terminal.heading(f"{title}: {sum(r['rows'] for r in rows):,}")
            terminal.grid([(f"{r['rows']:,}", r["status"], r["reason"]) for r in rows], "rll")


def _show_spread(summary: Summary) -> None:
    which = "performing" if IN_DEFAULT in summary.statuses else "scored"
    later = "".join(
        f", {name} {percent(mean)}" for name, mean in summary.mean_pds.items() if name != "pd"
    )
    terminal.heading(f"PD of the {which} rows: mean {percent(summary.mean_pd or 0)}{later}")
    bands = {f"{100 * b['low']:g}% to {100 * b['high']:g}%": b["rows"] for b in summary.pd_bands}
    counts = summary.ratings or bands
    fullest = max(counts.values())
    rows = [
        (name, f"{count:,}", f"{count / summary.scored:.1%}", terminal.bar(count / fullest))
        for name, count in counts.items()
    ]
    terminal.grid(rows, "lrrl")


def _show_riskiest(summary: Summary) -> None:
    terminal.heading("Riskiest")
    rows = [
        (
            " ".join(text[:40] for text in (firm.get("firm_id"), firm.get("date")) if text),
            percent(firm["pd"]),
            f"row {firm['row']:,}",
        )
        for firm in summary.riskiest
    ]
    terminal.grid(rows, "lrl")
