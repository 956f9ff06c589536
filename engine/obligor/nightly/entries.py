"""The entries of a ledger, which are all that two nights are compared by.

An entry stands for a run of adjacent rows of one firm, with all their loans. Where the loans have
a `loan_id` or a currency, each loan has an entry of its own instead.

    firm_id
    day, pd, place      of the row that speaks for the run's latest borrower; a PD of 1 is default
    exposure            in the currency of the report
    loss_on_default     for a loan in default, the loss that it is expected to end in
    loss                the expected loss, of loans in default too

Days count from 1970. A place is a row of the part, to which `read_ledger` adds the part. These
columns are there only if the night has a use for them:

    loan, currency      a hash of the loan_id; a position among the night's sorted exchange rates
    grade               after the buffer, on the scale with a grade for default
    override, model_pd, override_effect      or, of rows that were scored before, the three results
    sector, group_id
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from obligor.book.borrowers import Borrowers
from obligor.book.keys import Keys
from obligor.book.loans import Loans
from obligor_kernels.backend import Array, Backend

PART_SHIFT = 32
NO_PLACE = -(1 << 62)  # of a loan whose firm the book lacks; it stays negative in any part
AMOUNTS = ("exposure", "loss_on_default", "loss")
EMPTY = pa.schema(
    {"firm_id": pa.string(), "day": pa.int32(), "pd": pa.float64(), "place": pa.int64()}
    | dict.fromkeys(AMOUNTS, pa.float64())
).empty_table()
_NO_LEAD = np.iinfo(np.int64).min


def amounts_of(borrowers: Borrowers) -> dict[str, np.ndarray]:
    """Return each loan's `AMOUNTS`."""
    loans = borrowers.loans
    whose = slice(None) if len(loans) == len(borrowers) else loans.borrower
    at_stake = loans.loss_on_default
    loss = np.fmax(borrowers.pd[whose] * at_stake, 0.0)
    if borrowers.in_default.any():
        in_default, lost = borrowers.in_default[whose], loans.loss_in_default
        at_stake, loss = np.where(in_default, lost, at_stake), np.where(in_default, lost, loss)
    return dict(zip(AMOUNTS, (loans.exposure, at_stake, loss), strict=True))


def entries(
    keys: Keys,
    of_rows: Mapping[str, Any],
    loans: Loans,
    of_loans: Mapping[str, np.ndarray],
    is_lead: np.ndarray | None = None,
) -> pa.RecordBatch:
    """Return the entries of a batch. A run with no firm, or with no lead row, is left out."""
    starts, count = np.cumsum(keys.lengths) - keys.lengths, len(keys.lengths)
    # A rank has the day in its high 32 bits, and the row's number from 1 in its low 32 bits.
    ranks = (keys.days.astype(np.int64) << 32) + np.arange(1, len(keys.days) + 1)
    highest = np.maximum.reduceat(
        ranks if is_lead is None else np.where(is_lead, ranks, _NO_LEAD), starts
    )
    latest, names = (highest & 0xFFFFFFFF) - 1, keys.names
    is_kept = (highest > _NO_LEAD) & np.asarray(names.is_valid())
    run = np.arange(count).repeat(keys.lengths)[loans.firm]
    if marks := loans.marks:
        without_loans = np.flatnonzero(np.bincount(run, minlength=count) == 0)
        run, spare = np.concatenate([run, without_loans]), (0, len(without_loans))
        amounts = {name: np.pad(each, spare) for name, each in {**of_loans, **marks}.items()}
        latest, names, is_kept = latest[run], names.take(run), is_kept[run]
    else:
        amounts = {name: np.bincount(run, each, count) for name, each in of_loans.items()}
        amounts = {name: each.astype(float, copy=False) for name, each in amounts.items()}
    latest = latest.clip(0)
    leads = {name: each.take(latest) for name, each in {"day": keys.days, **of_rows}.items()}
    rows = pa.record_batch({"firm_id": names} | leads | amounts)
    return rows if is_kept.all() else rows.filter(is_kept)


def column_of(ledger: pa.Table, name: str, backend: Backend, if_absent: Any = 0.0) -> Array:
    """Return a column of numbers on the backend. Some parts of a night may lack the column."""
    if name not in ledger.column_names:
        return backend.xp.full(len(ledger), if_absent)
    values = ledger[name].fill_null(if_absent).to_numpy()
    return backend.asarray(values, values.dtype)
