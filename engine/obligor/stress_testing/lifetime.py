"""The expected loss of a batch's loans until they mature."""

from collections.abc import Mapping, Sequence

import numpy as np

from obligor.book.assumptions import USUAL_MATURITY, Assumptions
from obligor.book.loans import Loans
from obligor_kernels.backend import Array, Backend
from obligor_kernels.formulas.loans import Lives, Outlook, Stretch
from obligor_kernels.loans import advance_lives
from obligor_kernels.stress import distances

LONGEST_LIFE, OVERDUE_LIFE = 100.0, 1.0  # years


def years_and_interest(
    loans: Loans, discount_rate: float | None, risk_free: np.ndarray | float, assumed: Assumptions
) -> tuple[np.ndarray, np.ndarray]:
    """Return each loan's life and its continuous rate. `risk_free` is NaN where there is none."""
    is_over, rates = loans.years <= 0, loans.discount_rate
    years = np.where(is_over, OVERDUE_LIFE, np.nan_to_num(loans.years, nan=USUAL_MATURITY))
    if discount_rate is not None:
        rates = np.full(len(loans), discount_rate)
    stands_in = np.isnan(rates) & (np.abs(risk_free) < 1)
    rates = np.where(stands_in, risk_free, rates)
    assumed.life_unknown += int(np.isnan(loans.years).sum())
    assumed.life_over += int(is_over.sum())
    assumed.risk_free += int(stands_in.sum())
    assumed.undiscounted += int(np.isnan(rates).sum())
    return np.minimum(years, LONGEST_LIFE), np.log1p(np.nan_to_num(rates))


def forward_pds(pd: Array, later: Mapping[int, Array], backend: Backend) -> Sequence[Array]:
    """Return, for each year, the PD of the firms that reach that year.

    The hazard is constant between two known cumulative PDs, and goes on where a firm has no more.
    """
    xp, forward, years = backend.xp, [pd], range(2, max(later, default=1) + 1)
    next_known = {}  # for each year, every firm's next horizon that has a PD, and that PD
    horizon = cumulative = xp.full(len(pd), np.nan)
    for year in reversed(years):
        if year in later:
            is_known = ~xp.isnan(later[year])
            horizon = xp.where(is_known, float(year), horizon)
            cumulative = xp.where(is_known, later[year], cumulative)
        next_known[year] = horizon, cumulative
    with np.errstate(all="ignore"):
        spent = -xp.log1p(-pd)
        for year in years:
            horizon, cumulative = next_known[year]
            hazard = xp.maximum(-xp.log1p(-cumulative) - spent, 0.0) / (horizon - year + 1)
            forward.append(xp.where(xp.isnan(hazard), forward[-1], -xp.expm1(-hazard)))
            spent = spent - xp.log1p(-forward[-1])
    return forward


class Lifetimes:
    """One scenario at a time. Firms are in the order of the stressed book."""

    def __init__(
        self, backend: Backend, loans: Array, firms: np.ndarray, forward: Sequence[Array]
    ) -> None:
        """`firms` has the position of each loan's borrower."""
        self._backend, self._loans = backend, loans
        self._firms = backend.asarray(firms, np.int64)
        by_year = backend.asarray(backend.xp.stack([distances(backend, pd) for pd in forward]))
        self._usual = Outlook(by_year[0], by_year[0], by_year)
        self.start()

    def start(self) -> None:
        xp, count = self._backend.xp, len(self._firms)
        self._time, self._survival, self._loss = 0.0, xp.ones(count), xp.zeros(count)

    def advance(self, years: float, pd: Array, lgd_shift: Array, downturn_lgd: bool) -> None:
        """Live through a step of the scenario, in which the one-year PDs are `pd`."""
        stressed = self._backend.asarray(distances(self._backend, pd))
        self._live(years, self._usual._replace(stressed=stressed), lgd_shift, downturn_lgd)

    def finish(self) -> np.ndarray:
        """After the scenario, today's term structure holds again. Return each loan's loss."""
        self._live(LONGEST_LIFE, self._usual, 0.0, downturn_lgd=False)
        return self._backend.to_host(self._loss)

    def _live(self, years: float, outlook: Outlook, lgd_shift: Array, downturn_lgd: bool) -> None:
        lives = Lives(self._firms, self._backend.asarray(lgd_shift), self._survival, self._loss)
        stretch = Stretch(self._time, self._time + years, downturn_lgd)
        if len(outlook.today):
            advance_lives(self._backend, self._loans, lives, outlook, stretch)
        self._time = stretch.stop
