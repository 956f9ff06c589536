from typing import Any

import obligor
from obligor.cli.commands import command_for
from obligor.cli.reporting import Json, progress_bar, show
from obligor.market.outcomes import IN_DEFAULT, SCORED
from obligor.report import terminal
from obligor.report.cells import percent
from obligor.scoring.summary import Reason, Summary


@command_for(obligor.score, needs_output=True)
def score(*, as_json: Json = False, **options: Any) -> None:
    with progress_bar("Scoring") as progress:
        result = obligor.score(progress=progress, **options)
    show(result, as_json, show_summary)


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
