"""Each firm's PD and grade after an event."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from obligor.book.rater import BookRater, Evidence
from obligor.columns.columns import Columns
from obligor.explanation.profiles import Table
from obligor.models.events import EVENTS, Items, after_event
from obligor.models.ratios import RATIOS
from obligor.models.what_if import features_after, mertons_inputs, read_items
from obligor.tables.batch import Batch
from obligor.words import counted, some_of
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.merton import value_firms

MOVED = 1 + 1e-9  # a PD that changes by more than this factor has moved beyond rounding


class WhatIf(NamedTuple):
    results: dict[str, Any]  # the output's columns
    summary: Table
    notes: list[str]


def what_if(
    events: Mapping[str, float],
    rater: BookRater,
    evidence: Evidence,
    columns: Columns,
    batch: Batch,
) -> WhatIf:
    assert rater.model
    assert rater.scale
    items, reader, to_host = read_items(columns, batch), rater.model.reader, rater.backend.to_host
    in_default = None if evidence.in_default is None else to_host(evidence.in_default)
    today = to_host(rater.todays_pd(evidence))
    found = WhatIf({"rating": rater.scale.ratings(HOST, today, in_default)}, [], [])
    for name, size in events.items():
        if (base := EVENTS[name].base) not in items:
            raise columns.lacking([base], f"--what-if {name}")
        pd = _pd_after(items, name, size, rater, evidence, batch)
        has_no_base = ~(items[base] > 0) & (today < 1)
        if count := int(has_no_base.sum()):
            found.notes.append(f"No PD after {name} for {counted(count, 'row')} without {base}.")
        pd = np.where(has_no_base | np.isnan(today), np.nan, pd)
        found.results[f"pd_after_{name}"] = pd
        found.results[f"rating_after_{name}"] = grades = rater.scale.ratings(HOST, pd, in_default)
        found.notes.extend(_on_wrong_way(name, today, pd, items))
        if (known := ~np.isnan(pd) & (today < 1)).any():
            found.summary.append(
                {
                    "event": name,
                    "size_share": size,
                    "rows": int(known.sum()),
                    "mean_pd_before": float(today[known].mean()),
                    "mean_pd_after": float(pd[known].mean()),
                    "riskier_share": float(np.mean(pd[known] > today[known] * MOVED)),
                    "downgraded": int((grades.codes > found.results["rating"].codes)[known].sum()),
                    "upgraded": int((grades.codes < found.results["rating"].codes)[known].sum()),
                }
            )
    if ready := [name for name in reader.items if name in RATIOS]:
        found.notes.append(
            f"An event does not move {some_of(ready, 6)}, which the model reads from the input."
        )
    return found


def _on_wrong_way(event: str, today: np.ndarray, after: np.ndarray, items: Items) -> list[str]:
    should_rise = EVENTS[event].direction > 0
    is_wrong = today > after * MOVED if should_rise else after > today * MOVED
    if not is_wrong.any():
        return []
    note = (
        f"After {event}, the PD {'falls' if should_rise else 'rises'} in "
        f"{counted(int(is_wrong.sum()), 'row')} (first row {is_wrong.argmax() + 1:,}), which is "
        "the wrong way. Do not rely on those."
    )
    owes_more = items.get("total_liabilities", np.nan) > items.get("total_assets", np.nan)
    if insolvent := int((is_wrong & owes_more).sum()):
        note += f" In {insolvent:,} of them the liabilities exceed the assets, so ratios mislead."
    return [note]


def _pd_after(
    items: Items, event: str, size: float, rater: BookRater, evidence: Evidence, batch: Batch
) -> np.ndarray:
    """Return each PD after the event is booked to the accounts, from the same source as today's."""
    model, accounts, prediction = rater.model, evidence.accounts, evidence.prediction
    assert model
    assert accounts
    assert prediction
    backend, reader, valuation = rater.backend, model.reader, None
    changes = after_event(items, event, size, reader.features.market.long_debt_weight)
    pd = model.pd_of(features_after(backend, reader, accounts.read, changes), accounts.segments)
    prediction = prediction._replace(pds=[backend.xp.where(np.isnan(prediction.pd), np.nan, pd)])
    if market := rater.pricing:
        changes = after_event(items, event, size, market.options.long_debt_weight)
        firms = market.read(batch, backend)._replace(**mertons_inputs(backend, market, changes))
        firms = market.on_assets(firms, backend)
        valuation = value_firms(backend, firms, market.options.settings, len(batch))
    after = evidence._replace(prediction=prediction, valuation=valuation)
    return backend.to_host(rater.todays_pd(after))
