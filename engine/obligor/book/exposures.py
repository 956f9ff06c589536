"""Each firm's exposure, its loss on default, and its sector."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from obligor.book.fx import Rates, conversion
from obligor.columns.columns import Columns
from obligor.errors import InputError
from obligor.tables.batch import Batch
from obligor.words import counted

USUAL_LGD = 0.45  # Basel's, for a senior unsecured claim
NO_SECTOR = "(none)"


@dataclass(frozen=True)
class LoanTerms:
    """What the user says of the loans, and what is to be read of them."""

    lgd: float | None = None
    fx: Rates | None = None
    as_of: str | None = None  # from which maturity dates count; else each row's date
    discount_rate: float | None = None
    with_maturity: bool = True
    with_lifetime: bool = False
    with_names: bool = False

    def __post_init__(self) -> None:
        if self.lgd is not None and not 0 <= self.lgd <= 1:
            raise InputError(f"--lgd must be a fraction from 0 to 1, not {self.lgd}.")
        if self.discount_rate is not None and not -0.1 < self.discount_rate < 1:
            raise InputError(
                f"--discount-rate is an annual fraction (0.05 for 5%), not {self.discount_rate}."
            )


class Sectors(NamedTuple):
    codes: np.ndarray  # for each row, a position in `names`
    names: list[str]


def read_ead_and_lgd(
    columns: Columns, batch: Batch, terms: LoanTerms, rows_before: int, counts: Counter[str]
) -> tuple[np.ndarray, np.ndarray]:
    """In the currency of the report. `counts` gets the rows of each currency."""
    ead = bounded(columns, batch, "ead", 1.0, np.inf, rows_before)
    if np.any((factor := conversion(columns, batch, terms.fx, rows_before, counts)) != 1):
        ead = ead * factor
    if terms.lgd is not None:
        return ead, np.full(len(batch), float(terms.lgd))
    return ead, bounded(columns, batch, "lgd", USUAL_LGD, 1, rows_before)


def read_sectors(columns: Columns, batch: Batch, is_whole: bool) -> Sectors:
    """Only the whole input can tell which of two spellings is the usual one."""
    if not (columns.find("sector") and len(batch)):
        return Sectors(np.zeros(len(batch), np.int64), [NO_SECTOR])
    names = columns.groups(batch, "sector") if is_whole else columns.texts(batch, "sector")
    encoded = pc.dictionary_encode(names.fill_null(NO_SECTOR))
    return Sectors(np.asarray(encoded.indices), encoded.dictionary.to_pylist())


def assumption_notes(columns: Columns, lgd: float | None) -> list[str]:
    notes = []
    if not columns.find("ead"):
        notes.append("There is no ead column, so each row counts with an exposure of 1.")
    if lgd is None and not columns.find("lgd"):
        notes.append(f"There is no lgd column, so LGD is {USUAL_LGD:.0%}. Set another with --lgd.")
    return notes


def check_some_exposure(label: str, rows: int, with_pd: int, incomplete: int) -> None:
    if not with_pd:
        raise InputError(f"No row of {label} has a PD. obligor score says why, or gives it one.")
    if incomplete == rows:
        raise InputError(
            f"No row of {label} has both ead and lgd. Fill them in, or give one LGD with --lgd."
        )


def gap_notes(without_pd: int, their_exposure: float, incomplete: int) -> list[str]:
    """What the totals leave out."""
    notes = []
    if without_pd:
        firms = counted(without_pd, "firm")
        notes.append(
            f"No PD for {firms} with an exposure of {their_exposure:,.2f}, which the totals leave "
            "out."
        )
    if incomplete:
        notes.append(
            f"No ead or no lgd for {counted(incomplete, 'row')}, so no loss is counted there."
        )
    return notes


def bounded(
    columns: Columns, batch: Batch, ours: str, default: float, most: float, rows_before: int = 0
) -> np.ndarray:
    """A column that must lie from 0 to `most` where it is not empty; `default` if it is absent."""
    if not columns.find(ours):
        return np.full(len(batch), default)
    values = columns.numbers(batch, ours)
    if np.fmin.reduce(values, initial=0) >= 0 and np.fmax.reduce(values, initial=0) < most:
        return values
    values = np.where(np.isinf(values), np.nan, values)  # a stray word costs its row only
    if len(wrong := np.flatnonzero((values < 0) | (values > most))):
        name, value = columns.require(ours), values[wrong[0]]
        allowed = "a fraction from 0 to 1" if most == 1 else "zero or more"
        remedy = "Correct it"
        if value > most:
            remedy += f"; or, if these are percentages, add --percent '{name}'"
        raise InputError(
            f"{name} in row {rows_before + wrong[0] + 1:,} of {columns.label} is {value:g}, and "
            f"must be {allowed}. {remedy}."
        )
    return values
