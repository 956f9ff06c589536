"""A loan's losses in a plain loop over its periods, and a random tape to try that on."""

import math

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

LATER = ["pd", "pd_2y", "pd_3y", "pd_4y"]


def random_tape(count, seed):
    random = np.random.default_rng(seed)
    cumulative = np.cumsum(random.uniform(0.0005, 0.06, (len(LATER), count)), axis=0)
    return pd.DataFrame(dict(zip(LATER, cumulative, strict=True))).assign(
        firm_id=[f"F{k}" for k in range(count)],
        loan_id=[f"L{k}" for k in range(count)],
        sector=random.choice(["trade", "mining"], count),
        drawn=random.lognormal(3, 1, count),
        undrawn=random.lognormal(2, 1, count) * (random.random(count) < 0.4),
        ccf=random.uniform(0, 1, count),
        lgd=random.uniform(0.1, 0.9, count),
        interest_rate=random.uniform(0, 0.12, count) * (random.random(count) < 0.9),
        maturity=np.where(
            random.random(count) < 0.5, random.uniform(0.02, 9, count), random.integers(1, 9, count)
        ),
        payments_per_year=random.choice([1, 2, 3, 4, 12, 26], count),
        repayment=random.choice(["bullet", "linear", "annuity"], count),
        prepayment_rate=random.choice([0, 0.1], count),
        days_past_due=random.choice([0, 30, 31, 90, 91], count, p=[0.7, 0.1, 0.1, 0.05, 0.05]),
        forborne=random.random(count) < 0.1,
        origination_pd=cumulative[0] * random.uniform(0.2, 1.5, count),
    )


def survival(loan, time, shifts, steps_a_year):
    """The hazard is constant over each twelfth of a year, in which one year and one step hold."""
    cumulative = np.array([getattr(loan, name) for name in LATER])
    forward, alive = 1 - (1 - cumulative) / (1 - np.r_[0, cumulative[:-1]]), 1.0
    for month in range(math.ceil(12 * time)):
        step = month * steps_a_year // 12
        pd_now = ndtr(
            ndtri(forward[min(month // 12, len(LATER) - 1)])
            + (shifts[step] if step < len(shifts) else 0)
        )
        alive *= (1 - pd_now) ** min(1 / 12, time - month / 12)
    return alive


def balance(loan, paid):
    periods, rate = (
        math.ceil(loan.maturity * loan.payments_per_year),
        loan.interest_rate / loan.payments_per_year,
    )
    if loan.repayment == "bullet":
        return loan.drawn
    if loan.repayment == "linear" or not rate:
        return loan.drawn * (1 - paid / periods)
    payment = loan.drawn * rate / (1 - (1 + rate) ** -periods)
    return payment * (1 - (1 + rate) ** (paid - periods)) / rate


def loss(loan, shifts=(), steps_a_year=1, until=math.inf, *, discounted=True):
    per_year, total = loan.payments_per_year, 0.0
    for paid in range(math.ceil(loan.maturity * per_year)):
        start, end = paid / per_year, min((paid + 1) / per_year, loan.maturity)
        before, after = (
            survival(loan, min(each, until), shifts, steps_a_year) for each in (start, end)
        )
        exposure = (
            balance(loan, paid) * (1 - loan.prepayment_rate) ** start + loan.ccf * loan.undrawn
        )
        discount = (1 + loan.interest_rate / per_year) ** (-per_year * end) if discounted else 1
        total += (before - after) * loan.lgd * exposure * discount
    return total


def stage(loan):
    if loan.days_past_due > 90:
        return 3
    return 2 if loan.days_past_due > 30 or loan.forborne or loan.pd > 3 * loan.origination_pd else 1
