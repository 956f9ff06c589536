"""Whether PDs are at the right level: as a whole, by grade and by year."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from obligor.metrics.calibration_tests import counts_between, grade_tests
from obligor.metrics.discrimination import Discrimination
from obligor.metrics.level_tests import counts_by_period, level_test
from obligor.models.scale import Scale

CONFIDENCE, GRADE_CONFIDENCE = 0.95, 0.99  # stricter for grades, as there are many
Table = list[dict[str, Any]]


class Levels:
    """Tests of the level of PDs, on the rows that have both a PD and a label."""

    def __init__(
        self,
        pd: np.ndarray,
        labels: np.ndarray,
        years: np.ndarray | None,
        correlation: float,
        overlapping: bool = False,
    ) -> None:
        """Count the rows by year. `years` is None if the input has no years.

        Years whose horizons are `overlapping` share their waves of defaults, so they count as one
        period.
        """
        self._pd, self._labels, self._correlation = pd, labels, correlation
        self._years, self._periods = np.zeros(0), None
        self._by_year = np.array([[len(pd)], [labels.sum()], [pd.sum()]])
        if years is not None:
            self._years, year = np.unique(years, return_inverse=True)
            self._by_year = counts_by_period(pd, labels, year)
            self._periods = None if overlapping else year

    def whole(self) -> dict[str, Any]:
        counts = self._by_year
        if self._periods is None:
            counts = counts.sum(axis=1, keepdims=True)
        return level_test(counts, self._correlation, CONFIDENCE)

    def of_rows(self, rows: np.ndarray) -> dict[str, Any]:
        return level_test(self._counts_of(rows), self._correlation, CONFIDENCE)

    def by_year(self) -> Table:
        found = []
        for year, counts in zip(self._years, self._by_year.T[..., None], strict=False):
            rows, bad, expected = counts[:, 0].tolist()
            figures = {"rows": int(rows), "bad": int(bad), "mean_pd": expected / rows}
            figures |= {"rate": bad / rows}
            test = level_test(counts, self._correlation, CONFIDENCE)
            found.append({"year": None if np.isnan(year) else int(year)} | figures | test)
        return found

    def by_scale(self, scale: Scale, sorted_pds: Discrimination) -> Table:
        if self._periods is None:  # with one period, the sorted PDs give all the counts
            counts = counts_between(sorted_pds, scale.ceilings).T[..., None]
            return self._tested(dict(zip(scale.grades, counts, strict=True)))
        codes = np.searchsorted(scale.ceilings, self._pd)
        return self._of_members({name: codes == k for k, name in enumerate(scale.grades)})

    def by_given_grades(self, members: Mapping[Any, np.ndarray]) -> Table:
        return sorted(self._of_members(members), key=lambda row: row["mean_pd"])

    def _of_members(self, members: Mapping[Any, np.ndarray]) -> Table:
        return self._tested({grade: self._counts_of(rows) for grade, rows in members.items()})

    def _counts_of(self, rows: np.ndarray) -> np.ndarray:
        pd = self._pd[rows]
        periods = np.zeros(len(pd), np.uint8) if self._periods is None else self._periods[rows]
        return counts_by_period(pd, self._labels[rows], periods)

    def _tested(self, counts: Mapping[Any, np.ndarray]) -> Table:
        totals = np.array([each.sum(axis=1) for each in counts.values()]).T
        table = []
        for row in grade_tests(list(counts), totals):
            independent = {name: row.pop(name) for name in ("binomial_p_value", "jeffreys_p_value")}
            test = level_test(counts[row["grade"]], self._correlation, GRADE_CONFIDENCE)
            table.append(row | test | independent)
        return table
