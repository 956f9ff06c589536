"""Each loan under each step of the scenarios, for those who want more than the sums."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from obligor.book.book import Book
from obligor.columns.columns import Columns
from obligor.models.scale import Scale
from obligor.scenarios.scenario import Scenario
from obligor.stress_testing.layout import StressBatch
from obligor.stress_testing.lifetime import Course
from obligor.tables.batch import arrow_result
from obligor.tables.sinks import open_sink
from obligor_kernels.cpu.backend import HOST


class LoanView(NamedTuple):
    """The loans of one batch, under one step of a scenario."""

    book: StressBatch
    scenario: Scenario
    step: int  # within the scenario
    pd: np.ndarray  # for each borrower; NaN for one in default
    lgd: np.ndarray  # for each loan, as is `lifetime_loss`
    lifetime_loss: np.ndarray | None  # NaN before the last step
    course: Course | None = None  # of the whole scenario


@contextlib.contextmanager
def writing_detail(book: Book, file: Path) -> Iterator[Callable[[LoanView], None]]:
    """Yield an observer that writes each loan's row. The file appears only on success."""
    columns, scale = book.source.columns, book.scoring.grading
    has_loan_names = bool(book.loan_columns.find("loan_id"))
    with open_sink(file, book.workers.hosts.backend.table_threads) as write:
        yield lambda view: write(_table(view, columns, scale, has_loan_names))


def _table(view: LoanView, columns: Columns, scale: Scale, has_loan_names: bool) -> pa.Table:
    book, loans, scenario = view.book, view.book.loans, view.scenario
    in_default = book.borrowers.in_default[loans.borrower]
    before, after = (
        np.where(in_default, 1.0, pd[loans.borrower]) for pd in (book.borrowers.pd, view.pd)
    )
    when = {"scenario": scenario.name, "period": scenario.steps[view.step].period}
    texts = {
        name: pa.repeat(pa.scalar(text, pa.string()), len(loans)) for name, text in when.items()
    }
    labels = book.borrowers.labels(columns, book.batch)
    texts |= {name: column.take(loans.borrower) for name, column in labels.items()}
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
