"""What became of a row, in words: its `status` and its `reason`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.columns.conventions import IN_DEFAULT as IN_DEFAULT
from obligor.columns.screen import Screen
from obligor.tables.batch import Coded
from obligor_kernels.backend import Array, Backend
from obligor_kernels.formulas import merton
from obligor_kernels.formulas.merton import Firm

SCORED = ("ok", "no_debt", IN_DEFAULT)

_POSITIVE = "a finite number above zero"
_NOT_NEGATIVE = "a finite number, zero or more"
_REQUIREMENTS = Firm(
    equity=_POSITIVE,
    equity_vol=_POSITIVE,
    short_debt=_NOT_NEGATIVE,
    long_debt=_NOT_NEGATIVE,
    rate="a finite number",
    horizon=_POSITIVE,
    dividend_yield=_NOT_NEGATIVE,
    drift="a finite number",
)


class Outcome(NamedTuple):
    status: str
    reason: str | None = None


def merton_outcomes(names: Firm) -> list[Outcome]:
    """Return the outcome of each kernel code, worded with the user's `names` for the inputs."""
    outcomes = {
        merton.OK: Outcome("ok"),
        merton.OK_WITHOUT_DRIFT: Outcome("ok", f"{names.drift} is empty, so the drift is the rate"),
        merton.NO_DEBT: Outcome("no_debt", "the default point is zero"),
        merton.NOT_CONVERGED: Outcome(
            "not_converged", f"{names.equity}, {names.equity_vol} and debt are too extreme to solve"
        ),
    }
    for position, (name, requirement) in enumerate(zip(names, _REQUIREMENTS, strict=True)):
        outcomes[merton.MISSING + position] = Outcome("missing_input", f"{name} is empty")
        outcomes[merton.INVALID + position] = Outcome(
            "invalid_input", f"{name} must be {requirement}"
        )
    return [outcomes[code] for code in range(merton.OUTCOMES)]


def outcome_columns(codes: Array, outcomes: Sequence[Outcome]) -> dict[str, Coded]:
    statuses, reasons = zip(*outcomes, strict=True)
    return {"status": Coded(codes, statuses), "reason": Coded(codes, reasons)}


def outcome_codes(reasons: pa.Array, outcomes: Sequence[Outcome]) -> np.ndarray:
    known = pa.array([outcome.reason for outcome in outcomes])
    return np.array(pc.index_in(reasons, known, skip_nulls=False))


def doubt_outcomes(screen: Screen) -> list[Outcome]:
    return [Outcome("ok", reason) for reason in screen.reasons]


def with_doubts(
    codes: Array, outcomes: Sequence[Outcome], doubts: Array | None, backend: Backend
) -> Array:
    """Return codes that index `outcomes` followed by `doubt_outcomes`.

    On a row whose status is ok, a doubt replaces any other remark.
    """
    if doubts is None:
        return codes

    def outranked(codes: Array, doubts: Array, is_ok: Array) -> Array:
        return np.where(np.take(is_ok, codes) & (doubts >= 0), doubts + len(outcomes), codes)

    is_ok = backend.asarray([outcome.status == "ok" for outcome in outcomes], bool)
    return backend.fused(outranked, codes, doubts, is_ok)
