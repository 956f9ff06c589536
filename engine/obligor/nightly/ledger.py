"""What the comparison of two nights needs of a part: its sums, and a short row for each firm."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypedDict

import numpy as np
import pyarrow as pa

from obligor.book.borrowers import Census
from obligor.book.fx import ead_unit
from obligor.book.keys import Keys
from obligor.book.passes import Pass, Rated
from obligor.errors import InputError
from obligor.models.scale import ALMOST_SURE
from obligor.nightly.records import Totals
from obligor.system.atomic import replacing, writing
from obligor_kernels.cpu.backend import HOST

# A row stands for a run of adjacent rows of one firm. `day`, `pd` and `place` are those of the row
# that speaks for the run's latest borrower, and `loss` is the expected loss of all its borrowers.
# Days count from 1970. A place is a row of the part, to which a partition adds the part << 32.
SCHEMA = pa.schema(
    {
        "firm_id": pa.string(),
        "day": pa.int32(),
        "pd": pa.float64(),
        "place": pa.int64(),
        "loss": pa.float64(),
    }
)
_NO_LEAD = np.iinfo(np.int64).min


class LedgerSums(TypedDict):
    census: list[float]
    ratings: list[int]  # on the scale with a grade for default
    has_firms: bool
    rows_without_firm: int
    ead_unit: tuple[str, float, str | None] | None  # its text, size and currency


class Ledger:
    """Is shown each rated batch of a pass."""

    def __init__(self, reading: Pass, writer: pa.RecordBatchFileWriter) -> None:
        self._reading, self._writer = reading, writer
        self._scale = reading.section.scoring.grading.with_default_grade()
        self._has_firms = bool(reading.columns.find("firm_id"))
        self._ratings = np.zeros(len(self._scale.grades) + 1, np.int64)
        self._censuses, self._rows_without_firm = [Census()], 0

    def add(self, rated: Rated) -> None:
        batch, borrowers, to_host = rated.batch, rated.borrowers, self._reading.backend.to_host
        assert borrowers is not None
        pd = np.minimum(to_host(rated.pd), ALMOST_SURE)
        if rated.evidence.in_default is not None:
            pd[to_host(rated.evidence.in_default)] = 1.0
        self._ratings += np.bincount(self._scale.codes(HOST, pd), minlength=len(self._ratings))
        self._censuses.append(borrowers.census())
        if self._has_firms and len(batch):
            keys, loss = Keys.of(self._reading.columns, batch), borrowers.expected_loss
            if len(loss) < len(batch):
                loss = np.bincount(borrowers.rows, loss, len(batch))
            self._rows_without_firm += int(keys.lengths[np.asarray(keys.names.is_null())].sum())
            self._writer.write_batch(runs(keys, pd, loss, rated.is_lead, batch.first_row))

    @property
    def sums(self) -> LedgerSums:
        unit = None if self._reading.section.has_tape else ead_unit(self._reading.columns)
        return {
            "census": list(Census.total(self._censuses)),
            "ratings": self._ratings.tolist(),
            "has_firms": self._has_firms,
            "rows_without_firm": self._rows_without_firm,
            "ead_unit": (unit.text, float(unit.size), unit.currency) if unit else None,
        }


@contextlib.contextmanager
def keeping_ledger(reading: Pass, file: Path) -> Iterator[Ledger]:
    with (
        replacing(file) as draft,
        writing(file),
        pa.OSFile(str(draft), "wb") as content,
        pa.ipc.new_file(content, SCHEMA) as writer,
    ):
        yield Ledger(reading, writer)


def read_ledger(file: Path, part: int) -> Iterator[pa.RecordBatch]:
    place = SCHEMA.get_field_index("place")
    with pa.OSFile(str(file)) as content:
        reader = pa.ipc.open_file(content)
        for rows in map(reader.get_batch, range(reader.num_record_batches)):
            yield rows.set_column(place, "place", pa.array(rows["place"].to_numpy() + (part << 32)))


def runs(
    keys: Keys,
    pd: np.ndarray,
    loss: np.ndarray,
    is_lead: np.ndarray | None = None,
    first_row: int = 0,
) -> pa.RecordBatch:
    """Return the rows of a ledger. A run with no firm, or with no lead row, is left out."""
    starts = np.cumsum(keys.lengths) - keys.lengths
    ranks = (keys.days.astype(np.int64) << 32) + np.arange(1, len(pd) + 1)
    highest = np.maximum.reduceat(
        ranks if is_lead is None else np.where(is_lead, ranks, _NO_LEAD), starts
    )
    latest = (highest & 0xFFFFFFFF) - 1
    figures = keys.days[latest], pd[latest], first_row + latest, np.add.reduceat(loss, starts)
    rows = pa.record_batch([keys.names, *figures], schema=SCHEMA)
    is_kept = (highest > _NO_LEAD) & np.asarray(keys.names.is_valid())
    return rows if is_kept.all() else rows.filter(is_kept)


def night_totals(parts: Sequence[LedgerSums], census: Census, incomplete: int) -> Totals:
    ratings = np.sum([part["ratings"] for part in parts], axis=0).tolist()
    return {
        "rows": sum(ratings),
        "ratings": ratings,
        "has_firms": all(part["has_firms"] for part in parts),
        "expected_loss": census.expected_loss,
        "exposure": census.exposure,
        "exposure_without_pd": census.exposure_without_pd,
        "exposure_in_default": census.exposure_in_default,
        "rows_without_ead_or_lgd": incomplete,
        "rows_without_firm": sum(part["rows_without_firm"] for part in parts),
    }


def check_one_unit(parts: Sequence[LedgerSums], has_rates: bool) -> None:
    units = [part["ead_unit"] for part in parts if part["ead_unit"]]
    if len({(size, None if has_rates else currency) for _, size, currency in units}) > 1:
        raise InputError(
            f"The inputs have ead in {' and '.join(sorted({text for text, *_ in units}))}. Give "
            "one unit for the night, as in --unit money=millions, or the currencies' rates with "
            "--fx."
        )
