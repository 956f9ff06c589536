"""Numbers as people write them: 1.234,5, 35%, (1,200), $12, and words for a missing value."""

import functools
import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.errors import InputError
from obligor.tables.options import DecimalMark, Notation
from obligor.tables.values.cells import blanked, cells_of, may_hold, text_of
from obligor_kernels.text.decimals import short_decimals

MANY_CELLS = 20_000  # Arrow reads fewer cells in less time than our loop takes to load
MISSING_WORDS = (
    *("", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "#n/a n/a", "<na>", "nan", "nat", "nm"),
    *("n.m.", "null", "(null)", "\\n", "none", "nil", "missing"),
    *("?", ".", "..", "-", "--", "–", "—"),
)
_CURRENCY = r"(?:US|CA|C|AU|A|HK|NZ|R|S)?\$|[€£¥₹₩₽₺]|USD|EUR|GBP|CHF|JPY|PLN|SEK|NOK|DKK|zł|kr"
_GAP = "[ \u00a0\u202f\u2009]"
_EXPONENT = r"(?:[eE][+-]?\d+)?"


def _grammar(decimal: str, grouping: str) -> str:
    whole = (
        rf"\d+|[1-9]\d{{0,2}}(?:{grouping}\d{{3}})+|[1-9]\d?(?:{grouping}\d\d)+{grouping}\d{{3}}"
    )
    return rf"^[+-]?(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+){_EXPONENT}%?$"


_GRAMMAR: dict[DecimalMark, str] = {"point": _grammar(r"\.", ","), "comma": _grammar(",", r"\.")}


EITHER_MARK = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}%?$"  # as in 1.234, which may also be 1234


class Unsettled(Exception):  # a signal, not an error
    """A cell casts doubt on how its input was being read. A survey of all cells must decide."""


@dataclass
class NumberReader:
    """Reads one column of numbers.

    Until the `notation` is settled, a cell that casts doubt on it raises `Unsettled`.
    """

    name: str
    notation: Notation
    percent: bool = False  # if so, the caller divides by 100, and a % sign only confirms that
    is_settled: bool = True
    points_may_group: bool = False  # whether 1.234 needs evidence to be read the usual way
    # If so, a word empties its own cell; if not, it makes the whole column text.
    forgiving: bool = True
    currencies: set[str] = field(default_factory=set)  # the currency signs seen so far
    was_plain: bool = False  # whether the latest cells were all as a program writes them

    @property
    def is_usual(self) -> bool:
        """Return whether 1.234 is read as a program would read it, with a decimal point."""
        decimal, problem = self.notation.decimal, self.notation.problem
        return decimal == "point" or not (decimal or problem or self.points_may_group)

    def read(self, text: pa.Array) -> tuple[pa.Array, np.ndarray | None]:
        """Return the numbers, null where there is none, and a mask of the unreadable cells.

        The mask is None if every cell is a number or missing.
        """
        if self.notation.problem:
            raise InputError(self.notation.problem)
        numbers = plain_numbers(text) if self.is_usual else None
        self.was_plain = numbers is not None
        if self.was_plain:
            return numbers, None
        text = without_missing(text)
        digits = bare(text)
        numbers = self._converted(digits, self.notation.decimal or "point")
        unreadable = pc.and_(numbers.is_null(), text.is_valid())
        if not self.is_settled:
            self._check_settled(digits, digits.filter(unreadable))
        signs = pc.extract_regex(text.filter(numbers.is_valid()), f"(?P<sign>{_CURRENCY})")
        self.currencies.update(pc.unique(signs.drop_null().field("sign")).to_pylist())
        return numbers, unreadable.to_numpy(zero_copy_only=False) if unreadable.true_count else None

    def _check_settled(self, digits: pa.Array, unread: pa.Array) -> None:
        with_other_mark = pc.or_(*marks_fitting(unread)).true_count
        if with_other_mark < len(unread) and not self.forgiving:
            return
        if with_other_mark:
            raise Unsettled
        if not self.notation.decimal:
            doubtful = digits.filter(pc.match_substring_regex(digits, EITHER_MARK))
            if len(doubtful) and (self.points_may_group or may_hold(doubtful, b",")):
                raise Unsettled

    def _converted(self, digits: pa.Array, decimal: DecimalMark) -> pa.Array:
        fits = pc.match_substring_regex(digits, rf"{_GRAMMAR[decimal]}|^[+-]?(?i:inf|infinity)$")
        plain = pc.replace_substring(digits, "," if decimal == "point" else ".", "")
        plain = pc.replace_substring(plain, ",", ".")
        in_percent = pc.ends_with(plain, "%")
        # Moving the point in the text makes 35.1% the very same float as 0.351.
        plain = pc.replace_substring_regex(
            plain, r"^([^eE]*)%$", r"\1" if self.percent else r"\1e-2"
        )
        scaled_by_hand = pc.and_(in_percent, pc.ends_with(plain, "%"))
        plain = pc.if_else(fits, pc.utf8_rtrim(plain, "%"), None)
        numbers = plain.cast(pa.float64())
        if self.percent:
            return numbers
        return pc.if_else(scaled_by_hand, pc.divide(numbers, 100), numbers)


def plain_numbers(text: pa.Array) -> pa.Array | None:
    """Return the numbers if every filled cell is written as a program writes it, or else None.

    This is the quick way to read a column.
    """
    if len(text) >= MANY_CELLS and (numbers := _short_decimals(text)) is not None:
        return numbers
    for tidy in (False, True):
        try:
            numbers = (without_missing(text) if tidy else text).cast(pa.float64())
        except pa.ArrowInvalid:
            continue
        is_nan = pc.is_nan(numbers)
        return pc.if_else(is_nan, None, numbers) if is_nan.true_count else numbers
    return None


def _short_decimals(text: pa.Array) -> pa.Array | None:
    if text.type != pa.string() or (values := short_decimals(cells := cells_of(text))) is None:
        return None
    buffers = [text_of(cells).buffers()[0], pa.py_buffer(values)]
    numbers = pa.Array.from_buffers(pa.float64(), len(text), buffers)
    return numbers if numbers.is_valid().equals(text.is_valid()) else None


def without_missing(text: pa.Array) -> pa.Array:
    """Return the text trimmed, with null for cells such as "n/a" that stand for no value."""
    # Make full-width digits plain, but leave ² and ½ as they are.
    if pc.string_is_ascii(text).false_count:
        is_wide = pc.match_substring_regex(text, "[！-～]")
        text = pc.if_else(is_wide, pc.utf8_normalize(text, "NFKC"), text)
    text = pc.utf8_trim_whitespace(text)
    return blanked(text, pc.is_in(pc.ascii_lower(text), _missing_words()))


def decimal_mark_in(cells: pa.Array) -> DecimalMark | None:
    """Return the decimal mark that these cells show, if they show one and only one."""
    point, comma = marks_fitting(bare(without_missing(cells)))
    shows_point, shows_comma = (
        pc.and_not(*pair).true_count for pair in ((point, comma), (comma, point))
    )
    if bool(shows_point) == bool(shows_comma):
        return None
    return "point" if shows_point else "comma"


def undecided(cell: str, name: str) -> str:
    return (
        f"{cell!r} in {name} could mean {cell.replace(',', '.')} or {re.sub('[,.]', '', cell)}, "
        "and no other number shows which. Say what the decimal mark is, with --decimal point or "
        "--decimal comma."
    )


@functools.cache
def _missing_words() -> pa.Array:
    return pa.array(MISSING_WORDS)


def bare(text: pa.Array) -> pa.Array:
    """Return the cells without currency signs and spacing, and with any minus in front."""
    for pattern, replacement in (
        ("[−–]", "-"),
        (rf"{_GAP}*(?:{_CURRENCY}){_GAP}*(\)?)$|^([-+(]?){_GAP}*(?:{_CURRENCY}){_GAP}*", r"\1\2"),
        (rf"(\d)(?:{_GAP}|['’])(\d\d\d)", r"\1\2"),
        (rf"(\d)(?:{_GAP}|['’])(\d\d\d)", r"\1\2"),  # twice, as matches cannot overlap
        (rf"{_GAP}+%", "%"),
        (r"^\(([^-+]+)\)(%?)$|^([^-+]+)-$", r"-\1\2\3"),
    ):
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def marks_fitting(digits: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Return which `bare` cells are numbers with a decimal point, and which with a comma."""
    point, comma = (pc.match_substring_regex(digits, rule) for rule in _GRAMMAR.values())
    return point, comma
