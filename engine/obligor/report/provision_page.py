"""The page of `obligor provision`."""

from pathlib import Path

from obligor.provisioning.movement import TRANSFER_STEPS
from obligor.provisioning.result import Provision, Row
from obligor.report.charts import bar_chart, waterfall_chart
from obligor.report.page import Page, subplots
from obligor.report.provision import STANDARDS, as_shown, provision_figures

MOST_BARS = 15


def write_provision_page(path: Path, result: Provision) -> None:
    page = Page(
        f"Provisions under {STANDARDS[result.standard]}", f"{result.input}: {result.method}"
    )
    page.figures(provision_figures(result))
    page.notes(result.notes)
    add_stages(page, result)
    page.table("The reasons for the stages", as_shown(result.by_reason))
    meaning = (
        "The provision if each scenario had all the weight. No scenario changes a loan's stage."
    )
    page.table("By scenario", as_shown(result.by_scenario), meaning)
    _add_breakdown(page, "By grade", "rating", result.by_rating, len(result.by_rating))
    _add_breakdown(page, "By sector", "sector", result.by_sector, MOST_BARS)
    page.write(path)


def add_stages(page: Page, result: Provision) -> None:
    unit = f" Amounts are in {result.unit}." if result.unit else ""
    page.table(
        "Provisions by stage",
        as_shown(result.by_stage),
        f"Coverage is the provision over the exposure.{unit}",
    )
    if not result.movement:
        return
    page.heading(
        "The movement of the provision",
        "A transfer carries the loan's earlier provision to its new stage. The rest of its change "
        "is a remeasurement.",
    )
    steps = [row for row in result.movement if row["step"] not in TRANSFER_STEPS.values()]
    with page.chart("The axis need not start at zero.", 0.8 + 0.3 * len(steps)) as figure:
        names, amounts = ([row[key] for row in steps] for key in ("step", "total"))
        waterfall_chart(figure.add_subplot(), names, amounts)
    page.table("", result.movement)
    page.table("Transfers between stages", as_shown(result.transfers))


def _add_breakdown(page: Page, title: str, key: str, rows: list[Row], bars: int) -> None:
    page.heading(title)
    if len(shown := rows[:bars]) > 1:
        with page.chart(
            f"Exposure and provision {title.lower()}.", 0.8 + 0.25 * len(shown)
        ) as figure:
            measures = {"exposure": "Exposure", "ecl": "Provision"}
            for axes, (name, measure) in zip(subplots(figure, 2, 2), measures.items(), strict=True):
                bar_chart(
                    axes,
                    [row[key] for row in shown],
                    {measure: [row[name] for row in shown]},
                    measure,
                )
    page.table("", as_shown(rows))
