"""Bands of firms by their size."""

import numpy as np

Bands = dict[str, np.ndarray]  # the rows of each band, under its name
FEWEST_SHARE = 0.05  # the share of rows that a band at either end needs to stand alone


def size_bands(sizes: np.ndarray, unit: str | None = None) -> Bands:
    """Return bands that end at powers of ten, or none if one band would hold nearly all."""
    is_known = np.isfinite(sizes) & (sizes > 0)
    if not is_known.any():
        return {}
    low, high = np.log10(np.quantile(sizes[is_known], [FEWEST_SHARE, 1 - FEWEST_SHARE]))
    edges = 10.0 ** np.arange(np.floor(low) + 1, np.floor(high) + 1)
    if not len(edges):
        return {}
    texts = [f"{edge:,.0f}" if edge >= 1 else f"{edge:g}" for edge in edges]
    names = [f"under {texts[0]}", *map("{} to {}".format, texts, texts[1:]), f"from {texts[-1]}"]
    names = [f"{name} ({unit})" if unit else name for name in names]
    codes = np.where(is_known, np.searchsorted(edges, sizes, "right"), len(names))
    bands = {name: np.flatnonzero(codes == k) for k, name in enumerate([*names, "(none)"])}
    return {name: rows for name, rows in bands.items() if len(rows)}
