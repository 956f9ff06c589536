"""The walk of the expected loss from one night to the next, in steps that add up to the change.

A loan of both nights takes tonight's figures one after the other: its exposure, its LGD, the
exchange rate, and last the PD. Where the loans have no `loan_id`, a firm's loans walk as one.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from obligor.book.fx import Rates
from obligor.book.keys import ODD
from obligor.nightly.entries import AMOUNTS, column_of
from obligor_kernels.backend import Array, Backend

UNTRACED, OVERRIDES, MODEL = "PD: cause not traced", "overrides", "model"
WITHOUT_FIRM = "rows without firm_id"
STEPS = (
    *("new loans", "repaid loans", "exposure", "LGD", "exchange rates"),
    *(UNTRACED, OVERRIDES, "PD lost or gained", "new defaults", "cures"),
)
ROUNDING = 1e-12  # the share of a loan's loss below which a step is no change


class Standing(NamedTuple):
    """The PD and override status that a night gives each firm, or each loan's firm."""

    pd: Array  # 1 in default, and NaN for none
    is_overridden: Array


class _Amounts(NamedTuple):
    exposure: Array
    loss_on_default: Array
    loss: Array


class Walked(NamedTuple):
    """The steps of the loss walk. Each array has a value for each firm."""

    steps: list[Array]  # by `STEPS`
    at_stake: Array  # tonight's loss on default of the loans that took the step `UNTRACED`


def revaluation(tonight: Rates | None, before: Rates | None) -> np.ndarray:
    """Return the last night's exchange rate over tonight's, for each of tonight's currencies.

    The result starts with 1 for loans without a currency. The currencies follow in sorted order.
    """
    ratios = [
        (before or {}).get(code, rate) / rate for code, rate in sorted((tonight or {}).items())
    ]
    return np.array([1.0, *ratios])


def walk(
    ledgers: tuple[pa.Table, pa.Table],
    firms: tuple[Array, Array],
    standings: tuple[Standing, Standing],
    ratios: np.ndarray,
    backend: Backend,
) -> Walked:
    """Return each firm's steps from the last night's expected loss to tonight's.

    Each pair has tonight first. `firms` has each ledger entry's position in the `standings`.
    """
    xp, count = backend.xp, len(standings[0].pd)
    items, owner = firms, None
    if all("loan" in each.column_names for each in ledgers):
        items, owner = _loans(ledgers, firms, backend)
        standings = _of_owners(standings[0], owner), _of_owners(standings[1], owner)

    def summed(night: int, factor: Array | float = 1.0) -> _Amounts:
        amounts = (column_of(ledgers[night], name, backend) * factor for name in AMOUNTS)
        return _Amounts(*(sums_by(items[night], v, len(standings[0].pd), backend) for v in amounts))

    now = at_old_rates = summed(0)
    if (ratios != 1).any():
        at_old_rates = summed(
            0, backend.asarray(ratios)[column_of(ledgers[0], "currency", backend, 0)]
        )
    *steps, at_stake = backend.fused(_steps, now, at_old_rates, summed(1), *standings)
    if owner is not None:
        *steps, at_stake = (xp.bincount(owner, each, count) for each in (*steps, at_stake))
    return Walked(steps, at_stake)


def sums_by(groups: Array, values: Array, count: int, backend: Backend) -> Array:
    return backend.xp.bincount(groups, values, count) if len(groups) else backend.xp.zeros(count)


def _of_owners(standing: Standing, owner: Array) -> Standing:
    return Standing(standing.pd[owner], standing.is_overridden[owner])


def _loans(
    ledgers: tuple[pa.Table, pa.Table], firms: tuple[Array, Array], backend: Backend
) -> tuple[tuple[Array, Array], Array]:
    """Return a number for the loan of each entry, and the firm of each loan."""
    xp, firm = backend.xp, backend.xp.concatenate(firms)
    hashes = xp.concatenate([column_of(each, "loan", backend, 0) for each in ledgers])
    distinct, loan = xp.unique(hashes + firm.astype(np.uint64) * ODD, return_inverse=True)
    owner = xp.zeros(len(distinct), firm.dtype)
    owner[loan] = firm
    return (loan[: len(firms[0])], loan[len(firms[0]) :]), owner


def _steps(
    now: _Amounts, at_old_rates: _Amounts, then: _Amounts, state: Standing, old_state: Standing
) -> list[Array]:
    """Return each loan's `STEPS`, followed by the loss on default that its PD's step acts on."""
    is_lent, was_lent = now.exposure > 0, then.exposure > 0
    stays, noise = is_lent & was_lent, ROUNDING * (now.loss + then.loss)
    in_default, was_in_default = state.pd == 1, old_state.pd == 1
    keeps_status = in_default == was_in_default

    def step(amount: Array, applies: Array = stays) -> Array:
        return np.where(applies & (abs(amount) > noise), amount, 0.0)

    growth = at_old_rates.exposure / then.exposure
    old_pd = np.where(then.loss_on_default > 0, then.loss / then.loss_on_default, old_state.pd)
    exposure = step((growth - 1) * then.loss)
    # A default or a cure also changes the LGD, to a best estimate or back. That change belongs to
    # the step of the default or the cure.
    of_lgd = at_old_rates.loss_on_default - growth * then.loss_on_default
    lgd = step(of_lgd * old_pd, stays & keeps_status)
    of_rates = (now.loss_on_default - at_old_rates.loss_on_default) * old_pd
    by_exposure = (now.exposure - at_old_rates.exposure) / then.exposure * then.loss
    rates = step(np.where(keeps_status, of_rates, by_exposure))
    rest = now.loss - then.loss - exposure - lgd - rates
    keeps_pd = np.isnan(state.pd) == np.isnan(old_state.pd)
    is_overridden = state.is_overridden | old_state.is_overridden
    by_model = stays & keeps_status & ~is_overridden
    return [
        np.where(was_lent, 0.0, now.loss),
        np.where(is_lent, 0.0, 0.0 - then.loss),
        exposure,
        lgd,
        rates,
        step(rest, by_model & keeps_pd),
        step(rest, stays & keeps_status & is_overridden),
        step(rest, by_model & ~keeps_pd),
        step(rest, stays & in_default & ~was_in_default),
        step(rest, stays & was_in_default & ~in_default),
        np.where(by_model & keeps_pd, now.loss_on_default, 0.0),
    ]
