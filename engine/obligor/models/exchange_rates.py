"""Round exchange rates, which serve only to tell a firm's size in another currency.

Size counts by its logarithm, so a rate that is a fifth off hardly moves a PD. A model's file keeps
the rates that it was trained with, so a change here leaves stored models as they are.
"""

# What a euro bought on 20 February 2026, by the European Central Bank's reference rates.
_PER_EURO = {
    "AUD": 1.67, "BRL": 6.14, "CAD": 1.61, "CHF": 0.913, "CNY": 8.13, "CZK": 24.2, "DKK": 7.47,
    "EUR": 1.0, "GBP": 0.873, "HKD": 9.20, "ILS": 3.68, "INR": 107.0, "JPY": 183.0, "KRW": 1710.0,
    "MXN": 20.2, "NOK": 11.3, "NZD": 1.98, "PLN": 4.22, "SEK": 10.7, "SGD": 1.49, "USD": 1.18,
    "ZAR": 18.9,
}  # fmt: skip


def rates_in(currency: str) -> dict[str, float]:
    """Return what one unit of each currency is worth in `currency`."""
    return {code: _PER_EURO[currency] / rate for code, rate in _PER_EURO.items()}
