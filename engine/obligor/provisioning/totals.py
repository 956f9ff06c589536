"""The sums of a provision over some loans, which can be stored and added up."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from obligor.book.borrowers import Census
from obligor.book.passes import Findings
from obligor.provisioning.stages import Staging
from obligor.stress_testing.reach import Reach

SUMS = ("loans", "exposure", "ecl_12m", "ecl_lifetime", "ecl")  # each scenario's ecl follows


class Cell(NamedTuple):
    reason: int  # a position in `StageRules.reasons`
    rating: str | None
    sector: str
    has_ecl: bool


@dataclass
class ProvisionTotals:
    cells: dict[Cell, np.ndarray] = field(default_factory=dict)
    census: Census = field(default_factory=Census)
    staging: Staging = field(default_factory=Staging)
    reach: Reach = field(default_factory=Reach)
    findings: Findings = field(default_factory=Findings)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "ProvisionTotals":
        return cls(
            {Cell(*cell): np.array(sums) for cell, sums in stored["cells"]},
            Census(*stored["census"]),
            Staging(**stored["staging"]),
            Reach(**stored["reach"]),
            Findings.from_dict(stored["findings"]),
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "cells": [[cell, sums.tolist()] for cell, sums in self.cells.items()],
            "census": self.census,
            "staging": vars(self.staging),
            "reach": vars(self.reach),
            "findings": self.findings.to_dict(),
        }

    def add(self, other: "ProvisionTotals") -> "ProvisionTotals":
        for cell, sums in other.cells.items():
            self.cells[cell] = self.cells.get(cell, 0) + sums
        self.census = Census.total([self.census, other.census])
        self.staging.add(other.staging)
        self.reach.add(other.reach)
        self.findings.add(other.findings)
        return self

    def count(
        self,
        codes: Sequence[np.ndarray],
        labels: Sequence[Sequence[Any]],
        amounts: Sequence[np.ndarray],
    ) -> None:
        """Add loans to their cells. `codes` has their positions among each field's `labels`."""
        shape = [len(each) for each in labels]
        cell = np.ravel_multi_index(tuple(codes), shape)
        loans = np.bincount(cell)
        sums = np.array([loans, *(np.bincount(cell, np.fmax(each, 0.0)) for each in amounts)])
        for number in np.flatnonzero(loans).tolist():
            places = np.unravel_index(number, shape)
            key = Cell(*(own[int(place)] for own, place in zip(labels, places, strict=True)))
            self.cells[key] = self.cells.get(key, 0) + sums[:, number]
