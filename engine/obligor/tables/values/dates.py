"""Dates as people write them. A quarter or a month stands for its last day."""

import calendar
import datetime
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.errors import InputError
from obligor.tables.options import DateOrder
from obligor.tables.values.numbers import without_missing

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for length in (3, 4, len(name))
}
_TIME = re.compile(r"[t ,]+\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d\d:?(\d\d)?)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
YEARS = range(1900, 2100)
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)


DATE_SHAPE = r"\d[-/.]\d\d?[-/.]\d|[A-Za-z]{3}.*\d\d$"


@dataclass
class DateReader:
    """Reads one column of dates.

    Unless the order of day and month is given, the first cells that show it decide for all. If the
    cells do not show it, the reader calls `ask`.
    """

    name: str
    order: DateOrder | None = None
    ask: Callable[[], DateOrder | None] | None = None  # returns the date order of the whole input

    def read(self, text: pa.Array) -> pa.Array:
        """Return the dates, with null for missing ones. Raise `InputError` for any other cell."""
        encoded = pc.dictionary_encode(text)  # a long column has few distinct dates
        cells = without_missing(encoded.dictionary).to_pylist()
        days = [cell and _day_of(cell) for cell in cells]
        self.order = self.order or self._order_of([day for day in days if day])
        dates = []
        for cell, day in zip(cells, days, strict=True):
            try:
                dates.append(None if cell is None else _parse(day, self.order))
            except (ValueError, KeyError, OverflowError):
                raise InputError(
                    f"{cell!r} in {self.name} is not a date. Write it as in 2025-12-31."
                ) from None
        return pa.array(dates, pa.date32()).take(encoded.indices)

    def read_whole_numbers(self, numbers: pa.Array) -> np.ndarray:
        """Return the dates that numbers such as 20251231 stand for, as `datetime64[D]`.

        Only the distinct numbers, which are few, are converted to text and parsed.
        """
        low, high = (end.as_py() for end in pc.min_max(numbers).values())
        if len(numbers) and not numbers.null_count and low in YEARS and high in YEARS:
            distinct = pa.array(range(low, high + 1))  # a range of years is quicker than hashing
            positions = numbers.to_numpy() - low
        else:
            encoded = pc.dictionary_encode(numbers, "encode")
            distinct, positions = encoded.dictionary, encoded.indices.to_numpy()
        return self.read(distinct.cast(pa.string())).to_numpy(zero_copy_only=False).take(positions)

    def _order_of(self, days: list[str]) -> DateOrder | None:
        found = [match for day in days if (match := _DAY_AND_MONTH.fullmatch(day))]
        if len(shown := orders_shown(days)) > 1:
            raise InputError(
                f"{self.name} has both {shown['dmy']!r} and {shown['mdy']!r}. "
                "Write its dates one way, best as in 2025-12-31."
            )
        if shown:
            return next(iter(shown))
        if found and self.ask and (order := self.ask()):
            return order
        for match in found:
            if match[2] == ".":
                return "dmy"  # nobody writes the month first with points
            if int(match[1]) != int(match[3]):
                raise InputError(
                    f"{match[0]!r} in {self.name} could have the day or the month first, and no "
                    "other date shows which. Say so with --dates dmy or --dates mdy."
                )
        return None


def orders_shown(cells: Iterable[str | None]) -> dict[DateOrder, str]:
    """Return, for each order of day and month, the first date that can only have that order."""
    shown: dict[DateOrder, str] = {}
    for cell in cells:
        if cell and (match := _DAY_AND_MONTH.fullmatch(_day_of(cell))):
            if int(match[1]) > 12:
                shown.setdefault("dmy", match[0])
            if int(match[3]) > 12:
                shown.setdefault("mdy", match[0])
    return shown


def _day_of(cell: str) -> str:
    return _WEEKDAY.sub("", _TIME.sub("", cell.lower()))


def checked_date(as_of: str | datetime.date | None, option: str = "--as-of") -> str | None:
    try:
        return None if as_of is None else datetime.date.fromisoformat(str(as_of)).isoformat()
    except ValueError:
        raise InputError(f"{option} is a date such as 2026-12-18, not {as_of!r}.") from None


def looks_like_dates(text: pa.Array) -> bool:
    """Return whether most of the first 1,000 filled cells look like dates rather than numbers."""
    cells = without_missing(text.drop_null()[:1000]).drop_null()
    shaped = pc.match_substring_regex(cells, DATE_SHAPE)
    return bool(shaped.true_count > len(cells) / 2)


def has_time_of_day(text: pa.Array) -> bool:
    times = pc.extract_regex(pc.unique(text), r"(?P<time>\d\d?:\d\d(?::\d\d)?)").field("time")
    return bool(pc.match_substring_regex(times, "[1-9]").true_count)


def _parse(day: str, order: DateOrder | None) -> datetime.date:
    if re.fullmatch(r"[+-]?infinity|9999-?99-?99", day):
        return datetime.date.min if day.startswith("-") else datetime.date.max
    if match := _DAY_AND_MONTH.fullmatch(day):
        first, second = int(match[1]), int(match[3])
        month, day_of_month = (first, second) if order == "mdy" else (second, first)
        return datetime.date(_year(match[4]), month, day_of_month)
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:\.0)?|(\d{4})[-/.](\d\d?)[-/.](\d\d?)", day):
        return datetime.date(*(int(part) for part in match.groups() if part))
    if match := re.fullmatch(r"(\d{4})\W?q([1-4])", day):
        return _month_end(int(match[1]), 3 * int(match[2]))
    if match := re.fullmatch(r"(?:q([1-4])\W?|([1-4])q\W?)(\d{4}|\d\d)", day):
        return _month_end(_year(match[3]), 3 * int(match[1] or match[2]))
    if match := re.fullmatch(r"(\d{4})[-/m](\d\d?)|(19\d\d|20\d\d)(\d\d)", day):
        return _month_end(*(int(part) for part in match.groups() if part))
    if re.fullmatch(r"(1[89]|2[01])\d\d", day):
        return _month_end(int(day), 12)
    if re.fullmatch(r"[2-6]\d{4}(\.\d+)?", day):  # a spreadsheet's count of days, 1954 to 2091
        return _SPREADSHEET_EPOCH + datetime.timedelta(int(float(day)))
    # A later count of days is accepted only as a placeholder.
    if re.fullmatch(r"\d{5,7}(\.\d+)?", day):
        far = _SPREADSHEET_EPOCH + datetime.timedelta(int(float(day)))
        if far.isoformat().endswith(("99-12-31", "999-01-01")):
            return far
    return _with_month_name(day)


def _with_month_name(day: str) -> datetime.date:
    day = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", day)
    [name], numbers = re.findall("[a-z]+", day), re.findall(r"\d+", day)
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return _month_end(int(numbers[0]), _MONTH_NUMBERS[name])
    day_of_month, year = numbers[::-1] if numbers and len(numbers[0]) == 4 else numbers
    return datetime.date(_year(year), _MONTH_NUMBERS[name], int(day_of_month))


def _year(digits: str) -> int:
    return int(digits) if len(digits) == 4 else datetime.datetime.strptime(digits, "%y").year


def _month_end(year: int, month: int) -> datetime.date:
    return datetime.date(year, month, calendar.monthrange(year, month)[1])
