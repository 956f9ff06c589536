"""Summarising the moves of all firms as a manifest's loss walk and its largest moves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from obligor.nightly.causes import CAUSES, GROUPS, Tracer
from obligor.nightly.comparison import Compared
from obligor.nightly.ledger import whole_loss
from obligor.nightly.moves import CHANGES, LOSS_SOURCES, largest
from obligor.nightly.records import FirmByFirm, Move
from obligor.nightly.walk import MODEL, OVERRIDES, STEPS, UNTRACED, WITHOUT_FIRM

TRACED_FIRMS, MOST_ROWS_TRACED = 100_000, 2_000_000  # a larger night traces its largest moves only
BY_CAUSE = (*(f"PD: {group}" for group in GROUPS), MODEL)  # the steps that stand for `CAUSES`
_AT = STEPS.index(UNTRACED)
WALK = (*STEPS[:_AT], *BY_CAUSE[:-1], UNTRACED, OVERRIDES, MODEL, *STEPS[_AT + 2 :])
_OF_A_MOVE = (
    "firm_id",
    "change",
    "pd_before",
    "pd",
    "rating_before",
    "rating",
    "expected_loss_change",
)


def firm_by_firm(compared: Compared, tracer: Tracer | None) -> FirmByFirm:
    """Return the firm-by-firm figures of two nights, or nothing unless both have firms.

    Without a `tracer`, no move in PD is traced to its causes.
    """
    moves = compared.moves
    if not (moves and compared.before):
        return {}
    movers = moves.movers
    causes = _causes(movers, tracer)
    own_steps = _with_causes(movers, causes)
    steps = dict.fromkeys(WALK, 0.0) | dict(zip(STEPS, moves.steps.tolist(), strict=True))
    traced = {name: float(own_steps[name].sum()) for name in BY_CAUSE}
    steps |= traced | {UNTRACED: steps[UNTRACED] - sum(traced.values())}
    losses = whole_loss(compared.tonight), whole_loss(compared.before)
    if any(night.get("rows_without_firm") for night in (compared.tonight, compared.before)):
        steps[WITHOUT_FIRM] = losses[0] - losses[1] - sum(steps.values())
    if abs(steps[UNTRACED]) < 1e-12 * max(losses):  # only rounding error is left
        steps[UNTRACED] = 0.0

    def listed(column: str) -> list[Move]:
        rows = largest(movers, column)
        return [
            _move(mover, causes[row], {name: float(each[row]) for name, each in own_steps.items()})
            for row, mover in zip(rows, movers.take(rows).to_pylist(), strict=True)
        ]

    return {
        "changes": dict(zip(CHANGES, moves.changes.tolist(), strict=True)),
        "migration": moves.migration.tolist(),
        "expected_loss_change_from": dict(
            zip(LOSS_SOURCES, moves.loss_changes.tolist(), strict=True)
        ),
        "loss_walk": steps,
        "largest_moves": listed("pd_move"),
        "largest_loss_moves": listed("expected_loss_change"),
    }


def _causes(movers: pa.Table, tracer: Tracer | None) -> np.ndarray:
    """Return the share of each of `CAUSES` in each firm's move in PD, with a row per firm.

    A row is NaN unless the firm had the model's PD on both nights and its move could be traced.
    """
    pd, before, is_overridden = (movers[n].to_numpy() for n in ("pd", "pd_before", "is_overridden"))
    by_model = (pd < 1) & (before < 1) & ~is_overridden
    causes = np.full((len(movers), len(CAUSES)), np.nan)
    causes[by_model & (pd == before)] = 0.0
    # The causes come from a firm's latest row, so they cannot explain a loss that sums several
    # dates.
    step = (pd - before) * movers["at_stake"].to_numpy()
    is_of_use = np.isclose(step, movers[UNTRACED].to_numpy(), rtol=1e-6, atol=0)
    is_of_use[largest(movers, "pd_move")] = True
    if tracer and (to_trace := by_model & (pd != before) & is_of_use).any():
        causes[to_trace] = tracer.causes(movers.filter(to_trace))
    return causes


def _with_causes(movers: pa.Table, causes: np.ndarray) -> dict[str, np.ndarray]:
    """Return each firm's steps of the walk, with the PD's step split by cause where possible."""
    steps = {name: movers[name].to_numpy() for name in STEPS}
    amounts = causes * movers["at_stake"].to_numpy()[:, None]
    gap = abs(amounts.sum(axis=1) - steps[UNTRACED])
    is_traced = (gap <= 1e-6 * abs(amounts).sum(axis=1)) & (steps[UNTRACED] != 0)
    amounts = np.where(is_traced[:, None], amounts, 0.0)
    # The largest cause takes what rounding has left, so that the steps still add up.
    main = np.arange(len(amounts)), abs(amounts).argmax(axis=1)
    amounts[main] += np.where(is_traced, steps[UNTRACED] - amounts.sum(axis=1), 0.0)
    steps[UNTRACED] = np.where(is_traced, 0.0, steps[UNTRACED])
    steps |= dict(zip(BY_CAUSE, amounts.T, strict=True))
    return {name: steps[name] for name in WALK}


def _move(mover: Mapping[str, Any], causes: np.ndarray, steps: Mapping[str, float]) -> Move:
    found: dict[str, float] | None = None
    if mover["pd_move"] is not None:
        size = mover["pd"] - mover["pd_before"]
        if 1 in (mover["pd"], mover["pd_before"]):
            found = {"default": size}
        elif mover["is_overridden"]:
            found = {"override": size}
        elif not np.isnan(causes).any():
            shares = zip(CAUSES, causes.tolist(), strict=True)
            found = {name: share for name, share in shares if abs(share) > 1e-6 * abs(size)}
    move: Any = {name: mover[name] for name in _OF_A_MOVE}
    move["cause"] = max(found, key=lambda name: abs(found[name])) if found else None
    move["causes"] = found
    move["loss_causes"] = {name: amount for name, amount in steps.items() if amount}
    move["loss_cause"] = max(move["loss_causes"], key=lambda name: abs(steps[name]), default=None)
    return move
