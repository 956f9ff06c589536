"""Reading exchange rates: pairs, a row for each currency, or a column for each."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from obligor.book.fx_orders import is_known_currency, ordered_pairs, reversed_pairs
from obligor.columns.checks import Check
from obligor.columns.options import ReadOptions
from obligor.columns.source import Source
from obligor.errors import InputError
from obligor.tables.batch import Batch
from obligor.tables.formats.toml import is_number
from obligor.tables.opening import open_source
from obligor.tables.values.dates import checked_date
from obligor.tables.values.units import currency_of
from obligor.words import some_of

Rates = Mapping[str, float]  # what one of each currency is worth in that of the report

_RATE_NAMES = ("fx_rate", "rate")
_QUOTATION = re.compile(r"(?i:(per|in)\s+([a-z]{3}|[$€£¥₹]))|([A-Z]{3})")


class NotedRates(dict[str, float]):
    """Rates, with what the user should know about how they were read."""

    def __init__(self, rates: Rates, notes: list[str]) -> None:
        super().__init__(rates)
        self.notes = notes


class _Quotation(NamedTuple):
    """What the unit of the rates says, as in `--unit 'fx:rate=per EUR'`."""

    currency: str | None = None  # that of the report
    is_per_unit: bool = False  # whether a rate is how much of a currency one of the report's buys


class _Quotes(NamedTuple):
    label: str
    pairs: list[tuple[Any, Any]]  # each currency with its rate, as they are written
    notes: list[str]
    is_wide: bool = False


def read_fx_rates(given: Any, options: ReadOptions, as_of: Any = None) -> Rates | None:
    """Return each currency's worth, from a mapping or a table.

    Of a table with several dates, the latest that is not after the date `as_of` counts.
    """
    if given is None:
        return None
    quotation, options = _quotation(options.for_side("fx"))
    if not isinstance(given, Mapping):
        quotes = _from_table(open_source(given, options), checked_date(as_of))
    elif options.units:
        raise _unit_error(next(iter(options.units.values())))
    else:
        quotes = _Quotes("--fx", list(given.items()), [])
    rates = _worths(quotes, quotation)
    if options.runs(Check.FX):
        _check_way_up(rates, quotes, quotation)
    return NotedRates(rates, quotes.notes)


def notes_on(rates: Rates | None) -> list[str]:
    """Return the notes of `read_fx_rates`, such as which date it took."""
    return rates.notes if isinstance(rates, NotedRates) else []


def _quotation(options: ReadOptions) -> tuple[_Quotation, ReadOptions]:
    """Return how the rates are quoted, and the options that are left for reading a table."""
    for name in _RATE_NAMES:
        text = options.units.get(name, "").strip()
        if found := _QUOTATION.fullmatch(text):
            currency = currency_of(found[2] or found[3]).currency
            others = {key: unit for key, unit in options.units.items() if key != name}
            is_per_unit = (found[1] or "").lower() == "per"
            return _Quotation(currency, is_per_unit), replace(options, units=others)
        if re.match(r"(?i)(per|in)\s", text):
            raise _unit_error(text)
    return _Quotation(), options


def _unit_error(text: str) -> InputError:
    return InputError(
        f"{text!r} is no unit for these exchange rates. Give the code of the report's currency, as "
        "in --unit 'fx:rate=per EUR' or --unit 'fx:rate=in EUR'."
    )


def _from_table(table: Source, as_of: str | None) -> _Quotes:
    columns, batch = table.columns, table.whole()
    rate = next(filter(columns.find, _RATE_NAMES), None)
    if rate and columns.find("currency"):
        return _from_long_table(table, batch, rate, as_of)
    codes = [name for name in columns.names if _is_currency(name)]
    rates = {code: columns.numbers(batch, code) for code in codes}
    if rate or not any(np.isfinite(values).any() for values in rates.values()):
        raise InputError(
            f"{table.label} needs the columns currency and rate for --fx, or a column for each "
            "currency, such as USD. If they go by other names, give those with --column "
            f"fx:currency=NAME --column fx:rate=NAME. It has: {some_of(columns.names, 30)}."
        )
    return _from_wide_table(table, batch, rates, as_of)


def _is_currency(name: str) -> bool:
    is_code = bool(re.fullmatch("[A-Z]{3}", name))
    return is_code or is_known_currency(str(currency_of(name).currency))


def _from_long_table(table: Source, batch: Batch, rate: str, as_of: str | None) -> _Quotes:
    columns = table.columns
    codes, rates = columns.texts(batch, "currency").to_pylist(), columns.numbers(batch, rate)
    if columns.find("date") and len(set(codes)) < len(codes):
        return _of_latest_date(table, codes, rates, columns.dates(batch, "date"), as_of)
    return _Quotes(table.label, list(zip(codes, rates.tolist(), strict=True)), table.notes)


def _from_wide_table(
    table: Source, batch: Batch, by_code: Mapping[str, np.ndarray], as_of: str | None
) -> _Quotes:
    codes = [code for code in by_code for _ in range(len(batch))]
    rates = np.concatenate(list(by_code.values()))
    if table.columns.find("date"):
        dates = np.tile(table.columns.dates(batch, "date"), len(by_code))
        return _of_latest_date(table, codes, rates, dates, as_of)._replace(is_wide=True)
    if len(batch) > 1:
        raise InputError(
            f"{table.label} has several rows of rates, and no column date. Name that with "
            f"--column fx:date=NAME. It has: {some_of(table.columns.names, 30)}."
        )
    pairs = list(zip(codes, rates.tolist(), strict=True))
    return _Quotes(table.label, pairs, table.notes, is_wide=True)


def _of_latest_date(
    table: Source, codes: list[Any], rates: np.ndarray, dates: np.ndarray, as_of: str | None
) -> _Quotes:
    """Return the rates of the latest usable date.

    All rates come from one date, since a currency's last rate may be many years old.
    """
    is_usable = ~np.isnan(rates)
    if np.isnat(dates[is_usable]).any():
        raise InputError(f"{table.label} has a rate with no date. Fill it in.")
    if as_of:
        is_usable &= dates <= np.datetime64(as_of)
    if not is_usable.any():
        by_then = f" on or before {as_of}, the date of --as-of" if as_of else ""
        raise InputError(f"{table.label} has no rate{by_then}. Give a table that has some.")
    day = dates[is_usable].max()
    pairs = [(codes[k], float(rates[k])) for k in np.flatnonzero(is_usable & (dates == day))]
    note = f"Took the exchange rates of {day}, the latest in {table.label}"
    note += f" up to {as_of}." if as_of else "."
    if lacking := sorted(set(filter(None, codes)) - {code for code, _ in pairs}):
        note += f" That date has none for {some_of(lacking, 12)}."
    return _Quotes(f"{table.label} on {day}", pairs, [*table.notes, note])


def _worths(quotes: _Quotes, quotation: _Quotation) -> dict[str, float]:
    found: dict[str, float] = {}
    for code, rate in quotes.pairs:
        if not (code and is_number(rate) and rate > 0):
            raise InputError(
                f"Each currency in {quotes.label} needs a rate above zero, not {code}={rate}."
            )
        unit = currency_of(str(code).strip())
        worth = (1 / rate if quotation.is_per_unit else rate) / float(unit.size)
        if found.setdefault(str(unit.currency), worth) != worth:
            raise InputError(f"{quotes.label} has two rates for {unit.currency}. Give one.")
    if quotation.currency and found.setdefault(quotation.currency, 1.0) != 1:
        raise InputError(
            f"--unit says that the rates are quoted against {quotation.currency}, but its own rate "
            f"in {quotes.label} is not 1. Name the currency that they are quoted against."
        )
    return found


def _check_way_up(rates: Rates, quotes: _Quotes, quotation: _Quotation) -> None:
    ours = quotation.currency or _likely_report_currency(rates)
    per, within = (f"--unit 'fx:rate={word} {ours}'" for word in ("per", "in"))
    if wrong := reversed_pairs(rates):
        small, large = max(wrong, key=lambda pair: (pair[1] == ours, rates[pair[0]]))
        if reversed_pairs({code: 1 / worth for code, worth in rates.items()}):
            remedy = "Others are the right way up, so quote them all in the same way."
        elif quotation.is_per_unit:
            remedy = f"If each rate is what one of that currency is worth, give {within} instead."
        else:
            remedy = (
                f"If every rate is what one {ours} buys, give {per}. Otherwise give what one of "
                "each currency is worth in that of the report."
            )
        raise InputError(
            f"The rates of {quotes.label} are the wrong way up: they make one {small} worth "
            f"{rates[small] / rates[large]:,.6g} {large}. {remedy} If they are right, add "
            f"--skip-check {Check.FX}."
        )
    # Publishers quote such tables either way, so there is no safe default.
    if quotes.is_wide and not quotation.currency and not ordered_pairs(rates):
        raise InputError(
            f"{quotes.label} does not show which way up its rates are. If each is what one {ours} "
            f"buys, give {per}. If it is what one of that currency is worth, give {within}."
        )


def _likely_report_currency(rates: Rates) -> str:
    """Return an example for a message. A table often leaves out the currency of its quotes."""
    at_par = sorted(code for code, worth in rates.items() if worth == 1)
    absent = [code for code in ("EUR", "USD", "GBP", "CHF") if code not in rates]
    return next(iter(at_par + absent), "CODE")
