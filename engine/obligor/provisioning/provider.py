"""One pass over a book, which gives each loan its stage and its expected credit loss."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from obligor.book.borrowers import Borrowers, Census
from obligor.book.fx import Rates, at_par
from obligor.book.passes import Pass
from obligor.book.terms import LoanTerms
from obligor.errors import InputError
from obligor.models.scale import Scale
from obligor.provisioning.stages import StageRules
from obligor.provisioning.totals import ProvisionTotals
from obligor.scenarios.scenario import BASE, Scenario, at_once
from obligor.stress_testing.layout import StressBatch
from obligor.stress_testing.options import StressOptions
from obligor.system.progress import Progress
from obligor.tables.batch import Coded, arrow_result
from obligor.words import some_of
from obligor_kernels.cpu.backend import HOST

MOST_SCENARIO_COLUMNS = 10
Write = Callable[[pa.Table], None]


@dataclass(frozen=True, kw_only=True)
class ProvisionOptions:
    scenarios: Sequence[Scenario]  # each has a weight, and the weights add up to 1
    rules: StageRules
    stress: StressOptions
    currency: str | None = None  # the amounts' currency, if exchange rates have converted them

    @classmethod
    def of(
        cls, scenarios: Sequence[Scenario], rules: StageRules, downturn_lgd: bool, fx: Rates | None
    ) -> "ProvisionOptions":
        """Return the options. A single scenario, or else today's outlook, has all the weight."""
        scenarios = scenarios or [at_once(BASE)]
        if all(scenario.weight is None for scenario in scenarios):
            if len(scenarios) > 1:
                raise InputError(
                    f"The scenarios {some_of([each.name for each in scenarios], 5)} have no "
                    "weights. Give each its weight in its file, or with --weight NAME=0.3."
                )
            scenarios = [replace(scenarios[0], weight=1.0)]
        scenarios = [replace(each, weight=each.weight or 0.0) for each in scenarios]
        stress = StressOptions(downturn_lgd=downturn_lgd, with_lifetime=True).covering(scenarios)
        stress = replace(stress, years_ahead=0.0)  # a provision has no losses by period
        return cls(scenarios=scenarios, rules=rules, stress=stress, currency=at_par(fx))

    def loan_terms(self, terms: LoanTerms) -> LoanTerms:
        return replace(self.stress.loan_terms(terms), with_stages=True, with_names=True)


class Provider:
    """The calculator of provisions, which writes a row for each loan and keeps the `totals`."""

    def __init__(
        self, options: ProvisionOptions, scale: Scale, has_loan_ids: bool, write: Write
    ) -> None:
        self._options, self._scale, self._write = options, scale, write
        self._has_loan_ids, self.totals = has_loan_ids, ProvisionTotals()
        # The columns that identify a borrower, once a batch has shown them.
        self._labels: list[str] = []

    def read(self, reading: Pass, progress: Progress | None = None) -> None:
        self.totals.findings, scenarios = reading.findings, self._options.scenarios
        for rated in reading.borrowers():
            book = StressBatch(reading, rated, self._options.stress)
            self.totals.reach.add(book.reach)
            losses = (book.lifetimes.losses(book.course_of(each))[:2] for each in scenarios)
            labels = book.borrowers.labels(reading.columns, book.batch)
            self._labels = list(labels)
            self._add(book.borrowers, labels, np.array(list(losses)))
            if progress:
                progress(reading.findings.rows, reading.source.progress)
        reading.conclude()

    def add_unmatched(self, borrowers: Borrowers, names: pa.Array) -> None:
        """Add the loans of a tape whose firms the book lacks. `names` has each loan's firm."""
        columns = dict.fromkeys(self._labels, pa.nulls(len(borrowers), pa.string()))
        columns["firm_id"] = names.take(borrowers.loans.starts).cast(pa.string())
        self._add(borrowers, columns, np.zeros((len(self._options.scenarios), 2, len(names))))

    def _add(
        self, borrowers: Borrowers, labels: Mapping[str, pa.Array], losses: np.ndarray
    ) -> None:
        """Stage these borrowers' loans, write their rows, and add them to the totals.

        `losses` has the axes scenario, horizon (twelve months, then lifetime) and loan. It is
        overwritten.
        """
        loans, rules, scenarios = borrowers.loans, self._options.rules, self._options.scenarios
        pd, in_default = borrowers.pd[loans.borrower], borrowers.in_default[loans.borrower]
        reason = rules.reason_codes(loans, pd, in_default, self.totals.staging)
        stages, words = zip(*rules.reasons, strict=True)
        stage = np.array(stages)[reason]
        is_impaired = stage == 3
        lacks_estimate = np.isnan(loans.best_estimate) | np.isnan(loans.ead)
        has_ecl = np.where(
            is_impaired, ~(loans.incomplete & lacks_estimate), ~loans.incomplete & ~np.isnan(pd)
        )
        losses[..., is_impaired] = loans.loss_in_default[is_impaired]
        losses[..., ~has_ecl] = np.nan
        by_scenario = np.where((stage > 1) | (rules.standard == "cecl"), losses[:, 1], losses[:, 0])
        weights = np.array([each.weight for each in scenarios])
        ecl_12m, ecl_lifetime, ecl = (
            (weights[:, None] * each).sum(axis=0)
            for each in (losses[:, 0], losses[:, 1], by_scenario)
        )
        pd = np.where(is_impaired, 1.0, pd)
        rating = self._scale.ratings(HOST, pd, is_impaired)
        self.totals.census = Census.total([self.totals.census, borrowers.census()])
        self.totals.count(
            (reason, rating.codes, borrowers.traits.sector[loans.borrower], has_ecl),
            (range(len(words)), rating.labels, borrowers.traits.sector_names, (False, True)),
            (loans.exposure, ecl_12m, ecl_lifetime, ecl, *by_scenario),
        )
        texts = {name: column.take(loans.borrower) for name, column in labels.items()}
        if self._has_loan_ids:
            texts["loan_id"] = pa.array(loans.name, pa.string())
        figures = {
            "row": loans.row.astype(np.int64) + 1,
            "ead": loans.ead,
            "lgd": loans.lgd,
            "pd": pd,
            "rating": rating,
        }
        figures |= {"stage": stage, "stage_reason": Coded(reason, words)}
        figures |= {"ecl_12m": ecl_12m, "ecl_lifetime": ecl_lifetime, "ecl": ecl}
        if 1 < len(scenarios) <= MOST_SCENARIO_COLUMNS:
            figures |= {
                f"ecl_under_{s.name}": own for s, own in zip(scenarios, by_scenario, strict=True)
            }
        basis = {"standard": rules.standard, "currency": self._options.currency}
        zeros = np.zeros(len(loans), np.int8)
        figures |= {name: Coded(zeros, [word]) for name, word in basis.items() if word}
        self._write(pa.table(texts | {name: arrow_result(each) for name, each in figures.items()}))
