"""The expected loss of a batch's loans until they mature."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from obligor.book.basel_inputs import USUAL_MATURITY
from obligor.book.exposures import LoanTerms, bounded
from obligor.book.loans import Loans
from obligor.book.rater import pd_column
from obligor.columns.columns import Columns
from obligor.tables.batch import Batch
from obligor.words import counted
from obligor_kernels.backend import Array, Backend
from obligor_kernels.formulas.hazards import MOST_YEARS
from obligor_kernels.formulas.loans import Lives, Outlook, Stretch
from obligor_kernels.loans import advance_lives
from obligor_kernels.stress import distances

LONGEST_LIFE, OVERDUE_LIFE = 100.0, 1.0  # years
_NOTES = {
    "life_unknown": f"With no maturity, the lifetime of {{}} is taken as {USUAL_MATURITY} years.",
    "life_over": "The lifetime of {} past maturity is taken as one more year.",
    "risk_free": "The lifetime loss of {} is discounted at the risk-free rate. For the loans' own "
    "rates, give a discount_rate column or --discount-rate.",
    "undiscounted": "The lifetime loss of {} is not discounted. Give a discount_rate column or "
    "--discount-rate.",
    "flat_hazard": "Lifetime losses take today's PD as a constant hazard for {}. A hybrid --model "
    "or columns such as pd_5y give a term structure.",
}


def lifetime_notes(counts: Mapping[str, int]) -> list[str]:
    return [
        note.format(counted(counts[key], "firm" if key == "flat_hazard" else "loan"))
        for key, note in _NOTES.items()
        if counts.get(key)
    ]


def years_and_interest(
    loans: Loans, terms: LoanTerms, risk_free: np.ndarray | float, counts: Counter[str]
) -> tuple[np.ndarray, np.ndarray]:
    """`risk_free` is NaN where there is none."""
    is_over, rates = loans.years <= 0, loans.discount_rate
    years = np.where(is_over, OVERDUE_LIFE, np.nan_to_num(loans.years, nan=USUAL_MATURITY))
    if terms.discount_rate is not None:
        rates = np.full(len(loans), terms.discount_rate)
    stands_in = np.isnan(rates) & (np.abs(risk_free) < 1)
    rates = np.where(stands_in, risk_free, rates)
    found = {"life_unknown": np.isnan(loans.years), "life_over": is_over, "risk_free": stands_in}
    counts.update(
        {key: int(rows.sum()) for key, rows in (found | {"undiscounted": np.isnan(rates)}).items()}
    )
    return np.minimum(years, LONGEST_LIFE), np.log1p(np.nan_to_num(rates))


def given_term_structure(columns: Columns, batch: Batch) -> dict[int, np.ndarray]:
    """From columns such as `pd_3y`."""
    names = {years: pd_column(years) for years in range(2, MOST_YEARS + 1)}
    return {k: bounded(columns, batch, n, np.nan, 1) for k, n in names.items() if columns.find(n)}


def forward_pds(pd: Array, later: Mapping[int, Array], backend: Backend) -> Sequence[Array]:
    """For each year, the PD of the firms that reach it. The hazard is constant between two known
    cumulative PDs, and goes on as it was where a firm has none."""
    xp, forward = backend.xp, [pd]
    with np.errstate(all="ignore"):
        spent = -xp.log1p(-pd)
        for years, cumulative in sorted(later.items()):
            span = years - len(forward)
            hazard = xp.maximum(-xp.log1p(-cumulative) - spent, 0.0) / span
            forward += [xp.where(xp.isnan(hazard), forward[-1], -xp.expm1(-hazard))] * span
            spent = spent - span * xp.log1p(-forward[-1])
    return forward


class Lifetimes:
    """One scenario at a time. Firms are in the order of the stressed book."""

    def __init__(
        self, backend: Backend, loans: Array, firms: np.ndarray, forward: Sequence[Array]
    ) -> None:
        """`firms` has each loan's."""
        self._backend, self._loans = backend, loans
        self._firms = backend.asarray(firms, np.int64)
        by_year = backend.asarray(backend.xp.stack([distances(backend, pd) for pd in forward]))
        self._usual = Outlook(by_year[0], by_year[0], by_year)
        self.start()

    def start(self) -> None:
        xp, count = self._backend.xp, len(self._firms)
        self._time, self._survival, self._loss = 0.0, xp.ones(count), xp.zeros(count)

    def advance(self, years: float, pd: Array, lgd_shift: Array, downturn_lgd: bool) -> None:
        """Through a step of the scenario, in which the one-year PDs are `pd`."""
        stressed = self._backend.asarray(distances(self._backend, pd))
        self._live(years, self._usual._replace(stressed=stressed), lgd_shift, downturn_lgd)

    def finish(self) -> np.ndarray:
        """After the scenario, today's term structure holds again. Gives each loan's loss."""
        self._live(LONGEST_LIFE, self._usual, 0.0, downturn_lgd=False)
        return self._backend.to_host(self._loss)

    def _live(self, years: float, outlook: Outlook, lgd_shift: Array, downturn_lgd: bool) -> None:
        lives = Lives(self._firms, self._backend.asarray(lgd_shift), self._survival, self._loss)
        stretch = Stretch(self._time, self._time + years, downturn_lgd)
        if len(outlook.today):
            advance_lives(self._backend, self._loans, lives, outlook, stretch)
        self._time = stretch.stop
