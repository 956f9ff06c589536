"""The result of a provision, as rows of named figures."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from obligor.book.book import Book
from obligor.errors import InputError
from obligor.provisioning.provider import ProvisionOptions
from obligor.provisioning.totals import SUMS, Cell, ProvisionTotals
from obligor.stress_testing.conclusion import matched_sectors
from obligor.stress_testing.reach import reach_notes
from obligor.tables.values.names import spelling_notes, usual_spellings

Row = dict[str, Any]


@dataclass(kw_only=True)
class Provision:
    """The result of `provision`: the expected credit losses of a book, in total and by group.

    Each row of sums has `loans`, `exposure`, `ecl` and `coverage`.

    Attributes:
        input: The name of the input.
        standard: The accounting standard, "ifrs9" or "cecl".
        method: Where the PDs came from, in words.
        device: The device that did the work.
        unit: The unit of the amounts, such as "EUR millions", if the input states one.
        loans: The number of loans that have a provision.
        exposure: The exposure of the loans that have a provision.
        ecl: The provision, weighted over the scenarios.
        ecl_12m: The provision if every performing loan had only its 12-month loss, as in stage 1.
        ecl_lifetime: The provision if every performing loan had its lifetime loss, as in stage 2.
        loans_without_ecl: The number of loans that have no provision, because they lack a PD, an
            exposure or an LGD.
        exposure_without_ecl: The exposure of the loans that have no provision.
        by_stage: The sums of each stage.
        by_reason: The sums of each reason for a stage.
        by_rating: The sums of each grade.
        by_sector: The sums of each sector.
        by_scenario: Each scenario's `weight`, and the provision under it alone, also by stage.
        movement: With `previous`, the steps from the earlier provision of each stage to today's.
        transfers: With `previous`, the loans that have moved from one stage to another.
        notes: What was left out, assumed or doubtful.
        seconds: The time taken.
        by_loan: Without an `output`, the row of each loan, as the kind of frame that `source` is.

    Examples:
        >>> result = obligor.provision("obligor-demo/pd.parquet")
        >>> result.ecl_12m <= result.ecl <= result.ecl_lifetime
        True
    """

    input: str
    standard: str
    method: str
    device: str
    unit: str | None
    loans: int
    exposure: float
    ecl: float
    ecl_12m: float
    ecl_lifetime: float
    loans_without_ecl: int
    exposure_without_ecl: float
    by_stage: list[Row]
    by_reason: list[Row]
    by_rating: list[Row]
    by_sector: list[Row]
    by_scenario: list[Row]
    movement: list[Row] = field(default_factory=list)
    transfers: list[Row] = field(default_factory=list)
    notes: list[str]
    seconds: float = 0.0
    by_loan: Any = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return {name: value for name, value in vars(self).items() if name != "by_loan"}


def provision_result(book: Book, totals: ProvisionTotals, options: ProvisionOptions) -> Provision:
    unit, notes = book.conclude(totals.findings, totals.census)
    cells = {cell: sums for cell, sums in totals.cells.items() if cell.has_ecl}
    if not cells:
        book.check_some_loss(totals.findings, totals.census)
        raise InputError(
            f"No loan of {book.source.label} has a PD, an ead and an lgd. Fill them in."
        )

    def grouped(key: Callable[[Cell], Any]) -> dict[Any, np.ndarray]:
        groups: dict[Any, np.ndarray] = {}
        for cell, sums in cells.items():
            groups[key(cell)] = groups.get(key(cell), 0) + sums
        return groups

    reasons, scale = options.rules.reasons, book.scoring.grading
    usual = usual_spellings({name: sums[0] for name, sums in grouped(lambda c: c.sector).items()})
    sectors = {usual.get(cell.sector, cell.sector) for cell in totals.cells}
    notes += spelling_notes(
        "sector", usual | matched_sectors(options.scenarios, sectors, book.source)
    )
    has_column = options.rules.stage_from == "column" and bool(book.loan_columns.find("stage"))
    notes += totals.staging.notes(has_column) + reach_notes(
        options.scenarios, totals.reach, book.rater
    )
    notes += [note for scenario in options.scenarios for note in scenario.doubts()]
    if totals.reach.from_market:
        notes.append(book.rater.caution or "")
    by_stage, by_rating = grouped(lambda c: reasons[c.reason][0]), grouped(lambda c: c.rating)
    by_reason = sorted(grouped(lambda c: reasons[c.reason]).items(), key=lambda each: each[0])
    by_sector = grouped(lambda c: usual.get(c.sector, c.sector))
    whole = np.sum(list(cells.values()), axis=0)
    left_out = sum((sums for cell, sums in totals.cells.items() if not cell.has_ecl), 0 * whole)
    figures = dict(zip(SUMS, whole.tolist(), strict=False))
    return Provision(
        input=book.source.label,
        standard=options.rules.standard,
        method=book.rater.description,
        device=book.workers.description,
        unit=unit,
        loans=int(figures["loans"]),
        **{name: figures[name] for name in SUMS[1:]},
        loans_without_ecl=int(left_out[0]),
        exposure_without_ecl=float(left_out[1]),
        by_stage=[{"stage": stage} | _row(by_stage[stage]) for stage in sorted(by_stage)],
        by_reason=[
            {"stage": stage, "reason": why} | _row(sums) for (stage, why), sums in by_reason
        ],
        by_rating=[
            {"rating": grade} | _row(by_rating[grade])
            for grade in (*scale.grades, scale.default_grade)
            if grade in by_rating
        ],
        by_sector=sorted(
            ({"sector": name} | _row(sums) for name, sums in by_sector.items()),
            key=lambda row: (-row["ecl"], row["sector"]),
        ),
        by_scenario=[
            {"scenario": scenario.name, "weight": scenario.weight}
            | {"exposure": figures["exposure"], "ecl": float(whole[k])}
            | {"coverage": float(whole[k] / (figures["exposure"] or 1))}
            | {f"stage_{stage}": float(by_stage[stage][k]) for stage in sorted(by_stage)}
            for k, scenario in enumerate(options.scenarios, len(SUMS))
        ],
        notes=list(dict.fromkeys(notes)),
    )


def _row(sums: np.ndarray) -> Row:
    row: Row = dict(zip(SUMS, sums.tolist(), strict=False))
    return row | {"loans": int(row["loans"]), "coverage": row["ecl"] / (row["exposure"] or 1)}
