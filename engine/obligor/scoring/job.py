"""Scoring one input: in memory, or streamed to a file."""

import contextlib
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from obligor.book.rater import BookRater, Rated
from obligor.columns.columns import Columns
from obligor.columns.plausibility import Screen
from obligor.columns.source import Source
from obligor.errors import InputError
from obligor.market.outcomes import IN_DEFAULT, SCORED, doubt_outcomes, outcome_columns, with_doubts
from obligor.scoring.summary import Summary, Tally
from obligor.system.progress import Progress
from obligor.system.threads import for_one_stage, in_order, run_overlapped
from obligor.tables.batch import Batch, Results, downloaded
from obligor.tables.options import name_list
from obligor.tables.sinks import open_sink
from obligor_kernels.backend import Array


class ScoringJob:
    def __init__(
        self,
        source: Source,
        rater: BookRater,
        keep: Sequence[str] | None,
        strict: bool,
        beside: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        """`beside` has further results for all rows. Its `in_default` counts as the input's."""
        self._source, self._rater, self._strict = source, rater, strict
        self._beside = beside or {}
        self._backend = rater.backend
        self._kept = kept_columns(source.columns, keep, [*rater.result_names, *self._beside])
        self._start()

    @property
    def notes(self) -> list[str]:
        notes = self._source.notes + self._conclusions
        if renamed := [f"{old} as {new}" for old, new in self._kept.items() if old != new]:
            notes.append(f"The input has columns named like results: kept {', '.join(renamed)}.")
        return notes

    def score_whole(self) -> Any:
        batch = self._source.whole()
        frame = batch.extended(self._kept, self._record(*self._rate((0, batch))))
        self._conclude()
        return frame

    def _conclude(self) -> None:
        doubts = self._screen.conclude()
        self._conclusions = self._rater.conclude() + doubts

    def _rate(self, numbered: tuple[int, Batch]) -> tuple[Batch, Rated]:
        start, batch = numbered
        beside = {name: values[start : start + len(batch)] for name, values in self._beside.items()}
        rated = self._rater.rate(batch, beside.get(IN_DEFAULT))
        rated.results.update({k: self._backend.asarray(v, v.dtype) for k, v in beside.items()})
        if beside:
            rated.results[IN_DEFAULT] = rated.codes == len(self._rater.outcomes) - 1
        return batch, rated

    def _record(self, batch: Batch, rated: Rated) -> Results:
        """What depends on the batches before."""
        results, codes = rated
        codes = with_doubts(codes, self._rater.outcomes, self._screen.check(batch), self._backend)
        results |= outcome_columns(codes, self._outcomes)
        if self._strict:
            self._refuse_unscored(batch, codes)
        self._tally.add(batch, results)
        return results

    def stream_to(self, output: Path, progress: Progress | None) -> Summary:
        def record(rated: tuple[Batch, Rated]) -> Any:
            batch, results = rated[0], self._record(*rated)
            results = results if batch.is_on_device else downloaded(results, self._backend)
            frame = batch.extended_for_file(self._kept, results)
            if progress:
                progress(self._tally.rows, self._source.progress)
            return frame

        def attempt() -> None:
            self._start()
            backend, batches = self._backend, self._source.stream(self._backend)
            threads = for_one_stage(backend.threads) if self._rater.row_by_row else 1
            with open_sink(output, backend.table_threads) as write, contextlib.closing(batches):
                rated = in_order(self._rate, _numbered(batches), threads)
                run_overlapped(rated, record, write, self._source.interrupt)
                self._conclude()

        started = time.perf_counter()
        self._source.with_retries(attempt)
        seconds = time.perf_counter() - started
        return Summary(
            input=self._source.label,
            output=str(output),
            method=self._rater.description,
            default_point=self._rater.default_point,
            device=self._backend.description,
            seconds=seconds,
            rows_per_second=self._tally.rows / seconds,
            notes=self.notes,
            caution=self._rater.caution,
            odds_factor=self._rater.model.odds_factor if self._rater.model else None,
            **self._tally.figures(),
        )

    def _start(self) -> None:
        self._screen, self._conclusions = Screen(self._source.columns, self._backend), list[str]()
        self._outcomes = self._rater.outcomes + doubt_outcomes(self._screen)
        self._tally = Tally(self._outcomes, self._source.columns, self._backend)

    def _refuse_unscored(self, batch: Batch, codes: Array) -> None:
        outcomes, codes = self._outcomes, self._backend.to_host(codes)
        unscored = np.array([outcome.status not in SCORED for outcome in outcomes])[codes]
        if unscored.any():
            row = int(unscored.argmax())
            [place] = self._tally.describe(batch, [row])
            firm = f" ({place['firm_id']})" if place.get("firm_id") else ""
            raise InputError(
                f"Row {place['row']:,}{firm} cannot be scored: {outcomes[codes[row]].reason}. "
                "Correct it, or leave out --strict to give such rows a status."
            )


def _numbered(batches: Iterator[Batch]) -> Iterator[tuple[int, Batch]]:
    start = 0
    for batch in batches:
        yield start, batch
        start += len(batch)


def kept_columns(
    columns: Columns, keep: Sequence[str] | None, results: Collection[str]
) -> dict[str, str]:
    """The input's columns that go to the output, each with its name there.

    One that is named like a result, such as last year's `pd`, becomes `input_pd`.
    """
    if keep is None:
        names = columns.names
    else:
        wanted = [name for name in name_list(keep) if name not in results or name in columns.names]
        names = [n if n in columns.names else columns.require(n, "--keep") for n in wanted]
    kept = {name: name for name in names}
    for name in kept.keys() & set(results):
        while kept[name] in results or kept[name] in names:
            kept[name] = f"input_{kept[name]}"
    return kept
