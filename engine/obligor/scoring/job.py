"""Scoring one section of a book: in memory, or streamed to a file."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from obligor.book.loans import Loans
from obligor.book.passes import Pass, Rated
from obligor.columns.kept import kept_columns
from obligor.errors import InputError
from obligor.market.outcomes import IN_DEFAULT, SCORED
from obligor.scoring.summary import Summary, Tally
from obligor.system.progress import Progress
from obligor.system.threads import written_behind
from obligor.tables.batch import Batch, Results
from obligor.tables.sinks import open_sink
from obligor_kernels.backend import Array

OF_A_TAPE = ("loans", "ead", "lgd", IN_DEFAULT)


class ScoringJob:
    """A job that scores each row. With a tape, each row also gets the sums of its loans."""

    def __init__(self, reading: Pass, keep: Sequence[str] | None, strict: bool = False) -> None:
        self._reading, self._strict, self._backend = reading, strict, reading.backend
        results = [*reading.rater.result_names, *(OF_A_TAPE if reading.section.has_tape else ())]
        self._kept = kept_columns(reading.columns, keep, results + reading.rater.outdated_results)
        self._tally = Tally(reading.outcomes, reading.columns, self._backend)

    def score_whole(self) -> tuple[Any, list[str]]:
        """Return the rows with their results, and the notes."""
        rated = self._reading.whole()
        return rated.batch.extended(self._kept, self._results(rated)), self._conclude()

    def stream_to(
        self,
        output: Path,
        progress: Progress | None = None,
        observer: Callable[[Rated], None] = lambda rated: None,
    ) -> Summary:
        reading, backend, started = self._reading, self._backend, time.perf_counter()
        with open_sink(output, backend.table_threads) as sink, written_behind(sink) as write:
            passage = reading.passage(self._kept, output)
            for rated in reading.outputs(passage):
                self._tally.add(rated.batch, results := self._results(rated))
                for frame in passage.frames(rated.batch, results, backend):
                    write(frame)
                observer(rated)
                if progress:
                    progress(self._tally.rows, reading.source.progress)
            notes = self._conclude()
        seconds, rater = time.perf_counter() - started, reading.rater
        return Summary(
            input=reading.source.label,
            output=str(output),
            method=rater.description,
            default_point=rater.pricing.default_point if rater.pricing else None,
            device=backend.description,
            seconds=seconds,
            rows_per_second=self._tally.rows / seconds,
            notes=notes,
            caution=rater.caution,
            odds_factor=rater.model.odds_factor if rater.model else None,
            **self._tally.figures(),
        )

    def _conclude(self) -> list[str]:
        notes = self._reading.conclude().notes
        if renamed := [f"{old} as {new}" for old, new in self._kept.items() if old != new]:
            notes.append(f"The input has columns named like results: kept {', '.join(renamed)}.")
        return notes

    def _results(self, rated: Rated) -> Results:
        assert rated.rating
        results = rated.rating.results
        if self._reading.section.has_tape and rated.borrowers is not None:
            sums = _sums_by_row(rated.borrowers.loans, len(rated.batch))
            results |= {name: self._backend.asarray(v, v.dtype) for name, v in sums.items()}
            results[IN_DEFAULT] = rated.evidence.in_default
        if self._strict:
            self._refuse_unscored(rated.batch, rated.rating.codes)
        return results

    def _refuse_unscored(self, batch: Batch, codes: Array) -> None:
        outcomes, codes = self._reading.outcomes, self._backend.to_host(codes)
        unscored = np.array([outcome.status not in SCORED for outcome in outcomes])[codes]
        if unscored.any():
            row = int(unscored.argmax())
            [place] = self._tally.describe(batch, [row])
            firm = f" ({place['firm_id']})" if place.get("firm_id") else ""
            raise InputError(
                f"Row {place['row']:,}{firm} cannot be scored: {outcomes[codes[row]].reason}. "
                "Correct it, or leave out --strict to give such rows a status."
            )


def _sums_by_row(loans: Loans, rows: int) -> dict[str, np.ndarray]:
    count, ead, loss = (
        np.bincount(loans.firm, each, rows)
        for each in (None, loans.exposure, loans.loss_on_default)
    )
    lgd = np.minimum(loss / np.where(ead > 0, ead, 1.0), 1.0)
    return {"loans": count, "ead": ead.astype(float), "lgd": lgd}
