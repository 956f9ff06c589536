"""The losses of a batch's loans over time, period by period, under a scenario.

A path's cumulative loss, the lifetime loss, the provision and the simulation over several years all
come from here.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from obligor.book.assumptions import USUAL_MATURITY, Assumptions
from obligor.book.loans import Loans
from obligor.book.schedules import ANNUITY, BULLET
from obligor.book.terms import LoanTerms
from obligor_kernels.backend import Array, Backend
from obligor_kernels.formulas import loans as of_loans
from obligor_kernels.formulas.loans import Outlook
from obligor_kernels.loans import LONGEST_LIFE, loan_losses, timeline_of
from obligor_kernels.stress import distances

OVERDUE_LIFE = 1.0  # years
NEARLY_DUE = 4 / 365.25  # years; a maturity this little after a payment's date falls on it


class Course(NamedTuple):
    """The effect of a scenario on a batch, step by step. With no steps, today's outlook holds."""

    ends: Sequence[float]  # in years from today
    distances: Sequence[Array]  # of the one-year PDs, in the order of the stressed book
    lgd_shifts: Sequence[np.ndarray]  # by sector


class Losses(NamedTuple):
    """The expected losses of a batch's loans. Each array has a column for each loan."""

    twelve_months: np.ndarray  # discounted, as is `lifetime`
    lifetime: np.ndarray
    by_slot: np.ndarray


def fill_lives(
    table: np.ndarray,
    loans: Loans,
    terms: LoanTerms,
    risk_free: np.ndarray | float,
    assumed: Assumptions,
    usual_life: float = USUAL_MATURITY,
) -> None:
    """Fill the rows of a table of loans that describe their lives. `risk_free` may be NaN.

    A loan with no maturity gets the `usual_life`, in years.
    """
    is_over, is_unknown = loans.years <= 0, np.isnan(loans.years)
    years = np.where(is_over, OVERDUE_LIFE, np.where(is_unknown, usual_life, loans.years))
    years, per_year = np.minimum(years, LONGEST_LIFE), np.nan_to_num(loans.payments_per_year, nan=1)
    is_bullet = np.isnan(loans.repayment) | (loans.repayment == BULLET)
    interest = np.where(loans.repayment == ANNUITY, np.nan_to_num(loans.interest_rate), 0.0)
    # A maturity from a date is counted in years of 365.25 days, and the few days by which that is
    # off must not add a payment.
    slack = np.where(
        ~is_bullet & (loans.is_dated == 1), np.minimum(NEARLY_DUE * per_year, 0.25), 1e-9
    )
    table[of_loans.YEARS], table[of_loans.PER_YEAR] = years, per_year
    table[of_loans.PERIODS] = np.maximum(np.ceil(years * per_year - slack), 1)
    table[of_loans.STANDBY] = np.fmin(np.fmax(loans.standby, 0.0), table[of_loans.EAD])
    table[of_loans.ANNUITY_RATE] = np.where(is_bullet, np.nan, interest / per_year)
    table[of_loans.PREPAYMENT] = -np.log1p(-np.fmin(np.fmax(loans.prepayment_rate, 0.0), 1 - 1e-16))
    assumed.life_over += int(is_over.sum())
    assumed.no_repayment += int(np.isnan(loans.repayment).sum())
    assumed.no_frequency += int((np.isnan(loans.payments_per_year) & ~is_bullet).sum())
    assumed.no_interest += int((np.isnan(loans.interest_rate) & (loans.repayment == ANNUITY)).sum())
    if terms.with_lifetime:
        assumed.life_unknown += int(is_unknown.sum())
        table[of_loans.DISCOUNT] = _discount_rates(loans, terms, per_year, risk_free, assumed)


def _discount_rates(
    loans: Loans,
    terms: LoanTerms,
    per_year: np.ndarray,
    risk_free: np.ndarray | float,
    assumed: Assumptions,
) -> np.ndarray | float:
    """Return continuous rates. A loan's own interest is compounded at each of its payments."""
    if terms.discount_rate is not None:
        return float(np.log1p(terms.discount_rate))
    own = per_year * np.log1p(loans.interest_rate / per_year)
    rates = np.where(np.isnan(loans.discount_rate), own, np.log1p(loans.discount_rate))
    stands_in = np.isnan(rates) & (np.abs(risk_free) < 1)
    rates = np.where(stands_in, np.log1p(np.where(stands_in, risk_free, 0.0)), rates)
    assumed.risk_free += int(stands_in.sum())
    assumed.undiscounted += int(np.isnan(rates).sum())
    return np.nan_to_num(rates)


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
    """The losses over time of a batch's loans, whose borrowers are in the stressed book's order."""

    def __init__(
        self,
        backend: Backend,
        loans: Array,
        renewed: Array,
        firms: np.ndarray,
        sectors: np.ndarray,
        forward: Sequence[Array],
        downturn_lgd: bool,
    ) -> None:
        """Prepare the loans' outlook under today's term structure.

        `firms` and `sectors` have the position of each loan's borrower, and of its sector.

        In `renewed`, the loans with no maturity last through the longest path. Lifetime losses use
        `loans` instead, because otherwise a scenario would raise a provision by its mere length.
        """
        self._backend, self._loans, self._renewed = backend, loans, renewed
        by_year = backend.asarray(backend.xp.stack([distances(backend, pd) for pd in forward]))
        firm, sector = (backend.asarray(each, np.int64) for each in (firms, sectors))
        no_shifts = backend.xp.zeros((1, 1))
        self._usual = Outlook(firm, by_year, by_year, sector, no_shifts, bool(downturn_lgd))

    def losses(
        self, course: Course, slot_ends: Sequence[float] = (), *, whole_life: bool = True
    ) -> Losses:
        """Return each loan's losses. After the course, today's term structure holds again.

        `by_slot` has the undiscounted losses in each slot, which runs from one of `slot_ends` to
        the next, starting today. Without `whole_life`, the other figures also stop at the last
        slot's end.
        """
        until, outlook = LONGEST_LIFE if whole_life else slot_ends[-1], self._under(course)
        table = self._renewed if len(slot_ends) else self._loans
        found = self._run(table, outlook, course, slot_ends, until)
        by_slot = found[of_loans.SLOTS :]
        if whole_life and table is not self._loans:
            found = self._run(self._loans, outlook, course, (), until)
        return Losses(found[of_loans.TWELVE_MONTHS], found[of_loans.LIFETIME], by_slot)

    def default_chances(self, course: Course, slot_ends: Sequence[float]) -> np.ndarray:
        """Return each borrower's chance of default in each slot, even after its loans end."""
        xp, count = self._backend.xp, self._usual.forward.shape[1]
        unit = np.zeros((of_loans.FIGURES, 1))  # a loan of 1 that is all lost, and lasts for ever
        unit[[of_loans.EAD, of_loans.LGD, of_loans.PER_YEAR]], unit[of_loans.ANNUITY_RATE] = (
            1.0,
            np.nan,
        )
        unit[[of_loans.YEARS, of_loans.PERIODS]] = LONGEST_LIFE
        outlook = self._under(course)._replace(
            borrower=xp.arange(count),
            sector=xp.zeros(count, np.int64),
            lgd_shifts=xp.zeros((max(len(course.ends), 1), 1)),
            downturn_lgd=False,
        )
        loans = self._backend.asarray(unit.repeat(max(count, 1), axis=1))
        return self._run(loans, outlook, course, slot_ends, slot_ends[-1])[of_loans.SLOTS :]

    def _under(self, course: Course) -> Outlook:
        if not len(course.ends):
            return self._usual
        shifts = self._backend.asarray(np.array(course.lgd_shifts))
        return self._usual._replace(
            stressed=self._backend.xp.stack(course.distances), lgd_shifts=shifts
        )

    def _run(
        self,
        loans: Array,
        outlook: Outlook,
        course: Course,
        slot_ends: Sequence[float],
        until: float,
    ) -> np.ndarray:
        timeline = timeline_of(len(outlook.forward), course.ends, slot_ends, until)
        return self._backend.to_host(loan_losses(self._backend, loans, outlook, timeline))
