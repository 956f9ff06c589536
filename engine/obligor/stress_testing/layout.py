"""A batch of a book, laid out for the stress kernels."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from obligor.book.assumptions import USUAL_MATURITY, Assumptions
from obligor.book.overrides import MODEL_PD, REASON
from obligor.book.passes import Pass, Rated
from obligor.book.rater import COLUMN, MARKET, MODEL
from obligor.models.bound import BoundHybrid
from obligor.models.events import Items
from obligor.models.what_if import read_items
from obligor.scenarios.model_shocks import ModelShocks, felt_shocks
from obligor.scenarios.scenario import Scenario, Step
from obligor.scenarios.shocks import SHOCKS
from obligor.stress_testing.lifetime import Course, Lifetimes, fill_lives, forward_pds
from obligor.stress_testing.options import StressOptions
from obligor.stress_testing.reach import Reach
from obligor.stress_testing.rescoring import HybridLayout
from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.formulas import loans as of_loans
from obligor_kernels.formulas import stress
from obligor_kernels.formulas.capital import asset_correlation
from obligor_kernels.formulas.rescoring import Rescoring
from obligor_kernels.formulas.shocks import LGD
from obligor_kernels.formulas.stress import Sums, Work
from obligor_kernels.stress import (
    SPARE_COLUMNS,
    Stressed,
    book_pds,
    distances,
    floored_capital,
    in_blocks,
    shock_table,
    stress_settings,
    stress_sums,
)


class Variant(NamedTuple):
    """Steps that share a kernel launch, as a model feels them alike or runs in the kernel."""

    work: Work
    steps: np.ndarray
    sums: Sums


class StressBatch:
    """One batch of borrowers, with a row each, laid out for the stress kernels.

    Borrowers that have no PD or are in default are not stressed.
    """

    def __init__(self, reading: Pass, rated: Rated, options: StressOptions) -> None:
        assert rated.borrowers is not None
        self.batch, self.borrowers, self.loans = rated.batch, rated.borrowers, rated.borrowers.loans
        self._reading, self._evidence, self._options = reading, rated.evidence, options
        self._backend, self._assumed = reading.backend, reading.findings.assumptions
        backend, scoring, market = self._backend, reading.section.scoring, reading.rater.market
        self.settings = stress_settings(
            scoring.market.settings,
            bool(market and market.drift_is_rate),
            options.pd_floor,
            options.downturn_lgd,
        )
        self._performs = backend.asarray(~self.borrowers.in_default, bool)
        self._pd = backend.xp.where(self._performs, rated.pd, np.nan)
        columns = self._exposure_columns()
        columns |= self._pd_columns(columns[stress.BETA])
        self.grade = backend.to_host(scoring.grading.codes(backend, self._pd))
        scored = np.flatnonzero(~np.isnan(self.borrowers.pd))
        order, self.blocks = in_blocks(self.borrowers.traits.sector[scored], self.grade[scored])
        self.rows = scored[order]  # of the batch, in the order of the blocks
        self._device_rows = backend.asarray(self.rows, np.int64)
        # A bound method would form a reference cycle with the model, and delay freeing the batch.
        self._place = functools.partial(_place, self._device_rows)
        self._book = backend.xp.zeros((stress.COLUMNS, len(self.rows) + SPARE_COLUMNS))
        for column, values in columns.items():
            self._place(self._book, column, backend.asarray(values))
        self._ceilings = backend.asarray(scoring.grading.ceilings[:-1])

    def _pd_columns(self, beta: np.ndarray) -> dict[int, Array]:
        """Return the kernel's columns that describe each PD, and count its source in `reach`.

        A PD from the input's column is moved by Merton's model if it equals Merton's PD, and
        otherwise by the fitted model.
        """
        backend, xp, pd, rater = self._backend, self._backend.xp, self._pd, self._reading.rater
        firms, valuation, accounts, prediction, given, *_ = self._evidence
        before = self._pd_before_overrides()
        sources = backend.fused(rater.pd_sources, self._evidence.without_inputs)
        self._from = {k: (sources == k) & self._performs for k in (MARKET, MODEL, COLUMN)}
        self._from[COLUMN] |= xp.isnan(before) & ~xp.isnan(pd)  # an override stands in for it
        by_merton, self._by_model = self._from[MARKET], self._from[MODEL]
        columns: dict[int, Array] = {}
        spread, distance = xp.full(len(pd), np.nan), distances(backend, pd)
        if firms:
            columns |= dict(enumerate(firms))
        if firms and valuation:
            is_mertons = abs(valuation.pd - before) <= 1e-9 * before
            by_merton = by_merton | (self._from[COLUMN] & is_mertons)
            spread = valuation.asset_vol * xp.sqrt(firms.horizon)
            own = valuation.distance_to_default
            if before is not pd:
                with np.errstate(invalid="ignore"):
                    barrier = xp.where(before == pd, 0.0, (distance - own) * spread)
                by_merton = by_merton & xp.isfinite(barrier)
                columns[stress.BARRIER] = xp.where(by_merton, barrier, 0.0)
                own = xp.where(before == pd, own, distance)
            spread, distance = (
                xp.where(by_merton, spread, np.nan),
                xp.where(by_merton, own, distance),
            )
        self._felt = np.zeros(len(SHOCKS), bool)
        if rater.model and accounts and prediction:
            self._by_model = ~xp.isnan(pd + prediction.pd) & ~by_merton
            spread = xp.where(self._by_model & prediction.is_listed, 0.0, spread)
            reader, weight = rater.model.reader, self.settings.merton.long_debt_weight
            if self._by_model.any():
                self._felt = np.isin(list(SHOCKS), felt_shocks(reader, bool(firms)))
            sectors = self.borrowers.traits.sector
            self._shocks = ModelShocks(
                backend, reader, sectors, backend.asarray(beta), firms, weight
            )
        is_listed = ~xp.isnan(spread)
        masks = *self._from.values(), by_merton, self._by_model, is_listed
        from_market, from_model, from_column, merton, model, listed = (int(m.sum()) for m in masks)
        self.reach = Reach(from_market, from_model, from_column, 0, merton, model, listed)
        if given is not None:
            self.reach.recomputed = int((_differs(given, pd) & _differs(given, before)).sum())
        if (betas := self.borrowers.traits.numbers.get("beta")) is not None:
            self.reach.no_beta = int((np.isnan(betas) & backend.to_host(is_listed)).sum())
        of_pd = {stress.SPREAD: spread, stress.DISTANCE: distance}
        return columns | of_pd | {stress.PD: pd, stress.TODAY_PD: pd}

    def _pd_before_overrides(self) -> Array:
        """Return the PDs before any overrides, whether from this command or from a scored file."""
        reading, xp, pd = self._reading, self._backend.xp, self._pd
        if reading.rater.sources[0] == COLUMN and all(
            map(reading.columns.find, (MODEL_PD, REASON))
        ):
            pd = reading.columns.peek(self.batch, MODEL_PD, self._backend)
        elif self._evidence.override is not None:
            pd = self._backend.fused(reading.rater.model_pd, self._evidence.without_inputs)
        return pd if pd is self._pd else xp.where(self._performs, pd, np.nan)

    def _later_pds(self) -> dict[int, Array]:
        """Return the cumulative PDs by horizon in years, from the same source as today's PD."""
        xp, given, prediction = self._backend.xp, self._evidence.given, self._evidence.prediction
        follow = functools.partial(self._reading.rater.following_overrides, evidence=self._evidence)
        todays, later = self._pd, {}
        if self._evidence.override is not None:
            todays = self._backend.fused(
                self._reading.rater.model_pd, self._evidence.without_inputs
            )
        if prediction:  # a column that holds this model's PDs gets its term structure too
            is_models = self._by_model & ~_differs(prediction.pd, todays)
            for years, pd in enumerate(prediction.pds[1:], 2):
                later[years] = xp.where(is_models, follow(pd, prediction.pd), np.nan)
        if given is not None:
            has_given_pd = ~xp.isnan(given) & ~_differs(given, todays)
            for years, pd in self.borrowers.traits.later_pds.items():
                own = later.get(years, xp.full(len(given), np.nan))
                later[years] = xp.where(
                    has_given_pd & xp.isnan(own), follow(self._backend.asarray(pd), given), own
                )
        return later

    @functools.cached_property
    def loan_table(self) -> np.ndarray:
        """Return the loans as `formulas.loans` takes them. An unstressed loan has no exposure."""
        loans, section = self.loans, self._reading.section
        table = np.zeros((of_loans.FIGURES, max(len(loans), 1)))
        figures, pd = table[:, : len(loans)], self.borrowers.pd[loans.borrower]
        figures[of_loans.EAD] = np.where(loans.incomplete | np.isnan(pd), 0.0, loans.ead)
        figures[of_loans.LGD] = np.nan_to_num(loans.lgd)
        figures[of_loans.TERM] = loans.capital_term
        if self._options.downturn_lgd:
            correlation = asset_correlation(pd, self._relief[loans.borrower])
            with np.errstate(invalid="ignore"):
                ends = distances(HOST, pd), distances(HOST, pd * loans.lgd)
                figures[of_loans.RISK] = of_loans.lgd_risk(*ends, correlation)
        if self._options.follows_loans and section.terms:
            fill_lives(figures, loans, section.terms, self._risk_free_rates(), self._assumed)
        return table

    def _risk_free_rates(self) -> np.ndarray | float:
        rate, numbers = self._reading.section.scoring.market.rate, self.borrowers.traits.numbers
        if rate is None and "risk_free_rate" in numbers:
            return numbers["risk_free_rate"][self.loans.borrower]
        return np.nan if rate is None else rate

    @functools.cached_property
    def _device_loans(self) -> Array:
        return self._backend.asarray(self.loan_table)

    @functools.cached_property
    def lifetimes(self) -> Lifetimes:
        backend, rows = self._backend, self._device_rows
        later = {years: pd[rows] for years, pd in self._later_pds().items()}
        known_years = sum(~backend.xp.isnan(pd) for pd in later.values())
        with_terms = int(backend.xp.count_nonzero(known_years)) if later else 0
        self._assumed.flat_hazard += len(rows) - with_terms
        places = np.zeros(len(self.batch), np.int64)
        places[self.rows] = np.arange(len(self.rows))
        forward = forward_pds(self._book[stress.PD, : len(rows)], later, backend)
        firms, sectors = (
            each[self.loans.borrower] for each in (places, self.borrowers.traits.sector)
        )
        tables = self._device_loans, self._renewed_loans()
        return Lifetimes(backend, *tables, firms, sectors, forward, self._options.downturn_lgd)

    def _renewed_loans(self) -> Array:
        """Return the loan table, with loans of unknown maturity lasting to the end of the run."""
        loans, terms, years = self.loans, self._reading.section.terms, self._options.years_ahead
        unknown = int(np.isnan(loans.years).sum())
        self._assumed.renewed += unknown if years else 0
        if not (terms and unknown and years > USUAL_MATURITY):
            return self._device_loans
        table, rates = self.loan_table.copy(), self._risk_free_rates()
        fill_lives(table, loans, terms, rates, Assumptions(), years)
        return self._backend.asarray(table)

    def shocks_of(self, steps: Iterable[Step]) -> np.ndarray:
        """Return the shocks of these steps, as an array with the axes step, sector and `SHOCKS`."""
        return np.array([step.table(self.borrowers.traits.sector_names) for step in steps])

    def pds_of(self, variant: Variant, position: int) -> Stressed:
        """Return the PDs under one of a variant's steps, in the order of `rows`."""
        return book_pds(self._backend, variant.work, self.settings, position, self.blocks[:, 0])

    def course_of(self, scenario: Scenario, pds: Mapping[int, Stressed] | None = None) -> Course:
        """Return what a scenario does to the batch. `pds` are those of its steps, if known."""
        shocks = self.shocks_of(scenario.steps)
        if not shocks.any():
            return Course((), (), ())
        if pds is None:
            pds = {
                step: self.pds_of(variant, position)
                for variant in self.variants(shocks, with_sums=False)
                for position, step in enumerate(variant.steps.tolist())
            }
        return Course(
            scenario.step_ends,
            [pds[k].distance for k in range(len(shocks))],
            list(shocks[..., LGD]),
        )

    def lgds(self, pd: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """Return each loan's LGD, from its borrower's PD and its own shift."""
        loans, is_downturn = self.loans, self._options.downturn_lgd
        if not (is_downturn or shifts.any()):
            return loans.lgd
        pd, risk = pd[loans.borrower], self.loan_table[of_loans.RISK, : len(loans)]
        with np.errstate(all="ignore"):
            lgd = of_loans.stressed_lgd(
                loans.lgd, risk, pd, distances(HOST, pd), shifts, is_downturn
            )
        return np.where(self.borrowers.in_default[loans.borrower], loans.lgd, lgd)

    def variants(self, shocks: np.ndarray, *, with_sums: bool = True) -> Iterator[Variant]:
        """Yield the variants that together put the book through some steps.

        `shocks` has the axes step, sector and `SHOCKS`.

        The kernel works out a hybrid's PDs itself. Any other model runs beforehand, once for each
        set of shocks that it feels. So does a hybrid if a shock makes a feature undefined, or
        defined, since the weights of all other features then change. Only the sums reveal that, so
        a hybrid's variants always have sums.
        """
        felt, hybrid = shocks * self._felt, self._hybrid
        settings, beforehand = defaultdict(list), defaultdict(list)
        for step, sizes in enumerate(felt):
            if hybrid and (setting := hybrid.setting_of(sizes)):
                settings[setting].append(step)
            else:
                beforehand[sizes.tobytes()].append(step)
        for steps in settings.values():
            assert hybrid
            variant = self._summed(self._book, hybrid.rescoring(felt[steps[0]]), shocks, steps)
            has_new_gaps = np.isnan(variant.sums.by_grade[..., stress.SUM_PD]).any(axis=1)
            for step in variant.steps[has_new_gaps]:
                beforehand[felt[step].tobytes()].append(step)
            if not has_new_gaps.any():
                yield variant
            elif not has_new_gaps.all():
                kept = variant.steps[~has_new_gaps].tolist()
                yield self._summed(self._book, variant.work.model, shocks, kept)
        for steps in beforehand.values():
            book = self._rescored(felt[steps[0]]) if felt[steps[0]].any() else self._book
            yield self._summed(book, hybrid.idle if hybrid else (), shocks, steps, with_sums)

    @functools.cached_property
    def _hybrid(self) -> HybridLayout | None:
        model, accounts = self._reading.rater.model, self._evidence.accounts
        if not (isinstance(model, BoundHybrid) and accounts and self._felt.any()):
            return None
        columns = self._book.shape[1]
        return HybridLayout(
            self._backend, model, accounts, self._shocks, self._by_model, columns, self._place
        )

    def _summed(
        self,
        book: Array,
        model: Rescoring | tuple[()],
        shocks: np.ndarray,
        steps: list[int],
        with_sums: bool = True,
    ) -> Variant:
        asarray = self._backend.asarray
        moves_lgd = self._options.downturn_lgd or shocks[steps, :, LGD].any()
        work = Work(
            book=asarray(book),
            blocks=asarray(self.blocks, np.int64),
            shocks=asarray(shock_table(shocks[steps])),
            ceilings=self._ceilings,
            loans=self._device_loans if moves_lgd else asarray(np.zeros((of_loans.FIGURES, 1))),
            model=model,
        )
        sums = stress_sums(self._backend, work, self.settings) if with_sums else Sums((), (), ())
        return Variant(work, np.array(steps), sums)

    def _rescored(self, sizes: np.ndarray) -> Array:
        """Return a copy of the book with the model's PDs after shocks of these `sizes`.

        All variants share one array, so the result is valid only until the next call.
        """
        backend, model = self._backend, self._reading.rater.model
        accounts, prediction = self._evidence.accounts, self._evidence.prediction
        assert model
        assert accounts
        assert prediction
        booked = {}
        if self._shocks.has_events(sizes):
            booked = self._shocks.after_events(self._items, accounts, sizes)
        changes = self._shocks.changes({**accounts.inputs, **booked}, sizes)
        pd = model.pd_after(accounts, booked | changes)
        if self.reach.from_column or self._evidence.override is not None:
            kept = backend.fused(_with_odds_moved, self._pd, prediction.pd, pd)
            pd = backend.xp.where(self._pd == prediction.pd, pd, kept)
        rows = self._device_rows
        moved = (self._by_model & ~backend.xp.isnan(pd))[rows]
        for column, values in ((stress.PD, pd), (stress.DISTANCE, distances(backend, pd))):
            own = self._book[column, : len(self.rows)]
            self._variant[column, : len(own)] = backend.xp.where(moved, values[rows], own)
        return self._variant

    @functools.cached_property
    def _items(self) -> Items:
        return read_items(self._reading.columns, self.batch)

    @functools.cached_property
    def _variant(self) -> Array:
        return self._book.copy()

    def _exposure_columns(self) -> dict[int, Any]:
        borrowers, loans = self.borrowers, self.loans
        self.exposure, loss = borrowers.exposure, borrowers.loss_on_default
        maturity = loans.capital_term
        if len(borrowers) < len(loans):
            weighted = loans.by_borrower(maturity * loans.loss_on_default)
            maturity = np.divide(weighted, loss, np.ones(len(borrowers)), where=weighted > 0)
        terms = self._reading.section.terms
        self._relief = borrowers.traits.relief(
            self._assumed if terms and terms.with_capital else Assumptions()
        )
        least = floored_capital(self.settings, self._relief, maturity)
        return {
            stress.BETA: np.nan_to_num(borrowers.traits.numbers.get("beta", 1.0), nan=1.0),
            stress.EAD: self.exposure,
            stress.LOSS_ON_DEFAULT: loss,
            stress.MATURITY: maturity,
            stress.RELIEF: self._relief,
            stress.LEAST_CAPITAL: loss * least,
            stress.FIRST_LOAN: loans.starts,
            stress.LOANS_END: np.append(loans.starts, len(loans))[1:],
        }

    def firm_rows(self, blocks: Sequence[int] | np.ndarray) -> np.ndarray:
        """Return the batch's row at each place of these blocks.

        Places past the end of a block get an arbitrary valid row.
        """
        places = self.blocks[blocks, :1] + np.arange(stress.BLOCK)
        return self.rows[places.clip(max=len(self.rows) - 1)]


def _place(rows: Array, book: Array, column: int, values: Array) -> None:
    """Put a batch's values, or one value for all, into a book that has these `rows` of it."""
    book[column, : len(rows)] = values if len(values) == 1 else values[rows]


def _differs(given: Array, pd: Array) -> Array:
    """Return whether two PDs differ by more than the rounding of an export."""
    return abs(given - pd) > 1e-6 + 1e-3 * pd


def _with_odds_moved(pd: Array, before: Array, after: Array) -> Array:
    """Return `pd` with its odds multiplied by the ratio of the odds of `after` to `before`."""
    with np.errstate(all="ignore"):
        odds_on, odds_off = pd * after * (1 - before), (1 - pd) * before * (1 - after)
        return np.where(after == before, pd, odds_on / (odds_on + odds_off))
