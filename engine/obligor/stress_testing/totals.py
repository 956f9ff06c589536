"""The sums of a stress test over some rows, which can be stored and added up."""

import itertools
from dataclasses import dataclass, field
from typing import TypedDict

import numpy as np

from obligor.book.borrowers import Borrowers, Census
from obligor.book.passes import Findings, StoredFindings
from obligor.stress_testing.reach import Reach
from obligor.tables.values.names import usual_spellings
from obligor_kernels.formulas import stress

HARDEST = 5


class HardHit(TypedDict):
    firm_id: str | None
    row: int
    sector: str
    exposure: float
    pd_before: float
    pd_after: float
    loss_increase: float


class StoredTotals(TypedDict):
    by_grade: list[list[list[float]]]
    grade_census: list[list[float]]
    hardest: list[list[HardHit]]
    by_sector: dict[str, list[list[float]]]
    sector_census: dict[str, list[float]]
    reach: dict[str, int]
    findings: StoredFindings


@dataclass
class Totals:
    """The sums of some rows. A step is a scenario at one time, numbered through all scenarios."""

    by_grade: np.ndarray  # axes: step, today's grade, kind of sum
    grade_census: np.ndarray  # a `Census` for each grade, and a last one for no PD or default
    hardest: list[list[HardHit]]  # for each step
    by_sector: dict[str, np.ndarray] = field(default_factory=dict)  # axes: step, kind of sum
    sector_census: dict[str, np.ndarray] = field(default_factory=dict)
    reach: Reach = field(default_factory=Reach)
    findings: Findings = field(default_factory=Findings)

    @classmethod
    def empty(cls, steps: int, grades: int) -> "Totals":
        sums = np.zeros((steps, grades, stress.SUMS + grades - 1))
        return cls(sums, np.zeros((grades + 1, len(Census._fields))), [[] for _ in range(steps)])

    @classmethod
    def from_dict(cls, stored: StoredTotals) -> "Totals":
        return cls(
            np.array(stored["by_grade"]),
            np.array(stored["grade_census"]),
            stored["hardest"],
            {sector: np.array(sums) for sector, sums in stored["by_sector"].items()},
            {sector: np.array(counts) for sector, counts in stored["sector_census"].items()},
            Reach(**stored["reach"]),
            Findings.from_dict(stored["findings"]),
        )

    def to_dict(self) -> StoredTotals:
        return {
            "by_grade": self.by_grade.tolist(),
            "grade_census": self.grade_census.tolist(),
            "hardest": self.hardest,
            "by_sector": {name: sums.tolist() for name, sums in self.by_sector.items()},
            "sector_census": {name: sums.tolist() for name, sums in self.sector_census.items()},
            "reach": vars(self.reach),
            "findings": self.findings.to_dict(),
        }

    @property
    def census(self) -> Census:
        return Census.total(self.grade_census)

    def add(self, later: "Totals") -> "Totals":
        for step, firms in enumerate(later.hardest):
            self.rank(step, [firm | {"row": firm["row"] + self.findings.rows} for firm in firms])
        self.by_grade += later.by_grade
        self.grade_census += later.grade_census
        for ours, theirs in (
            (self.by_sector, later.by_sector),
            (self.sector_census, later.sector_census),
        ):
            ours |= {sector: ours.get(sector, 0) + sums for sector, sums in theirs.items()}
        self.reach.add(later.reach)
        self.findings.add(later.findings)
        return self

    def count(self, borrowers: Borrowers, grades: np.ndarray | None = None) -> None:
        """Take the census of these borrowers. With no `grades`, none of them has a PD."""
        count, traits = len(self.grade_census), borrowers.traits
        grades = np.full(len(borrowers), count - 1) if grades is None else grades
        by_grade, by_sector = borrowers.census_by(
            (grades, count), (traits.sector, len(traits.sector_names))
        )
        self.grade_census += by_grade
        self.findings.assumptions.no_estimate += borrowers.loans_without_estimate
        for name, counts in zip(traits.sector_names, by_sector, strict=True):
            self.sector_census[name] = self.sector_census.get(name, 0) + counts
            self.by_sector.setdefault(name, np.zeros((len(self.by_grade), stress.SUMS)))

    def take_base_from_census(self) -> None:
        """Set the first step's expected loss to the census's, so that it matches other commands."""
        column = Census._fields.index("expected_loss")
        self.by_grade[0, :, stress.SUM_LOSS] = self.grade_census[:-1, column]
        for name, counts in self.sector_census.items():
            self.by_sector[name][0, stress.SUM_LOSS] = counts[column]

    def unify_sectors(self) -> dict[str, str]:
        """Merge sectors with nearly equal names, and map each dropped name to the kept one."""
        censuses = {name: Census(*counts) for name, counts in self.sector_census.items()}
        rows = {
            name: int(census.firms + census.firms_without_pd + census.firms_in_default)
            for name, census in censuses.items()
        }
        usual = usual_spellings(rows)
        for sums, (name, kept) in itertools.product(
            (self.by_sector, self.sector_census), usual.items()
        ):
            sums[kept] = sums[kept] + sums.pop(name)
        for firm in itertools.chain(*self.hardest):
            firm["sector"] = usual.get(firm["sector"], firm["sector"])
        return usual

    def rank(self, step: int, firms: list[HardHit]) -> None:
        ranked = sorted(
            self.hardest[step] + firms, key=lambda firm: (-firm["loss_increase"], firm["row"])
        )
        self.hardest[step] = ranked[:HARDEST]

    def bar(self, step: int) -> float:
        """Return the rise in expected loss that it takes to be among the hardest hit."""
        return (
            self.hardest[step][-1]["loss_increase"] if len(self.hardest[step]) == HARDEST else 0.0
        )
