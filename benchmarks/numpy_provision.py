"""A provision in NumPy, a month at a time: python -m benchmarks.numpy_provision SOURCE TARGET

Each step works on whole columns. The loans are sorted by maturity, so that a month leaves out those
that have ended. That is quicker than a matrix of loans by months, and needs far less memory.
"""

import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.special import ndtr, ndtri

LATER = ("pd", "pd_2y", "pd_3y", "pd_4y", "pd_5y")
_HUMP = (0.2, 0.5, 0.8, 1.0, 0.9, 0.7, 0.4, 0.2)  # by quarter
SHIFTS = {
    name: [round(peak * each, 6) for each in _HUMP]
    for name, peak in (("upside", -0.1), ("central", 0.05), ("downside", 0.5))
}
WEIGHTS = {"upside": 0.2, "central": 0.5, "downside": 0.3}


def expected_credit_loss(tape: pa.Table) -> np.ndarray:
    order = np.argsort(-tape["maturity"].to_numpy())
    loan = {name: tape[name].take(order).to_numpy() for name in tape.column_names}
    months, rate = np.rint(12 * loan["maturity"]), loan["interest_rate"] / 12
    is_annuity, standby = loan["repayment"] == "annuity", loan["ccf"] * loan["undrawn"]
    level = np.where(is_annuity, rate / (1 - (1 + rate) ** -months), 1 / months)
    payment = np.where(loan["repayment"] == "bullet", 0, loan["drawn"] * level)
    growth, balance, discount = 1 + rate * is_annuity, loan["drawn"].copy(), loan["lgd"].copy()
    surviving = 1 - np.array([np.zeros(len(rate)), *(loan[name] for name in LATER)])
    probits = ndtri(1 - surviving[1:] / surviving[:-1])
    alive, loss = np.ones((len(SHIFTS), len(rate))), np.zeros((len(SHIFTS), len(rate)))
    for month in range(int(months[0])):
        live = slice(np.searchsorted(-months, -month))
        quarter, year = month // 3, min(month // 12, len(LATER) - 1)
        if quarter < len(_HUMP) and not month % 3:
            shifts = np.array([[each[quarter]] for each in SHIFTS.values()])
            monthly = 1 - (1 - ndtr(probits[year, live] + shifts)) ** (1 / 12)
        elif not month % 12:
            monthly = 1 - (1 - ndtr(probits[year : year + 1, live])) ** (1 / 12)
        discount[live] /= 1 + rate[live]
        defaulting = alive[:, live] * monthly[:, live]
        loss[:, live] += defaulting * ((balance[live] + standby[live]) * discount[live])
        alive[:, live] -= defaulting
        balance[live] = balance[live] * growth[live] - payment[live]
        if month == 11:
            in_a_year = loss.copy()
    ecl = np.empty(len(rate))
    ecl[order] = np.array(list(WEIGHTS.values())) @ np.where(loan["stage"] == 1, in_a_year, loss)
    return ecl


def by_matrices(tape: pa.Table) -> np.ndarray:
    """Return the same losses from the formula as written, on a matrix of months by loans."""
    loan = {name: tape[name].to_numpy() for name in tape.column_names}
    month, months, rate = (
        np.arange(120)[:, None],
        np.rint(12 * loan["maturity"]),
        loan["interest_rate"] / 12,
    )
    annuity = (1 - (1 + rate) ** (month - months)) / (1 - (1 + rate) ** -months)
    kinds = [loan["repayment"] == kind for kind in ("annuity", "linear")]
    exposure = (
        loan["drawn"] * np.select(kinds, [annuity, 1 - month / months], 1)
        + loan["ccf"] * loan["undrawn"]
    )
    at_stake = (
        exposure
        * loan["lgd"]
        * (1 + rate) ** -(month + 1)
        * (month < np.where(loan["stage"] == 1, months.clip(max=12), months))
    )
    surviving = 1 - np.array([np.zeros(len(rate)), *(loan[name] for name in LATER)])
    probits = ndtri(1 - surviving[1:] / surviving[:-1]).take(np.arange(40) // 4, 0, mode="clip")
    ecl = np.zeros(len(rate))
    for name, shifts in SHIFTS.items():
        by_quarter = (1 - ndtr(probits + np.pad(shifts, (0, 32))[:, None])) ** (1 / 12)
        alive = by_quarter.repeat(3, axis=0).cumprod(axis=0)
        ecl += WEIGHTS[name] * (-np.diff(alive, axis=0, prepend=1) * at_stake).sum(axis=0)
    return ecl


if __name__ == "__main__":
    loans = pq.read_table(sys.argv[1])
    result = loans.select(["loan_id", "stage"]).append_column("ecl", [expected_credit_loss(loans)])
    pq.write_table(result, sys.argv[2])
