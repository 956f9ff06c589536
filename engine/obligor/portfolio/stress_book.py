"""A batch of a book, laid out for the stress kernels."""

import functools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from obligor.errors import InputError
from obligor.models.scale import Scale, master_scale
from obligor.portfolio.basel_inputs import read_maturity, read_size_relief
from obligor.portfolio.exposures import bounded, read_exposures, read_sectors
from obligor.portfolio.model_shocks import ModelShocks, felt_shocks
from obligor.portfolio.scenarios import KERNEL_SHOCKS, SHOCKS
from obligor.scoring.options import BookOptions
from obligor.scoring.rater import BookRater
from obligor.tables.batch import Batch
from obligor.tables.source import Source
from obligor_kernels.backend import Array, Backend
from obligor_kernels.formulas import stress
from obligor_kernels.formulas.stress import Work
from obligor_kernels.merton import value_firms
from obligor_kernels.stress import (
    SPARE_COLUMNS,
    distances,
    floored_capital,
    in_blocks,
    stress_settings,
)

LOWEST_FLOOR = 1e-5


@dataclass(frozen=True)
class StressOptions:
    book: BookOptions
    lgd: float | None = None
    pd_floor: float = 0.0005
    as_of: str | None = None  # from which maturity dates count; else each row's date
    takes_pd_column: bool = True  # for the firms that get no PD here

    def __post_init__(self) -> None:
        if not LOWEST_FLOOR <= self.pd_floor < 1:
            raise InputError(
                f"--pd-floor must be a fraction of at least {LOWEST_FLOOR:g}, not {self.pd_floor}: "
                "Basel's formula has a pole below that."
            )

    @property
    def scale(self) -> Scale:
        return self.book.scale or (self.book.model.scale if self.book.model else master_scale())


def rater_for(source: Source, options: BookOptions, backend: Backend) -> BookRater | None:
    """None for a book that has only its `pd` column to go by."""
    try:
        return BookRater(source, options, backend)
    except InputError:
        if options.model or options.model_only or not source.columns.find("pd"):
            raise
        return None


class Variant(NamedTuple):
    """The book after one set of the shocks that a model feels, and the steps that have this set."""

    work: Work
    steps: np.ndarray


class StressBook:
    """A firm's PD today is the market's, or else the model's, or else that of the `pd` column."""

    def __init__(
        self,
        source: Source,
        batch: Batch,
        rater: BookRater | None,
        options: StressOptions,
        backend: Backend,
        rows_before: int,
    ) -> None:
        self._source, self._batch, self._backend = source, batch, backend
        self._model = rater.model if rater else None
        self.exposures = read_exposures(source.columns, batch, options.lgd, rows_before)
        self.sectors = read_sectors(source.columns, batch, is_whole=False)
        self.counts = Counter[str]()
        drift_is_rate = bool(rater and rater.market and rater.market.drift_is_rate)
        self.settings = stress_settings(
            options.book.market.settings, drift_is_rate, options.pd_floor
        )
        xp, columns = backend.xp, self._exposure_columns(options.as_of, rows_before)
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
            self._by_model = ~xp.isnan(pd) & ~self._by_market
            spread = xp.where(self._by_model & prediction.is_listed, 0.0, spread)
            if self._by_model.any():
                self._felt = np.isin(SHOCKS, felt_shocks(reader, bool(firms)))
            beta = backend.asarray(columns[stress.BETA])
            weight = self.settings.merton.long_debt_weight
            self._shocks = ModelShocks(backend, reader, self._accounts.inputs, beta, firms, weight)
        is_listed = ~xp.isnan(spread)
        counted = {"market": self._by_market, "model": self._by_model, "listed": is_listed}
        self.counts.update({name: int(mask.sum()) for name, mask in counted.items()})
        if source.columns.find("beta"):
            has_none = ~xp.isfinite(source.columns.numbers(batch, "beta", backend))
            self.counts["no_beta"] = int((has_none & is_listed).sum())
        if options.takes_pd_column and source.columns.find("pd"):
            given = backend.asarray(bounded(source.columns, batch, "pd", np.nan, 1, rows_before))
            self.counts["recomputed"] = int((abs(given - pd) > 1e-6 + 1e-3 * pd).sum())
            self.counts["column"] = int((xp.isnan(pd) & ~xp.isnan(given)).sum())
            pd = xp.where(xp.isnan(pd), given, pd)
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

    def variants(self, shocks: np.ndarray) -> Iterator[Variant]:
        """`shocks` has step, sector and each of `SHOCKS`. The model runs once for each variant."""
        asarray, market = self._backend.asarray, shocks[..., : len(KERNEL_SHOCKS)]
        felt = (shocks * self._felt).reshape(len(shocks), -1)
        distinct, kinds = np.unique(felt, axis=0, return_inverse=True)
        blocks = asarray(self.blocks, np.int64)
        for kind, sizes in enumerate(distinct):
            steps = np.flatnonzero(kinds == kind)
            book = self._rescored(sizes.reshape(shocks.shape[1:])) if sizes.any() else self._book
            moves = asarray(market[steps])
            yield Variant(Work(asarray(book), blocks, moves, self._ceilings, self.survival), steps)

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
        values = values if len(values) == 1 != len(self._batch) else values[self._device_rows]
        if only is not None:
            values = self._backend.xp.where(
                only[self._device_rows], values, book[column, : len(self.rows)]
            )
        book[column, : len(self.rows)] = values

    def _exposure_columns(self, as_of: str | None, rows_before: int) -> dict[int, Any]:
        columns, batch = self._source.columns, self._batch

        beta = columns.numbers(batch, "beta") if columns.find("beta") else 1.0
        maturity = read_maturity(columns, batch, as_of, rows_before, self.counts)
        relief = read_size_relief(columns, batch, rows_before, self.counts)
        least = floored_capital(self.settings.floor_pd, relief, maturity)
        return {
            stress.BETA: np.where(np.isfinite(beta), beta, 1.0),
            stress.EAD: self.exposures.ead,
            stress.LOSS_ON_DEFAULT: self.exposures.loss_on_default,
            stress.MATURITY: maturity,
            stress.RELIEF: relief,
            stress.LEAST_CAPITAL: self.exposures.loss_on_default * least,
        }

    def firm_rows(self, blocks: Sequence[int] | np.ndarray) -> np.ndarray:
        """The batch's rows at each place of these blocks; any row past a block's end."""
        places = self.blocks[blocks, :1] + np.arange(stress.BLOCK)
        return self.rows[places.clip(max=len(self.rows) - 1)]
