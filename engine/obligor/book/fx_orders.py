"""Which currencies are surely worth less than which, to tell rates that are the wrong way up."""

import itertools
from collections.abc import Mapping

# The least and the most that one unit is worth in US dollars. The bounds are wide enough for all
# the years since 1999, and inflation may take a currency with no floor down without limit.
_BOUNDS = {
    "USD EUR GBP CHF": (0.52, 5),
    "CAD AUD NZD SGD": (0.3, 2),
    "PLN ILS MYR AED SAR QAR": (0.1, 0.51),
    "SEK NOK DKK CNY HKD": (0.04, 0.28),
    "ZAR MXN CZK THB TWD RUB": (0, 0.2),
    "INR PHP ISK": (0, 0.035),
    "JPY": (0.002, 0.02),
    "HUF": (0, 0.01),
    "KRW CLP COP": (0, 0.003),
    "IDR VND": (0, 0.0003),
}
_LEAST = {code: least for codes, (least, _) in _BOUNDS.items() for code in codes.split()}
_MOST = {code: most for codes, (_, most) in _BOUNDS.items() for code in codes.split()}


def is_known_currency(code: str) -> bool:
    return code in _MOST


def ordered_pairs(rates: Mapping[str, float]) -> list[tuple[str, str]]:
    """Return each pair of these currencies whose first is surely worth less than its second."""
    known = sorted(filter(is_known_currency, rates))
    return [(a, b) for a, b in itertools.permutations(known, 2) if _MOST[a] < _LEAST[b]]


def reversed_pairs(rates: Mapping[str, float]) -> list[tuple[str, str]]:
    """Return the `ordered_pairs` whose first is worth more by these rates."""
    return [(small, large) for small, large in ordered_pairs(rates) if rates[small] > rates[large]]
