"""A batch of a book, laid out for the stress kernels."""

import functools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from obligor.book.basel_inputs import capital_term, read_relief
from obligor.book.exposures import bounded, read_sectors
from obligor.book.loans import Loans
from obligor.book.rater import BookRater
from obligor.columns.source import Source
from obligor.scenarios.model_shocks import ModelShocks, felt_shocks
from obligor.scenarios.scenario import KERNEL_SHOCKS, SHOCKS
from obligor.stress_testing.lifetime import (
    Lifetimes,
    forward_pds,
    given_term_structure,
    years_and_interest,
)
from obligor.stress_testing.options import StressOptions
from obligor.tables.batch import Batch
from obligor_kernels.backend import Array, Backend
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.formulas import loans as of_loans
from obligor_kernels.formulas import stress
from obligor_kernels.formulas.capital import asset_correlation
from obligor_kernels.formulas.stress import Work
from obligor_kernels.merton import value_firms
from obligor_kernels.stress import (
    SPARE_COLUMNS,
    distances,
    floored_capital,
    in_blocks,
    shock_table,
    stress_settings,
)


class Variant(NamedTuple):
    """The book after one set of the shocks that a model feels, and the steps that have this set."""

    work: Work
    steps: np.ndarray


class StressBook:
    """A firm's PD today is the market's, or else the model's, or else that of the `pd` column.

    `batch` has a row for each borrower of `loans`. Those in default take no part, and have no `pd`.
    """

    def __init__(
        self,
        source: Source,
        batch: Batch,
        loans: Loans,
        rater: BookRater | None,
        options: StressOptions,
        backend: Backend,
        rows_before: int,
    ) -> None:
        self._source, self.batch, self._backend = source, batch, backend
        self.loans, self._options, self._model = loans, options, rater.model if rater else None
        self.exposure = loans.by_borrower(loans.exposure)
        self.loss_on_default = loans.by_borrower(loans.loss_on_default)
        self.in_default = loans.by_borrower(loans.in_default)
        if source.columns.find("in_default"):
            self.in_default = self.in_default | source.columns.flags(batch, "in_default")
        self.sectors = read_sectors(source.columns, batch, is_whole=False)
        self.counts = Counter[str]()
        drift_is_rate = bool(rater and rater.market and rater.market.drift_is_rate)
        self.settings = stress_settings(
            options.book.market.settings, drift_is_rate, options.pd_floor, options.downturn_lgd
        )
        self._later: dict[int, Array] = {}  # cumulative PDs, by their years
        xp, columns = backend.xp, self._exposure_columns(rows_before)
        pd = distance = spread = xp.full(len(batch), np.nan)
        firms = rater.market.firms(batch, backend) if rater and rater.market else None
        if rater and firms and rater.uses_market:
            valuation = value_firms(backend, firms, self.settings.merton, len(batch))
            columns |= dict(enumerate(firms))
            pd, distance = valuation.pd, valuation.distance_to_default
            spread = valuation.asset_vol * xp.sqrt(firms.horizon)
        self._by_market = ~xp.isnan(pd)
        self._by_model, self._felt = xp.zeros(len(batch), bool), np.zeros(len(SHOCKS), bool)
        if self._model:
            self._accounts, reader = self._model.read(batch), self._model.reader
            prediction = self._model.predict(self._accounts)
            pd = xp.where(self._by_market, pd, prediction.pd)
            self._later = dict(enumerate(prediction.pds[1:], 2))
            self._by_model = ~xp.isnan(pd) & ~self._by_market
            spread = xp.where(self._by_model & prediction.is_listed, 0.0, spread)
            if self._by_model.any():
                self._felt = np.isin(SHOCKS, felt_shocks(reader, bool(firms)))
            beta = backend.asarray(columns[stress.BETA])
            weight = self.settings.merton.long_debt_weight
            self._shocks = ModelShocks(backend, reader, self._accounts.inputs, beta, firms, weight)
        is_listed = ~xp.isnan(spread)
        performs = backend.asarray(~self.in_default, bool)
        counted = {"market": self._by_market, "model": self._by_model, "listed": is_listed}
        self.counts.update({name: int((mask & performs).sum()) for name, mask in counted.items()})
        if source.columns.find("beta"):
            has_none = ~xp.isfinite(source.columns.numbers(batch, "beta", backend))
            self.counts["no_beta"] = int((has_none & is_listed).sum())
        if options.takes_pd_column and source.columns.find("pd"):
            given = backend.asarray(bounded(source.columns, batch, "pd", np.nan, 1, rows_before))
            given = xp.where(performs, given, np.nan)
            self.counts["recomputed"] = int((abs(given - pd) > 1e-6 + 1e-3 * pd).sum())
            self.counts["column"] = int((xp.isnan(pd) & ~xp.isnan(given)).sum())
            if options.terms.with_lifetime:
                self._take_given_terms(xp.isnan(pd) | (abs(given - pd) <= 1e-6 + 1e-3 * pd))
            pd = xp.where(xp.isnan(pd), given, pd)
        pd = xp.where(performs, pd, np.nan)
        distance = xp.where(self._by_market, distance, distances(backend, pd))
        columns |= {
            stress.SPREAD: spread,
            stress.DISTANCE: distance,
            stress.PD: pd,
            stress.TODAY_PD: pd,
        }

        self.pd = backend.to_host(pd)
        self.grade = backend.to_host(options.scale.codes(backend, pd))
        scored = np.flatnonzero(~np.isnan(self.pd))
        order, self.blocks = in_blocks(self.sectors.codes[scored], self.grade[scored])
        self.rows = scored[order]  # of the batch, in the order of the blocks
        self._device_rows = backend.asarray(self.rows, np.int64)
        self._book = xp.zeros((stress.COLUMNS, len(self.rows) + SPARE_COLUMNS))
        for column, values in columns.items():
            self._place(self._book, column, backend.asarray(values))
        self._ceilings = backend.asarray(options.scale.ceilings[:-1])
        self.survival = xp.ones(self._book.shape[1])

    def _take_given_terms(self, has_given_pd: Array) -> None:
        xp = self._backend.xp
        for years, given in given_term_structure(self._source.columns, self.batch).items():
            own = self._later.get(years, xp.full(len(self.batch), np.nan))
            self._later[years] = xp.where(
                has_given_pd & xp.isnan(own), self._backend.asarray(given), own
            )

    @functools.cached_property
    def loan_table(self) -> np.ndarray:
        """As in `formulas.loans`, with no exposure for a loan that takes no part."""
        loans, terms = self.loans, self._options.terms
        table, pd = np.zeros((of_loans.FIGURES, max(len(loans), 1))), self.pd[loans.borrower]
        figures = table[:, : len(loans)]
        figures[of_loans.EAD] = np.where(loans.incomplete | np.isnan(pd), 0.0, loans.ead)
        figures[of_loans.LGD] = np.nan_to_num(loans.lgd)
        figures[of_loans.TERM] = capital_term(loans.years)
        if self._options.downturn_lgd:
            correlation = asset_correlation(pd, self._relief[loans.borrower])
            with np.errstate(invalid="ignore"):
                ends = distances(HOST, pd), distances(HOST, pd * loans.lgd)
                figures[of_loans.RISK] = of_loans.lgd_risk(*ends, correlation)
        if terms.with_lifetime:
            lives = years_and_interest(loans, terms, self._risk_free_rates(), self.counts)
            figures[[of_loans.YEARS, of_loans.INTEREST]] = lives
        return table

    def _risk_free_rates(self) -> np.ndarray | float:
        columns, rate = self._source.columns, self._options.book.market.rate
        if rate is None and columns.find("risk_free_rate"):
            return columns.numbers(self.batch, "risk_free_rate")[self.loans.borrower]
        return np.nan if rate is None else rate

    @functools.cached_property
    def _device_loans(self) -> Array:
        return self._backend.asarray(self.loan_table)

    @functools.cached_property
    def lifetimes(self) -> Lifetimes:
        backend, rows = self._backend, self._device_rows
        later = {years: pd[rows] for years, pd in self._later.items()}
        has_terms = sum(~backend.xp.isnan(pd) for pd in later.values())
        self.counts["flat_hazard"] = len(rows) - (
            int(backend.xp.count_nonzero(has_terms)) if later else 0
        )
        places = np.zeros(len(self.batch), np.int64)
        places[self.rows] = np.arange(len(self.rows))
        forward = forward_pds(self._book[stress.PD, : len(rows)], later, backend)
        return Lifetimes(backend, self._device_loans, places[self.loans.borrower], forward)

    def lgds(self, pd: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """Each loan's, from its borrower's PD and its own shift."""
        loans, is_downturn = self.loans, self._options.downturn_lgd
        if not (is_downturn or shifts.any()):
            return loans.lgd
        pd, risk = pd[loans.borrower], self.loan_table[of_loans.RISK, : len(loans)]
        with np.errstate(all="ignore"):
            lgd = of_loans.stressed_lgd(
                loans.lgd, risk, pd, distances(HOST, pd), shifts, is_downturn
            )
        return np.where(self.in_default[loans.borrower], loans.lgd, lgd)

    def variants(self, shocks: np.ndarray) -> Iterator[Variant]:
        """`shocks` has step, sector and each of `SHOCKS`. The model runs once for each variant."""
        asarray, market = self._backend.asarray, shocks[..., : len(KERNEL_SHOCKS)]
        felt = (shocks * self._felt).reshape(len(shocks), -1)
        distinct, kinds = np.unique(felt, axis=0, return_inverse=True)
        blocks = asarray(self.blocks, np.int64)
        moves_lgd = self._options.downturn_lgd or market[..., stress.LGD].any()
        loans = self._device_loans if moves_lgd else asarray(np.zeros((of_loans.FIGURES, 1)))
        for kind, sizes in enumerate(distinct):
            steps = np.flatnonzero(kinds == kind)
            book = self._rescored(sizes.reshape(shocks.shape[1:])) if sizes.any() else self._book
            moves = asarray(shock_table(market[steps]))
            work = Work(asarray(book), blocks, moves, self._ceilings, self.survival, loans)
            yield Variant(work, steps)

    def _rescored(self, sizes: np.ndarray) -> Array:
        """One array serves all variants in turn."""
        assert self._model
        backend, changes = self._backend, self._shocks.changes(sizes, self.sectors.codes)
        pd = self._model.pd_after(self._accounts, changes)
        moved = self._by_model & ~backend.xp.isnan(pd)
        for column, values in ((stress.PD, pd), (stress.DISTANCE, distances(backend, pd))):
            self._variant[column] = self._book[column]
            self._place(self._variant, column, values, moved)
        return self._variant

    @functools.cached_property
    def _variant(self) -> Array:
        return self._book.copy()

    def _place(self, book: Array, column: int, values: Array, only: Array | None = None) -> None:
        values = values if len(values) == 1 != len(self.batch) else values[self._device_rows]
        if only is not None:
            values = self._backend.xp.where(
                only[self._device_rows], values, book[column, : len(self.rows)]
            )
        book[column, : len(self.rows)] = values

    def _exposure_columns(self, rows_before: int) -> dict[int, Any]:
        columns, batch, loans = self._source.columns, self.batch, self.loans
        beta = columns.numbers(batch, "beta") if columns.find("beta") else 1.0
        maturity = capital_term(loans.years)
        if len(batch) < len(loans):
            weighted = loans.by_borrower(maturity * loans.loss_on_default)
            maturity = np.divide(
                weighted, self.loss_on_default, np.ones(len(batch)), where=weighted > 0
            )
        self._relief = read_relief(columns, batch, rows_before, self.counts)
        least = floored_capital(self.settings, self._relief, maturity)
        return {
            stress.BETA: np.where(np.isfinite(beta), beta, 1.0),
            stress.EAD: self.exposure,
            stress.LOSS_ON_DEFAULT: self.loss_on_default,
            stress.MATURITY: maturity,
            stress.RELIEF: self._relief,
            stress.LEAST_CAPITAL: self.loss_on_default * least,
            stress.FIRST_LOAN: loans.starts,
            stress.LOANS_END: np.append(loans.starts, len(loans))[1:],
        }

    def firm_rows(self, blocks: Sequence[int] | np.ndarray) -> np.ndarray:
        """The batch's rows at each place of these blocks; any row past a block's end."""
        places = self.blocks[blocks, :1] + np.arange(stress.BLOCK)
        return self.rows[places.clip(max=len(self.rows) - 1)]
