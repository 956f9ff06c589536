"""The headline figures of a provision, for the terminal and the pages."""

from obligor.provisioning.result import Provision, Row
from obligor.report.cells import amount, cell, signed
from obligor.words import counted

STANDARDS = {"ifrs9": "IFRS 9", "cecl": "CECL"}


def provision_figures(result: Provision) -> dict[str, str]:
    unit = result.unit

    def covering(loss: float, exposure: float) -> str:
        share = cell("share", loss / (exposure or 1))
        return f"{amount(loss, unit)}; {share} of {amount(exposure, unit)}"

    figures = {f"Provision, {STANDARDS[result.standard]}": covering(result.ecl, result.exposure)}
    figures |= {
        f"Stage {row['stage']}": covering(row["ecl"], row["exposure"]) for row in result.by_stage
    }
    if result.movement:
        figures["Since the earlier result"] = signed(result.ecl - result.movement[0]["total"], unit)
    figures["Loans"] = cell("loans", result.loans)
    if result.loans_without_ecl:
        loans = counted(result.loans_without_ecl, "loan")
        figures["With no provision"] = f"{amount(result.exposure_without_ecl, unit)}; {loans}"
    return figures


def as_shown(rows: list[Row]) -> list[Row]:
    """Return rows of sums with their keys renamed to the terms that accountants use."""
    names = {"ecl": "provision", "ecl_12m": "12-month_ecl", "ecl_lifetime": "lifetime_ecl"}
    names |= {"ecl_before": "provision_before"}
    return [{names.get(name, name): value for name, value in row.items()} for row in rows]
