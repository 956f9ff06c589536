"""The sums of a stress test over some rows, which can be stored and added up."""

import itertools
import json
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from obligor.book.exposures import NO_SECTOR, Sectors
from obligor.book.loans import Loans
from obligor.tables.values.names import usual_spellings
from obligor_kernels.formulas import stress

HARDEST = 5
# What a census counts of a sector or a grade.
FIRMS, EXPOSURE, FIRMS_WITHOUT_PD, EXPOSURE_WITHOUT_PD, LOANS = range(5)
FIRMS_IN_DEFAULT, EXPOSURE_IN_DEFAULT, LOSS_IN_DEFAULT, CAPITAL_IN_DEFAULT, COUNTS = range(5, 10)


@dataclass
class Totals:
    """Of some rows. A step is a scenario at one time; they are numbered through all scenarios."""

    by_grade: np.ndarray  # step, grade today, sum
    grade_census: np.ndarray  # its last row is for the firms without a PD or in default
    hardest: list[list[dict[str, Any]]]  # for each step
    by_sector: dict[str, np.ndarray] = field(default_factory=dict)  # step, sum
    sector_census: dict[str, np.ndarray] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def empty(cls, steps: int, grades: int) -> "Totals":
        sums = np.zeros((steps, grades, stress.SUMS + grades - 1))
        return cls(sums, np.zeros((grades + 1, COUNTS)), [[] for _ in range(steps)])

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Totals":
        return cls(
            np.array(stored["by_grade"]),
            np.array(stored["grade_census"]),
            stored["hardest"],
            {sector: np.array(sums) for sector, sums in stored["by_sector"].items()},
            {sector: np.array(counts) for sector, counts in stored["sector_census"].items()},
            Counter(stored["counts"]),
            stored["notes"],
        )

    def to_dict(self) -> dict[str, Any]:
        return json.loads(json.dumps(vars(self), default=np.ndarray.tolist))

    def add(self, later: "Totals") -> "Totals":
        for step, firms in enumerate(later.hardest):
            self.rank(step, [firm | {"row": firm["row"] + self.counts["rows"]} for firm in firms])
        self.by_grade += later.by_grade
        self.grade_census += later.grade_census
        for ours, theirs in (
            (self.by_sector, later.by_sector),
            (self.sector_census, later.sector_census),
        ):
            ours |= {sector: ours.get(sector, 0) + sums for sector, sums in theirs.items()}
        self.counts.update(later.counts)
        self.notes = list(dict.fromkeys(self.notes + later.notes))
        return self

    def count(
        self, loans: Loans, grades: np.ndarray, sectors: Sectors, in_default: np.ndarray
    ) -> None:
        """Take the census of these borrowers. One with no PD has the grade after the last."""
        scored, exposure = grades < len(self.grade_census) - 1, loans.by_borrower(loans.exposure)
        unscored, sizes = ~scored & ~in_default, np.diff(loans.starts, append=len(loans))
        weights = [scored, exposure * scored, unscored, exposure * unscored, sizes * scored]
        if in_default.any():
            amounts = loans.exposure, loans.loss_in_default, loans.capital_in_default
            weights += [in_default, *(loans.by_borrower(each) * in_default for each in amounts)]
            self.counts["no_estimate"] += int(
                np.isnan(loans.best_estimate[in_default[loans.borrower]]).sum()
            )

        def census(groups: np.ndarray, count: int) -> np.ndarray:
            found = np.column_stack([np.bincount(groups, each, count) for each in weights])
            return np.pad(found.astype(float), [(0, 0), (0, COUNTS - len(weights))])

        self.grade_census += census(grades, len(self.grade_census))
        for name, counts in zip(
            sectors.names, census(sectors.codes, len(sectors.names)), strict=True
        ):
            self.sector_census[name] = self.sector_census.get(name, 0) + counts
            self.by_sector.setdefault(name, np.zeros((len(self.by_grade), stress.SUMS)))

    def count_strays(self, loans: Loans) -> None:
        """Loans whose firms the book lacks have no PD, unless they are in default."""
        nowhere = np.zeros(len(loans.starts), np.int64)
        grades, sectors = nowhere + len(self.grade_census) - 1, Sectors(nowhere, [NO_SECTOR])
        self.count(loans, grades, sectors, loans.by_borrower(loans.in_default))

    def unify_sectors(self) -> dict[str, str]:
        """Add up the sectors whose names are nearly equal. Gives the names that are gone."""
        rows = {
            name: c[FIRMS] + c[FIRMS_WITHOUT_PD] + c[FIRMS_IN_DEFAULT]
            for name, c in self.sector_census.items()
        }
        usual = usual_spellings(rows)
        for sums, (name, kept) in itertools.product(
            (self.by_sector, self.sector_census), usual.items()
        ):
            sums[kept] = sums[kept] + sums.pop(name)
        for firm in itertools.chain(*self.hardest):
            firm["sector"] = usual.get(firm["sector"], firm["sector"])
        return usual

    def rank(self, step: int, firms: list[dict[str, Any]]) -> None:
        ranked = sorted(
            self.hardest[step] + firms, key=lambda firm: (-firm["loss_increase"], firm["row"])
        )
        self.hardest[step] = ranked[:HARDEST]

    def bar(self, step: int) -> float:
        """The rise in expected loss that it takes to be among the hardest hit."""
        return (
            self.hardest[step][-1]["loss_increase"] if len(self.hardest[step]) == HARDEST else 0.0
        )
