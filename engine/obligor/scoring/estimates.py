"""A model's PDs for estimates from daily prices, each with the accounts that were known then."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.book.book import Book
from obligor.book.options import BookOptions
from obligor.book.outcomes import stepping_in
from obligor.book.overrides import OVERRIDE_RESULTS
from obligor.columns.options import ReadOptions
from obligor.columns.source import Source
from obligor.columns.units import MONEY
from obligor.columns.vocabulary import VOCABULARY
from obligor.market.as_of import Known
from obligor.market.outcomes import (
    Outcome,
    outcome_codes,
    outcome_columns,
)
from obligor.system.workers import Workers
from obligor.tables.batch import Coded, arrow_result
from obligor.tables.source import FrameSource
from obligor.tables.values.units import Measure, Unit
from obligor_kernels.backend import on_host

_ESTIMATED = ("market_cap", "equity_vol", "equity_return", "default_point", "risk_free_rate")


class Sheets:
    """The balance sheets, in the form in which a model reads them."""

    def __init__(self, source: Source, known: Known, firms: pa.Array, options: BookOptions) -> None:
        assert options.model
        self._known, self._firms, columns = known, firms, source.columns
        features, segment = options.model.features, options.model.segment_column
        amounts = [ours for ours, term in VOCABULARY.items() if term.measure is Measure.MONEY]
        names = dict.fromkeys(filter(None, [*amounts, *features.names, segment]))
        wanted = [name for name in names if name not in _ESTIMATED and columns.find(name)]
        batch, texts = source.whole(columns.ours_and(wanted)), {*features.categories, segment}
        self._columns = {
            name: (columns.texts if name in texts else columns.numbers)(batch, name)
            for name in wanted
        }

    def rows_for(self, estimates: pa.Table) -> np.ndarray:
        """Return the balance sheet that was known at each estimate, or -1."""
        firms = np.asarray(pc.index_in(estimates["firm_id"], self._firms))
        return self._known.rows_on(firms, estimates["date"].to_numpy().astype("M8[D]"))

    def beside(self, estimates: pa.Table) -> dict[str, pa.Array]:
        rows = self.rows_for(estimates)
        return {
            name: pa.array(values).take(pa.array(rows, mask=rows < 0))
            for name, values in self._columns.items()
        }


class RatedEstimates(NamedTuple):
    table: pa.Table
    results: dict[str, Any]
    outcomes: list[Outcome]
    description: str
    notes: list[str]


class EstimateRater:
    """A rater of estimates from prices. A firm that has none is rated by its accounts alone."""

    def __init__(
        self, options: BookOptions, sheets: Sheets | None, money: Unit | None, workers: Workers
    ) -> None:
        self.options = replace(options, model_only=True)
        self._sheets, self._workers = sheets, workers
        worth = money and f"{money.currency or ''} {float(money.size)}".strip()
        self._reading = ReadOptions(units={MONEY: worth} if worth else {})

    def rate(self, estimates: pa.Table, outcomes: list[Outcome]) -> RatedEstimates:
        """Rate a table of estimates. The first table sets the base rate's level for later ones."""
        has_pd = np.asarray(estimates["pd"].is_valid())
        is_rated = has_pd | (self._sheets.rows_for(estimates) >= 0) if self._sheets else has_pd
        book = Book.open(self._source(estimates.filter(is_rated)), self.options, self._workers)
        rated, of_model, findings = book.read_whole(
            lambda reading: (reading.whole(), reading.outcomes, reading.conclude())
        )
        self.options = replace(book.scoring, base_rate=None)
        assert rated.rating
        _, found, remarks = rated.rating
        results = {
            name: _spread(values, is_rated) for name, values in found.items() if _is_kept(name)
        }

        codes = outcome_codes(estimates["reason"], outcomes).astype(int)
        is_doubt = np.array([each.status == "ok" and bool(each.reason) for each in outcomes])
        has_models_pd = ~np.isnan(results["pd"])
        # A doubt about the prices outranks the model's remark, unless the model gives no PD.
        model_speaks = has_pd & ~(is_doubt[codes] & has_models_pd)
        codes[~has_pd & has_models_pd] += len(outcomes)
        outcomes = outcomes + stepping_in(outcomes, "so the PD is that of the accounts alone")
        codes[model_speaks] = on_host(remarks)[model_speaks[is_rated]].astype(int) + len(outcomes)
        outcomes = outcomes + of_model
        results |= outcome_columns(codes, outcomes)

        table = estimates.rename_columns({"pd": "merton_pd"}).drop_columns(["status", "reason"])
        for name, values in results.items():
            table = table.add_column(table.num_columns - 1, name, arrow_result(values))
        return RatedEstimates(table, results, outcomes, book.rater.description, findings.notes)

    def with_accounts(self, table: pa.Table) -> pa.Table:
        """Return rated estimates as a book, to which `score` gives the same PDs again."""
        columns = dict(zip(table.column_names, table.columns, strict=True))
        return pa.table(columns | self._inputs(table, table["merton_pd"].is_valid()))

    def _inputs(self, estimates: pa.Table, is_sound: pa.Array) -> dict[str, pa.Array]:
        """Return the market's figures where they are sound, and the accounts that were known."""
        market = ("market_cap", "equity_vol", "equity_return")
        columns = {name: pc.if_else(is_sound, estimates[name], None) for name in market}
        return columns | (self._sheets.beside(estimates) if self._sheets else {})

    def _source(self, estimates: pa.Table) -> Source:
        columns = {name: estimates[name] for name in ("firm_id", "date", *_ESTIMATED)}
        columns |= self._inputs(estimates, estimates["pd"].is_valid())
        source = FrameSource(pa.table(columns), self._reading, keep_index=False)
        source.label = source.columns.label = "The prices with their balance sheets"
        return source


def _is_kept(result: str) -> bool:
    return result.startswith("pd") or result in ("rating", *OVERRIDE_RESULTS)


def _spread(values: Any, among: np.ndarray) -> Any:
    """Return the values over all rows, with nothing for those that are not `among` the rated."""
    if isinstance(values, Coded):
        codes = np.full(len(among), list(values.labels).index(None))
        codes[among] = on_host(values.codes)
        return Coded(codes, values.labels)
    spread = np.full(len(among), np.nan)
    spread[among] = on_host(values)
    return spread
