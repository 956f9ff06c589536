"""What a scoring run did, gathered batch by batch in constant memory."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NotRequired, TypedDict

import numpy as np
import pyarrow as pa

from obligor.columns.choices import ColumnChoices
from obligor.columns.columns import Columns
from obligor.market.outcomes import IN_DEFAULT, SCORED, Outcome, outcome_codes, outcome_columns
from obligor.tables.batch import ArrowBatch, Batch, Results
from obligor.tables.values.names import as_name
from obligor_kernels.backend import Array, Backend
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.tally import Question, take_census

BAND_EDGES = (0.0, 0.0001, 0.001, 0.01, 0.05, 0.2, 1.0)
RISKIEST = 5
_PD_COLUMN = re.compile(r"pd(_\d+y)?")


class Reason(TypedDict):
    status: str
    reason: str
    rows: int


class Band(TypedDict):
    low: float
    high: float
    rows: int


class RiskyRow(TypedDict):
    row: int
    pd: float
    firm_id: NotRequired[str | None]
    date: NotRequired[str | None]


@dataclass
class Summary:
    """What `score` or `calibrate` wrote to a file.

    Attributes:
        input: Its name.
        output: Its name.
        method: How the PDs were made, in words.
        default_point: How that was made, in words; None if no PD is the market's.
        device: What did the work.
        rows: How many there are.
        scored: How many have a PD.
        not_scored: How many have none.
        statuses: The rows of each status.
        reasons: Each `status` and `reason`, with its `rows`.
        mean_pd: Of the scored rows. This, the bands and the riskiest leave out firms in default.
        pd_bands: The `rows` with a PD from `low` to `high`.
        pd_sources: With a model, the rows whose PD came from each source.
        ratings: With a scale, the rows of each grade.
        riskiest: The `row` and `pd` of the five riskiest, with `firm_id` and `date` if known.
        seconds: The time taken.
        rows_per_second: The speed.
        notes: What was left out, assumed or doubtful.
        caution: What Merton's PDs are and are not, if the rows have any.
        odds_factor: With a model, what its odds were multiplied by.
        mean_pds: With further horizons, the mean of each column of PDs.

    Examples:
        >>> summary = obligor.score("obligor-demo/book.csv", "pd.parquet")
        >>> summary.reasons[0]["reason"]
        'market_cap is empty'
    """

    input: str
    output: str | None
    method: str
    default_point: str | None
    device: str
    rows: int
    scored: int
    not_scored: int
    statuses: dict[str, int]
    reasons: list[Reason]
    mean_pd: float | None
    pd_bands: list[Band]
    pd_sources: dict[str, int]
    ratings: dict[str, int]
    riskiest: list[RiskyRow]
    seconds: float
    rows_per_second: float
    notes: list[str] = field(default_factory=list)
    caution: str | None = None
    odds_factor: float | None = None
    mean_pds: dict[str, float] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return asdict(self)


class Tally:
    """Running counts over the batches. The work is done where the arrays are."""

    def __init__(self, outcomes: Sequence[Outcome], columns: Columns, backend: Backend) -> None:
        self._outcomes, self._backend = outcomes, backend
        when = columns.find("date") or columns.find("year")
        labels = {"firm_id": columns.find("firm_id"), "date": when}
        self._labels = {key: name for key, name in labels.items() if name}
        self._counts = np.zeros(len(outcomes), np.int64)
        self._at_least = np.zeros(len(BAND_EDGES), np.int64)
        self._labelled: dict[str, Counter[str]] = {"pd_source": Counter(), "rating": Counter()}
        self._pd_sums: dict[str, float] = {}
        self._riskiest: list[dict[str, Any]] = []
        self.rows = 0

    def add(self, batch: Batch, results: Results) -> None:
        if not len(batch):
            return
        coded = {name: results[name] for name in ("status", *self._labelled) if name in results}
        names = ["pd", *(name for name in results if name != "pd" and _PD_COLUMN.fullmatch(name))]
        bar = self._riskiest[-1]["pd"] if len(self._riskiest) == RISKIEST else -1.0
        census = take_census(
            self._backend,
            [column.codes for column in coded.values()],
            self._backend.fused(
                self._performing, [results[n] for n in names], coded["status"].codes
            ),
            Question([len(c.labels) for c in coded.values()], BAND_EDGES[:-1], RISKIEST, bar),
        )
        self._counts += census.counts[0]
        for name, counts in list(zip(coded, census.counts, strict=True))[1:]:
            pairs = zip(coded[name].labels, counts.tolist(), strict=True)
            self._labelled[name].update({label: rows for label, rows in pairs if label})
        self._at_least[:-1] += census.at_least
        for name, total in zip(names, census.sums.tolist(), strict=True):
            self._pd_sums[name] = self._pd_sums.get(name, 0.0) + total
        if len(census.rows):
            firms = zip(
                self.describe(batch, census.rows.tolist()), census.pds.tolist(), strict=True
            )
            self._riskiest += [firm | {"pd": pd} for firm, pd in firms]
            self._riskiest = sorted(self._riskiest, key=lambda firm: -firm["pd"])[:RISKIEST]
        self.rows += len(batch)

    def _performing(self, pds: list[Array], codes: Array) -> list[Array]:
        if Outcome(IN_DEFAULT) not in self._outcomes:
            return pds
        in_default = codes == self._outcomes.index(Outcome(IN_DEFAULT))
        return [np.where(in_default, np.nan, pd) for pd in pds]

    def describe(self, batch: Batch, rows: list[int]) -> list[dict[str, Any]]:
        """Return the row numbers and labels of these rows of the batch that is added next."""
        cells = {key: batch.cells(name, rows) for key, name in self._labels.items()}
        return [
            {"row": self.rows + row + 1}
            | {key: as_name(values[k]) for key, values in cells.items()}
            for k, row in enumerate(rows)
        ]

    def figures(self) -> dict[str, Any]:
        """Return the fields of `Summary` that come from the rows."""
        counted = [(o, int(n)) for o, n in zip(self._outcomes, self._counts, strict=True) if n]
        statuses: dict[str, int] = {}
        for outcome, rows in counted:
            statuses[outcome.status] = statuses.get(outcome.status, 0) + rows
        scored = sum(statuses.get(status, 0) for status in SCORED)
        bands = zip(itertools.pairwise(BAND_EDGES), -np.diff(self._at_least), strict=True)
        performing = scored - statuses.get(IN_DEFAULT, 0)
        means = {name: total / performing for name, total in self._pd_sums.items() if performing}
        return {
            "rows": self.rows,
            "scored": scored,
            "not_scored": self.rows - scored,
            "statuses": statuses,
            "reasons": [
                {**outcome._asdict(), "rows": rows}
                for outcome, rows in sorted(counted, key=lambda pair: -pair[1])
                if outcome.reason
            ],
            "mean_pd": means.get("pd"),
            "mean_pds": means if len(means) > 1 else {},
            "pd_bands": [{"low": low, "high": high, "rows": int(n)} for (low, high), n in bands],
            "pd_sources": dict(self._labelled["pd_source"]),
            "ratings": dict(self._labelled["rating"]),
            "riskiest": self._riskiest,
        }


def figures_of(
    table: pa.Table, outcomes: list[Outcome], results: Results | None = None
) -> dict[str, Any]:
    """Return `Tally.figures` for a table that already has its results."""
    batch = ArrowBatch(table)
    if results is None:
        codes = outcome_codes(table["reason"], outcomes)
        results = {"pd": batch.numbers("pd")} | outcome_columns(codes, outcomes)
    tally = Tally(outcomes, Columns(batch.names, ColumnChoices(), ""), HOST)
    tally.add(batch, results)
    return tally.figures()
