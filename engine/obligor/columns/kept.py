"""The input's columns that go to an output, beside the results."""

from collections.abc import Collection, Sequence

from obligor.columns.columns import Columns
from obligor.tables.options import name_list


def kept_columns(
    columns: Columns, keep: Sequence[str] | None, results: Collection[str]
) -> dict[str, str]:
    """Return the name in the output of each column that is kept.

    A column that is named like a result, such as last year's `pd`, becomes `input_pd`.
    """
    if keep is None:
        names = columns.names
    else:
        wanted = [name for name in name_list(keep) if name not in results or name in columns.names]
        names = [n if n in columns.names else columns.require(n, "--keep") for n in wanted]
    kept = {name: name for name in names}
    for name in kept.keys() & set(results):
        while kept[name] in results or kept[name] in names:
            kept[name] = f"input_{kept[name]}"
    return kept
