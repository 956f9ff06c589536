"""The dates of Stata and SAS: numbers that count from 1960, in a unit that their format shows."""

import re
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.tables.values.periods import converted, month_ends

Conversion: TypeAlias = Callable[[pa.Array], pa.Array]

LAST_DAY = 2_936_549  # 9999-12-31
_EPOCH = np.datetime64("1960-01-01")
_EPOCH_MONTH = -120  # counted from January 1970

# A leap second came before each of these months.
_LEAP_MONTHS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 "
    "1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 "
    "2006-01 2009-01 2012-07 2015-07 2017-01"
)

# These match the start of a format's name, which a separator's letter and a width may follow.
_SAS_SECONDS = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|NLDATM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|[A-Z]{3}DFDT"
    r"|\w+8601(D[TNXZ]|LX)"
)
_SAS_DAYS = re.compile(
    r"DATE|NLDATE|YYMM|MMYY|MMDDYY|DDMMYY|MONYY|YYMON|YYQ|YYWEEK|WEEKDAT|WORDDAT|JULIAN|MINGUO"
    r"|NENGO|YEAR\d*\.?$|[A-Z]{3}DF(DD|DE|MY|WDX|WKX)|\w+8601DA"
)
_SAS_PERIODS = {
    1: re.compile(r"(DT)?MONYY|YYMM(?!DD)|MMYY|YYMON|NLDAT[EM]YM|[A-Z]{3}DFMY"),
    3: re.compile(r"(DT)?YYQ|NLDAT[EM]YQ"),
    12: re.compile(r"(DT)?YEAR\d*\.?$|NLDAT[EM]YR"),
}


def from_days(numbers: pa.Array) -> pa.Array:
    return converted(pc.floor(numbers), lambda days: _EPOCH + days.astype("m8[D]"))


def has_day_counts(numbers: pa.Array) -> bool:
    """Return whether any number looks like a count of days.

    Such a count has five or seven digits, unlike the dates 2025, 202512 and 20251231.
    """
    values = numbers.to_numpy(zero_copy_only=False)
    has_five, has_seven = (values >= 1e4) & (values < 1e5), (values >= 1e6) & (values <= LAST_DAY)
    return bool((has_five | has_seven).any())


def stata_conversion(shown_as: str) -> Conversion | None:
    """Return how to read numbers of this format, or None if it is no format for dates."""
    match = re.match(r"%-?(?:t([cCdwmqhy])|d)", shown_as)
    if not match:
        return None
    if match[1] in ("d", None):
        return from_days
    convert = {
        "c": _times,
        "C": _times_with_leap_seconds,
        "w": _week_ends,
        "m": lambda months: month_ends(_EPOCH_MONTH + months),
        "q": lambda quarters: month_ends(_EPOCH_MONTH + 3 * quarters + 2),
        "h": lambda halves: month_ends(_EPOCH_MONTH + 6 * halves + 5),
        "y": lambda years: month_ends(12 * (years - 1970) + 11),
    }[match[1]]
    return lambda numbers: converted(pc.floor(numbers), convert)


def sas_conversion(shown_as: str) -> Conversion | None:
    """Return how to read numbers of this format, or None if it is no format for dates."""
    if _SAS_SECONDS.match(shown_as):
        return lambda seconds: converted(pc.round(pc.multiply(seconds, 1e3)), _times)
    return from_days if _SAS_DAYS.match(shown_as) else None


def sas_period(shown_as: str) -> int | None:
    """Return the months in a period, if this format shows a date as its month, quarter or year."""
    return next((months for months, names in _SAS_PERIODS.items() if names.match(shown_as)), None)


def are_first_days(dates: pa.Array, months: int) -> bool:
    """Return whether every date begins a period of `months` months, as SAS stores periods."""
    moments = dates.drop_null().to_numpy(zero_copy_only=False)
    return bool((moments == moments.astype(f"M8[{months}M]")).all())


def to_last_days(conversion: Conversion, months: int) -> Conversion:
    """Return a conversion that gives a period's last day, where `conversion` gives its first."""

    def last_days(numbers: pa.Array) -> pa.Array:
        days = conversion(numbers).cast(pa.date32()).view(pa.int32())
        return converted(days, lambda first: month_ends(_months_of(first) + months - 1))

    return last_days


def _months_of(days: np.ndarray) -> np.ndarray:
    return days.astype("M8[D]").astype("M8[M]").astype(np.int64)


def _times(milliseconds: np.ndarray) -> np.ndarray:
    return np.asarray(_EPOCH + milliseconds.astype("m8[ms]"))


def _times_with_leap_seconds(milliseconds: np.ndarray) -> np.ndarray:
    times, second = _times(milliseconds), np.timedelta64(1, "s")
    months = np.array(_LEAP_MONTHS.split(), "M8[ms]")
    # As shown by a clock that counts the earlier leap seconds.
    leaps = months + np.arange(len(months)) * second
    return np.asarray(times - np.searchsorted(leaps, times, "right") * second)


def _week_ends(weeks: np.ndarray) -> np.ndarray:
    """Return the last days of Stata's weeks, which start on 1 January. The 52nd ends the year."""
    years, week = np.divmod(weeks, 52)
    january = _EPOCH_MONTH + 12 * years
    usual = month_ends(january - 1) + (7 * (week + 1)).astype("m8[D]")
    return np.where(week == 51, month_ends(january + 11), usual)
