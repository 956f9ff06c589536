"""Default labels as people write them."""

import pyarrow as pa
import pyarrow.compute as pc

from obligor.errors import InputError
from obligor.tables.values.numbers import without_missing

_DEFAULTED = {"1", "+1", "true", "t", "yes", "y"}
_SOUND = {"0", "-1", "−1", "false", "f", "no", "n"}


def read_labels(name: str, text: pa.Array) -> pa.Array:
    """Return 1 for a default, 0 for none and null where unknown.

    Raise `InputError` for any other cell.
    """
    encoded = pc.dictionary_encode(text)
    words = pc.replace_substring_regex(without_missing(encoded.dictionary), r"[.,]0+$", "")
    labels = []
    for word in words.to_pylist():
        if word is not None and word.lower() not in _DEFAULTED | _SOUND:
            raise InputError(
                f"{word!r} in {name} is not a label. Use 0 and 1, -1 and +1, false and true, or "
                "no and yes. The values 1, +1, true and yes mean that the firm defaulted, or "
                "that the flag applies."
            )
        labels.append(None if word is None else int(word.lower() in _DEFAULTED))
    return pa.array(labels, pa.int64()).take(encoded.indices)


def as_truths(text: pa.Array) -> pa.Array | None:
    """Return a column of the words true and false as booleans, or None for any other column.

    Text files hold such words where other formats store booleans.
    """
    for part in (text[:100], text):
        words = pc.utf8_lower(without_missing(part))
        if pc.is_in(words.drop_null(), pa.array(["true", "false"], words.type)).false_count:
            return None
    return pc.equal(words, "true") if words.null_count < len(words) else None
