"""What a model reads of some firms once an event has been booked to their accounts."""

import contextlib
from collections.abc import Mapping, Sequence

import numpy as np

from obligor.columns.columns import Columns
from obligor.errors import InputError
from obligor.market.snapshot import MarketModel
from obligor.models.events import ITEMS, Items
from obligor.models.features import MERTON, FeatureReader
from obligor.tables.batch import Batch
from obligor_kernels.backend import Array, Backend


def read_items(columns: Columns, batch: Batch, names: Sequence[str] = ITEMS) -> Items:
    """Return the statement items that events book to, skipping any that cannot be read.

    An item that no model needs may be unreadable.
    """
    items = {}
    for name in filter(columns.find, names):
        with contextlib.suppress(InputError):
            values = columns.peek(batch, name)
            items[name] = np.where(np.isfinite(values), values, np.nan)
    return items


def features_after(
    backend: Backend, reader: FeatureReader, read: Mapping[str, Array], changes: Items
) -> Array:
    """Return the features after `changes` to some items. `read` is the result of `reader.read`."""
    return reader.derive(
        reader.as_in_training({**read, **read_after(backend, reader, read, changes)})
    )


def read_after(
    backend: Backend, reader: FeatureReader, read: Mapping[str, Array], changes: Items
) -> dict[str, Array]:
    """Return the new values of those inputs in `read` that the `changes` affect."""
    changed = {name: backend.asarray(changes[name]) for name in changes.keys() & read.keys()}
    if reader.market:
        moved = mertons_inputs(backend, reader.market, changes)
        changed |= {getattr(MERTON, field): values for field, values in moved.items()}
    return changed


def mertons_inputs(backend: Backend, market: MarketModel, changes: Items) -> dict[str, Array]:
    """Return those of Merton's inputs that are changed items, by the fields of `Firm`."""
    sources = market.inputs._asdict().items()
    return {field: backend.asarray(changes[item]) for field, item in sources if item in changes}
