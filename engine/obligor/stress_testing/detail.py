"""Each loan under each step of the scenarios, for those who want more than the sums."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from obligor.columns.columns import Columns
from obligor.models.scale import Scale
from obligor.scenarios.scenario import Scenario
from obligor.stress_testing.layout import StressBook
from obligor.tables.batch import arrow_result
from obligor_kernels.cpu.backend import HOST

_LABELS = ("firm_id", "date", "year", "sector")


class LoanView(NamedTuple):
    """Of one batch."""

    book: StressBook
    first_row: int  # of the batch in its input
    scenario: Scenario
    step: int  # within the scenario
    pd: np.ndarray  # for each borrower; NaN for one in default
    lgd: np.ndarray  # this and the next for each loan
    lifetime_loss: np.ndarray | None  # NaN before the last step


def detail_table(view: LoanView, columns: Columns, scale: Scale, has_loan_names: bool) -> pa.Table:
    book, loans, scenario = view.book, view.book.loans, view.scenario
    in_default = book.in_default[loans.borrower]
    before, after = (np.where(in_default, 1.0, pd[loans.borrower]) for pd in (book.pd, view.pd))
    when = {"scenario": scenario.name, "period": scenario.steps[view.step].period}
    texts = {
        name: pa.repeat(pa.scalar(text, pa.string()), len(loans)) for name, text in when.items()
    }
    texts |= {
        ours: columns.texts(book.batch, ours).take(loans.borrower)
        for ours in _LABELS
        if columns.find(ours)
    }
    if has_loan_names:
        texts["loan_id"] = pa.array(loans.name, pa.string())
    loss_in_default = np.where(loans.incomplete, np.nan, loans.loss_in_default)
    figures = {
        "row": loans.row + 1,
        "ead": loans.exposure,
        "lgd": view.lgd,
        "base_pd": before,
        "pd": after,
        "base_rating": scale.ratings(HOST, before, in_default),
        "rating": scale.ratings(HOST, after, in_default),
        "expected_loss": np.where(in_default, loss_in_default, after * (loans.ead * view.lgd)),
    }
    if view.lifetime_loss is not None:
        is_known = ~np.isnan(before) & ~loans.incomplete & ~np.isnan(view.lifetime_loss)
        lifetime = np.where(in_default, loss_in_default, view.lifetime_loss)
        figures["lifetime_loss"] = np.where(is_known, lifetime, np.nan)
    return pa.table(texts | {name: arrow_result(values) for name, values in figures.items()})
