"""The hash of a text: its words of eight bytes are mixed into zero, and the total is scattered."""

from obligor_kernels.formulas.primitives import Whole, formula, shifted_down, wide_product

_GOLDEN = 0x9E3779B97F4A7C15 - (1 << 64)  # 2^64 over the golden ratio, which scatters neighbours


@formula
def scattered(total: Whole) -> Whole:
    return wide_product(total, _GOLDEN)[1]


@formula
def mixed_in(total: Whole, word: Whole) -> Whole:
    mixed = scattered(total ^ word)
    return mixed ^ shifted_down(mixed, 32)
