"""Default labels as people write them."""

import pyarrow as pa
import pyarrow.compute as pc

from obligor.errors import InputError
from obligor.tables.values.numbers import without_missing

_DEFAULTED = {"1", "+1", "true", "t", "yes", "y"}
_SOUND = {"0", "-1", "−1", "false", "f", "no", "n"}


def read_labels(name: str, text: pa.Array) -> pa.Array:
    """1 for a default, 0 for none, null where unknown. Raises `InputError` at anything else."""
    encoded = pc.dictionary_encode(text)
    words = pc.replace_substring_regex(without_missing(encoded.dictionary), r"[.,]0+$", "")
    labels = []
    for word in words.to_pylist():
        if word is not None and word.lower() not in _DEFAULTED | _SOUND:
            raise InputError(
                f"{word!r} in {name} is not a label. Use 0 and 1, -1 and +1, false and true, "
                "or no and yes; the second of each pair means default."
            )
        labels.append(None if word is None else int(word.lower() in _DEFAULTED))
    return pa.array(labels, pa.int64()).take(encoded.indices)
