"""Exposures in several currencies."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from obligor.book.fx_rates import Rates as Rates
from obligor.book.fx_rates import read_fx_rates as read_fx_rates
from obligor.columns.columns import Columns
from obligor.errors import InputError
from obligor.tables.batch import Batch
from obligor.tables.values.units import Unit, currency_of
from obligor.words import some_of


class Conversion(NamedTuple):
    """The currency conversion of a batch. Each field has a value for each row, or one for all."""

    factor: np.ndarray | float  # on the ead
    currency: np.ndarray | int  # its position from 1 among the sorted rates, or 0 for none


def conversion(
    columns: Columns, batch: Batch, rates: Rates | None, currencies: Counter[str]
) -> Conversion:
    """Return how to convert each row's ead, and count the rows in each of the `currencies`.

    A currency in the header of ead overrules the column of currencies.
    """

    def of_currency(code: str | None, size: float = 1.0) -> Conversion:
        if not rates:
            return Conversion(size, 0)
        return Conversion(size * _worth(code, rates, columns), 1 + sorted(rates).index(str(code)))

    unchanged = Conversion(1.0, 0)
    if not (name := columns.find(columns.exposure)):
        return unchanged
    if (unit := columns.units.stated(name)) and unit.currency:
        currencies[str(unit.currency)] += len(batch)
        return of_currency(unit.currency)
    if not columns.find("currency"):
        if rates:
            raise columns.lacking(["currency"], "--fx")
        return unchanged
    encoded = pc.dictionary_encode(columns.texts(batch, "currency").fill_null(""))
    codes, found = np.asarray(encoded.indices), []
    for position, code in enumerate(encoded.dictionary.to_pylist()):
        if code:
            unit = currency_of(code)
            currencies[str(unit.currency)] += int((codes == position).sum())
            found.append(of_currency(unit.currency, float(unit.size)))
            continue
        if (
            rates
            and (lost := (codes == position) & (columns.numbers(batch, columns.exposure) > 0)).any()
        ):
            raise InputError(
                f"Row {batch.row_number(lost.argmax()):,} of {columns.label} has an ead and no "
                "currency. Fill it in."
            )
        found.append(unchanged)
    factors, positions = [each.factor for each in found], [each.currency for each in found]
    return Conversion(np.array(factors)[codes], np.array(positions, np.int16)[codes])


def _worth(code: str | None, rates: Rates, columns: Columns) -> float:
    if code not in rates:
        raise InputError(
            f"{columns.label} has loans in {code}, and --fx has rates for "
            f"{some_of(sorted(rates), 20)} only. Add it; that of the report has the rate 1."
        )
    return rates[str(code)]


def at_par(rates: Rates | None) -> str | None:
    """Return the currency that the rates convert to, if only one has the rate 1."""
    found = [code for code, rate in (rates or {}).items() if rate == 1]
    return found[0] if len(found) == 1 else None


def report_currency(currencies: Counter[str], rates: Rates | None, label: str) -> str | None:
    """Return the currency of the results, if it is known. Several with no rates are an error."""
    if rates:
        return at_par(rates)
    found = sorted(+currencies)
    if len(found) > 1:
        example = " ".join([f"{found[0]}=1", *(f"{code}=RATE" for code in found[1:4])])
        raise InputError(
            f"{label} has exposures in {some_of(found, 8)}, which cannot be added up. Give what "
            f"each is worth, as in --fx {example}. If ead is in one currency already, say so with "
            f"--unit ead={found[0]}."
        )
    return found[0] if found else None


def ead_unit(columns: Columns, ours: str | None = None) -> Unit | None:
    """Return the unit of the exposures once they are read, if the input states one."""
    name = columns.find(ours or columns.exposure)
    if not (name and (unit := columns.units.stated(name))):
        return None
    return unit._replace(size=unit.size / columns.units.factor(name))


def unit_in_words(columns: Columns, currency: str | None) -> str | None:
    """Return the unit of the amounts in a result, such as "EUR millions"."""
    size = float(unit.size) if (unit := ead_unit(columns)) else 1.0
    multiple = {1: "", 1e3: "thousands", 1e6: "millions", 1e9: "billions"}.get(size, f"× {size:g}")
    return " ".join(filter(None, [currency, multiple])) or None
