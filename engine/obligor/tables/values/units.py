"""Units as people write them: %, bp, EUR m, '000, pence, months."""

import re
from enum import Enum
from fractions import Fraction
from typing import NamedTuple


class Measure(Enum):
    """What a column measures, and the unit that we compute in."""

    FRACTION = "a fraction"
    VOLATILITY = "an annual fraction"
    YEARS = "years"
    MONEY = "the input's money unit"
    EXPOSURE = "any money unit"
    TURNOVER = "millions of euros"
    SHARES = "the multiple that money is in"
    PRICE = "whole money"


class Unit(NamedTuple):
    text: str
    size: Fraction
    currency: str | None = None
    is_of_percent: bool = False  # whether this is a daily, weekly or monthly volatility in percent


def _sizes(words: dict[str, float | Fraction]) -> dict[str, Fraction]:
    return {word: Fraction(size) for spelt, size in words.items() for word in spelt.split()}


PERCENT = Fraction(1, 100)
_PARTS = _sizes({"fraction decimal": 1, "% percent pct": PERCENT, "bp bps basispoints": PERCENT**2})
_MULTIPLES = _sizes(
    {
        "units ones": 1,
        "thousands thousand k 000 000s th ths thous tsd": 10**3,
        "millions million m mm mn mln mio mil": 10**6,
        "billions billion bn bln mrd": 10**9,
        "pence cents": PERCENT,
    }
)
_TIMES = _sizes(
    {
        "years year yrs yr": 1,
        "quarters": Fraction(1, 4),
        "months month mths mo m": Fraction(1, 12),
        "days day": Fraction(4, 1461),
    }
)
_WORDS = dict.fromkeys(Measure, _MULTIPLES)
_WORDS |= {Measure.FRACTION: _PARTS, Measure.VOLATILITY: _PARTS, Measure.YEARS: _TIMES}
# Only an option can give these units. In a header, "daily" names the data that a volatility was
# estimated from.
_PER_PERIOD = _sizes({"daily": 252**0.5, "weekly": 52**0.5, "monthly": 12**0.5})

_SIGNS = {"$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY", "₹": "INR"}
_CODES = "USD EUR GBP CHF JPY CNY CAD AUD NZD HKD SGD INR KRW SEK NOK DKK PLN CZK ZAR BRL MXN ILS"
CURRENCY_CODES = frozenset(_CODES.split())
_CURRENCY = re.compile(f"[{''.join(_SIGNS)}]|{'|'.join(_CODES.split())}", re.IGNORECASE)
_HUNDREDTHS = {"GBp": "GBP", "GBX": "GBP", "ZAc": "ZAR", "ZAC": "ZAR", "ILA": "ILS"}
_NUMBER = r"(?!0+$)\d{1,20}(\.\d{1,20})?(e[-+]?\d\d?)?"
_FILLER = re.compile(r"\b(in|of|p\.?a|annual)\b|\bus(?=\$)")


def unit_of(text: str, measure: Measure) -> Unit | None:
    """Return the unit that `text` names, or None unless all of it is a unit of this measure."""
    words, currency = _WORDS[measure], None
    text = text.strip(" _,([{)]}")
    rest = _FILLER.sub("", text.casefold().replace("_", " "))
    if words is _MULTIPLES:
        if text in _HUNDREDTHS:
            return Unit(text, PERCENT, _HUNDREDTHS[text])
        if found := _CURRENCY.search(rest):
            currency, rest = _SIGNS.get(found[0], found[0].upper()), rest.replace(found[0], "", 1)
    word = re.sub(r"[^\w%]+", "", rest)
    if currency and word in ("", "t"):  # TEUR is German for thousands of euros
        return Unit(text, Fraction(1000 if word else 1), currency)
    return Unit(text, words[word], currency) if word in words else None


def unit_in_option(text: str, measure: Measure | None) -> Unit | None:
    """Return the unit that an option names, or None if it names none.

    A number is accepted too, as the unit's size. An unknown column has no `measure`, and may have
    any unit.
    """
    if re.fullmatch(_NUMBER, text) and float(text):
        return Unit(text, Fraction(text))
    period, _, rest = text.partition(" ")
    if period.upper() in CURRENCY_CODES and (worth := re.fullmatch(_NUMBER, rest)) and float(rest):
        # "USD 0.003" is a unit worth that many dollars, such as a forint.
        return Unit(text, Fraction(worth[0]), period.upper())
    if measure is Measure.VOLATILITY and period in _PER_PERIOD:
        part = unit_in_option(rest or "1", Measure.FRACTION)
        return part and Unit(text, _PER_PERIOD[period] * part.size, None, part.size == PERCENT)
    return next(filter(None, (unit_of(text, m) for m in ([measure] if measure else Measure))), None)


def is_period(text: str) -> bool:
    return text in _PER_PERIOD


def examples(measure: Measure | None) -> str:
    """Return a list of units for a message, with one word for each size."""
    words = _WORDS[measure or Measure.FRACTION]
    firsts = {size: word for word, size in reversed(words.items())}
    periods = _PER_PERIOD if measure is Measure.VOLATILITY else ()
    return ", ".join([*reversed(firsts.values()), *periods]).replace("%", "percent")


def currency_of(code: str) -> Unit:
    """Return the unit that a currency cell names, such as USD, or GBp for pence."""
    if code in _HUNDREDTHS:
        return Unit(code, PERCENT, _HUNDREDTHS[code])
    return Unit(code, Fraction(1), _SIGNS.get(code, code.upper()))
