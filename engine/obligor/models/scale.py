"""Rating scales: a grade, and perhaps a risk premium, for every PD."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from obligor.columns.options import ReadOptions
from obligor.errors import InputError
from obligor.tables.batch import Coded
from obligor.tables.opening import open_source
from obligor_kernels.backend import Array, Backend

MOST_GRADES = 60
FIRST_BAND = 4  # the safest grade has no floor, and is taken to span this factor
ALMOST_SURE = math.nextafter(1.0, 0.0)

# Härdle, Moro and Schäfer (2004): lowest and highest one-year PD, and risk premium, in percent.
_PUBLISHED = {
    "AAA": (0.01, 0.01, 0.75),
    "AA": (0.02, 0.04, 1.00),
    "A+": (0.05, 0.05, 1.50),
    "A": (0.08, 0.08, 1.80),
    "A-": (0.11, 0.11, 2.00),
    "BBB": (0.15, 0.40, 2.25),
    "BB": (0.65, 1.95, 3.50),
    "B+": (3.20, 3.20, 4.75),
    "B": (7.00, 7.00, 6.50),
    "B-": (13.0, 13.0, 8.00),
    "CCC": (13.0, 100.0, 10.00),
}

NOTCHES: tuple[str, ...] = (
    "AAA",
    "AA+",
    "AA",
    "AA-",
    "A+",
    "A",
    "A-",
    "BBB+",
    "BBB",
    "BBB-",
    "BB+",
    "BB",
    "BB-",
)
NOTCHES += ("B+", "B", "B-", "CCC")
# Standard & Poor's mean one-year default rates of 1981-2016, in percent. No AAA firm defaulted, so
# that grade continues the step from A to AA.
AGENCY_PERCENTS = {"AAA": 0.02 / 3, "AA": 0.02, "A": 0.06, "BBB": 0.18, "BB": 0.72, "B": 3.76}
AGENCY_PERCENTS["CCC"] = 26.78
CCC_PERCENT = 20.8  # Standard & Poor's, 1981-2000; the published scale only says "above 13"


@dataclass(frozen=True)
class Scale:
    grades: Sequence[str]  # from the safest
    ceilings: np.ndarray  # the highest PD of each grade; the last is 1
    premia: np.ndarray | None = None

    def codes(self, backend: Backend, pd: Array) -> Array:
        """Return the position of each PD's grade. NaN gives one past the last grade."""
        return backend.fused(self._codes, pd)

    def _codes(self, pd: Array) -> Array:
        codes = np.isnan(pd).astype(np.uint8) * np.uint8(len(self.grades))
        # Quicker than a binary search, whose branches mispredict.
        for ceiling in self.ceilings.tolist():
            codes += pd > ceiling
        return codes

    def ratings(self, backend: Backend, pd: Array, in_default: Array | None = None) -> Coded:
        return self.labelled(self.codes(backend, pd), in_default)

    def labelled(self, codes: Array, in_default: Array | None) -> Coded:
        labels = [*self.grades, None]
        if in_default is None:
            return Coded(codes, labels)
        codes[in_default] = len(labels)
        return Coded(codes, [*labels, self.default_grade])

    @property
    def middles(self) -> np.ndarray:
        """Return the geometric middle of each grade's band of PDs."""
        tops = self.ceilings
        bottoms = np.append(tops[0] / FIRST_BAND, tops[:-1])
        return np.sqrt(np.where(bottoms > 0, bottoms, tops / FIRST_BAND) * tops)

    @property
    def default_grade(self) -> str:
        return "D (in default)" if "D" in self.grades else "D"

    @property
    def has_default_grade(self) -> bool:
        return ALMOST_SURE in self.ceilings

    def with_default_grade(self) -> "Scale":
        """Return the scale with a grade of default added, which only a PD of exactly 1 gets."""
        ceilings = np.r_[self.ceilings[:-1], ALMOST_SURE, 1.0]
        return Scale([*self.grades, self.default_grade], ceilings)


def master_scale() -> Scale:
    """Return the published scale, with each gap between grades split at its geometric middle."""
    neighbours = itertools.pairwise(_PUBLISHED.values())
    ceilings = [math.sqrt(safer[1] * riskier[0]) / 100 for safer, riskier in neighbours]
    premia = [grade[2] / 100 for grade in _PUBLISHED.values()]
    return Scale(list(_PUBLISHED), np.array([*ceilings, 1.0]), np.array(premia))


def agency_scale() -> Scale:
    """Return letter grades, each of which takes the PDs nearest to the agencies' default rate."""
    rates = np.array(list(AGENCY_PERCENTS.values())) / 100
    return Scale(list(AGENCY_PERCENTS), np.append(np.sqrt(rates[1:] * rates[:-1]), 1.0))


NAMED_SCALES = {"master": master_scale, "agency": agency_scale}


def is_named_scale(source: Any) -> bool:
    return isinstance(source, str) and source in NAMED_SCALES


def by_name(scale: Scale) -> str | Scale:
    """Return the name of a built-in scale, whose grades have published PDs, or else the scale."""
    for name, make in NAMED_SCALES.items():
        if list(scale.grades) == make().grades and np.allclose(scale.ceilings, make().ceilings):
            return name
    return scale


def notch_pds() -> np.ndarray:
    """Return the PD of each of `NOTCHES`. A published range of PDs spans three notches."""
    *ranges, _ = _PUBLISHED.values()
    percents = (np.geomspace(low, high, 1 if low == high else 3) for low, high, _ in ranges)
    return np.r_[*percents, CCC_PERCENT] / 100


def read_scale(source: Any, options: ReadOptions) -> Scale:
    """Return a named scale, or that of a table with `rating`, `max_pd` and perhaps `premium`."""
    return NAMED_SCALES[source]() if is_named_scale(source) else _read_table(source, options)[0]


def read_grade_pds(source: Any, options: ReadOptions) -> dict[str, float]:
    """Return each grade's PD: that of the table's column `pd`, or else the middle of its band."""
    if isinstance(source, Scale):
        return dict(zip(source.grades, source.middles.tolist(), strict=True))
    scale, given = _read_table(source, options)
    tops, pds = scale.ceilings, np.where(np.isnan(given), scale.middles, given)
    if len(wrong := np.flatnonzero((pds < np.append(0, tops[:-1])) | (pds > tops))):
        raise InputError(
            f"The scale gives grade {scale.grades[wrong[0]]} a pd of {pds[wrong[0]]:g}, which lies "
            "outside that grade. Give a fraction between its max_pd and that of the grade before."
        )
    return dict(zip(scale.grades, pds.tolist(), strict=True))


def _read_table(source: Any, options: ReadOptions) -> tuple[Scale, np.ndarray]:
    """Return the scale, and the PD that the table gives each grade, or NaN."""
    table = open_source(source, options.for_side("scale"))
    columns, rows = table.columns, table.whole()
    rating = "grade" if columns.find("grade") and not columns.find("rating") else "rating"
    if absent := [name for name in (rating, "max_pd") if not columns.find(name)]:
        raise InputError(
            f"{table.label} has no column {absent[0]}. A scale has a row for each grade, with "
            "the columns rating, max_pd and, if you like, premium."
        )
    grades, ceilings = columns.texts(rows, rating).to_pylist(), columns.numbers(rows, "max_pd")
    order = np.argsort(ceilings)
    if not (
        0 < len(grades) <= MOST_GRADES and None not in grades and len(set(grades)) == len(grades)
    ):
        raise InputError(
            f"{table.label} must have 1 to {MOST_GRADES} grades, each with its own name."
        )
    if not (ceilings.min() >= 0 and ceilings.max() == 1 and len(set(ceilings)) == len(grades)):
        raise InputError(
            f"Each max_pd in {table.label} must be a different fraction (0.02 or 2%), and the "
            "highest must be 1, so that every PD has a grade."
        )
    premia = columns.numbers(rows, "premium")[order] if columns.find("premium") else None
    if premia is not None and not (abs(premia) <= 1).all():
        raise InputError(f"Each premium in {table.label} must be a fraction (0.02 or 2%).")
    pds = columns.numbers(rows, "pd") if columns.find("pd") else np.full(len(order), np.nan)
    return Scale([grades[k] for k in order], ceilings[order], premia), pds[order]
