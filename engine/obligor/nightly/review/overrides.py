"""What became of each override tonight, and what it does to the expected loss."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.book.overrides import (
    AUTHOR,
    MODEL_PD,
    NO_OVERRIDE,
    REASON,
    Overrides,
    OverrideUse,
    as_dates,
    day_number,
)
from obligor.nightly.records import OverridesRecord
from obligor.tables.batch import Coded, arrow_result

EXPIRY_DAYS = 30  # an override expires soon if it ends within this many days
STATES = ("expires soon", "active", "unknown firm", "firm in default", "not yet started", "ended")
EXPIRING, ACTIVE, UNKNOWN_FIRM, IN_DEFAULT, FUTURE, ENDED = range(len(STATES))


class OverrideReview:
    """The review of a night's overrides, which collects the figures of the overridden firms."""

    def __init__(self, overrides: Overrides) -> None:
        self._overrides = overrides
        names = (MODEL_PD, "exposure", "override_effect")
        self._figures = {name: np.full(len(overrides), np.nan) for name in names}

    def in_words(self, firms: pa.Table) -> pa.Table:
        """Return the firms with their overrides' reasons and authors in place of the numbers."""
        found = firms["override"].fill_null(NO_OVERRIDE).to_numpy()
        rows = np.flatnonzero(found != NO_OVERRIDE)
        for name, values in self._figures.items():
            values[found[rows]] = firms[name].take(rows).to_numpy()
        positions, firms = (
            pa.array(found, mask=found == NO_OVERRIDE),
            firms.drop_columns("override"),
        )
        for name, texts in ((REASON, self._overrides.reasons), (AUTHOR, self._overrides.authors)):
            firms = firms.append_column(name, pa.array(texts, pa.string()).take(positions))
        return firms

    def conclude(self, use: OverrideUse) -> tuple[pa.Table, OverridesRecord]:
        """Return a row for each override, by its state and then by the size of its effect."""
        overrides, states = self._overrides, self._states(use)
        model_pd, exposure, effect = self._figures.values()
        table = pa.table(
            {
                "firm_id": overrides.firms.take(overrides.firm),
                "state": arrow_result(Coded(states, STATES)),
                MODEL_PD: arrow_result(model_pd),
                "pd": overrides.pd,
                "rating": pa.array(overrides.ratings, pa.string()),
                "exposure": arrow_result(exposure),
                "effect_on_loss": arrow_result(effect),
                "start": as_dates(overrides.start),
                "end": as_dates(overrides.end),
                "author": pa.array(overrides.authors, pa.string()),
                "reason": pa.array(overrides.reasons, pa.string()),
            }
        )
        counts = Counter(states.tolist())
        return pc.take(table, np.lexsort((-np.nan_to_num(abs(effect)), states))), {
            "states": {state: counts[code] for code, state in enumerate(STATES)},
            "in_force": counts[ACTIVE] + counts[EXPIRING],
            "exposure": float(np.nansum(exposure)),
            "effect": float(np.nansum(effect)),
        }

    def _states(self, use: OverrideUse) -> np.ndarray:
        overrides = self._overrides
        today, positions = day_number(overrides.as_of), np.arange(len(overrides))
        cases = {
            ENDED: overrides.end < today,
            UNKNOWN_FIRM: ~np.isin(positions, list(use.of_known_firms)),
            FUTURE: overrides.start > today,
            IN_DEFAULT: np.isin(positions, list(use.in_default)),
            EXPIRING: overrides.end <= today + EXPIRY_DAYS,
        }
        return np.select(list(cases.values()), list(cases), ACTIVE)
