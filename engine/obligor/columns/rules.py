"""The checks that look at one row at a time, as a table. Each holds a figure to a `Range`."""

import itertools
from collections.abc import Callable, Iterator
from math import inf
from typing import NamedTuple

from obligor.columns.checks import Check
from obligor.columns.vocabulary import LATER_PDS, VOCABULARY, Bounds, Range
from obligor_kernels.backend import Array

A_BOOK = 20  # rows; fewer say too little about what is typical
# The `utmost` bounds lie just beyond the most extreme rows of the US panel.
EQUITY_TO_DEBT = Range((0.01, 100), (0.002, 1000), (1e-6, 2e5), (0.002, 250))
PAYOUT_OF_EQUITY = Range((0, inf), (0, 0.2), (0, 1))
DEBTS = (
    ("default_point",),
    ("short_term_debt", "long_term_debt"),
    ("current_liabilities", "long_term_debt"),
)
# Each total with its parts. A total is checked against the fullest sets of parts that were read.
PARTS = {
    "total_liabilities": ("current_liabilities", "long_term_debt"),
    "total_assets": ("current_assets",),
    "current_assets": ("inventory", "receivables", "cash"),
}
# The least ratio of a total to its parts; allows for rounding and differing definitions.
LEAST_TOTAL = 1 / 1.1


class Rule(NamedTuple):
    """A check of one figure in each row, which applies if all columns that it `needs` were read.

    Its figure is the first column over the sum of the others, or else the first column alone.
    In its messages, {0} stands for the first column and {1} for the others.
    """

    check: Check
    needs: tuple[str, ...]
    range: Range
    # Columns that are read only for this rule, if the input has them.
    witnesses: tuple[str, ...] = ()
    # Computes the figure from the columns, in place of their quotient.
    figure: Callable[..., Array] | None = None
    complaint: str = ""  # in place of "is implausible"
    advice: str = ""  # in place of the usual advice on units
    signed: bool = False  # whether a figure of zero or less counts too
    fewest: int = A_BOOK  # the rows that it takes to refuse an input
    marks_rows: bool = True  # False for a rule that judges only the input as a whole
    name: str = ""  # tells apart rules on the same columns
    of_layout: bool = False  # whether its range comes from the sizes that a layout records

    @property
    def columns(self) -> tuple[str, ...]:
        return *self.needs, *self.witnesses

    @property
    def key(self) -> str:
        return " ".join(filter(None, [self.check, *self.columns, self.name]))


def every_row(bounds: Bounds, *, may_refuse: bool) -> Range:
    """Return the range of a figure that no row should have outside `bounds`."""
    return Range(bounds, bounds, bounds, bounds if may_refuse else (-inf, inf))


def outside(figures: Array, bounds: Bounds) -> Array:
    return (figures < bounds[0]) | (figures > bounds[1])


def _payout_of_equity(dividend_yield: Array, equity: Array, *debt: Array) -> Array:
    return dividend_yield * (1 + sum(debt) / abs(equity))


def _over_product(equity: Array, shares: Array, price: Array) -> Array:
    return equity / abs(shares * price)


def _units() -> Iterator[Rule]:
    on_assets = (
        "It is a yield on assets. For the yield on the share price, which vendors quote, name the "
        "column equity_dividend_yield, or add --column 'equity_dividend_yield={0}'. If it is "
        "right, add --fraction '{0}'."
    )
    for ours, term in VOCABULARY.items():
        if term.range:
            yield Rule(Check.UNITS, (ours,), term.range)
    for debt in DEBTS:
        yield Rule(Check.UNITS, ("market_cap", *debt), EQUITY_TO_DEBT)
    for debt in DEBTS:
        needs = "dividend_yield", "market_cap", *debt
        yield Rule(Check.UNITS, needs, PAYOUT_OF_EQUITY, (), _payout_of_equity, advice=on_assets)
    for ours, term in VOCABULARY.items():
        if term.of_assets:
            yield Rule(Check.UNITS, (ours,), term.of_assets, ("total_assets",))
    near_one = Range((0.1, 10), (0.1, 10))
    yield Rule(Check.UNITS, ("market_cap",), near_one, ("shares", "price"), _over_product)
    yield Rule(Check.UNITS, ("gross_profit", "sales"), Range((0.005, 5), believable=(0, 100)))
    current_ratio = Range((0.05, 30), believable=(0.005, 300))
    yield Rule(Check.UNITS, ("current_assets", "current_liabilities"), current_ratio)


def _signs() -> Iterator[Rule]:
    advice = "If the whole column has the other sign, add --unit '{0}=negative'."
    for ours, term in VOCABULARY.items():
        if term.is_positive:
            yield Rule(
                Check.SIGNS,
                (ours,),
                every_row((0, inf), may_refuse=False),
                complaint="{0} has the wrong sign",
                advice=advice,
                signed=True,
            )


def _parts() -> Iterator[Rule]:
    for total, parts in PARTS.items():
        # Cash often includes investments that are not current, so it is not added to the others.
        pairs = (pair for pair in itertools.combinations(parts, 2) if "cash" not in pair)
        for some in (*pairs, *((part,) for part in parts)):
            yield Rule(
                Check.PARTS,
                (total, *some),
                every_row((LEAST_TOTAL, inf), may_refuse=False),
                complaint="{0} is less than {1}",
                advice="A total must cover its parts. Correct these rows, or empty the wrong cell.",
                signed=True,
            )


def cumulative_rules(present: Callable[[str], object]) -> Iterator[Rule]:
    """Compare each cumulative PD that is `present` with that of the horizon before."""
    for shorter, longer in itertools.pairwise(filter(present, ("pd", *LATER_PDS))):
        yield Rule(
            Check.CUMULATIVE,
            (longer, shorter),
            every_row((0.999, inf), may_refuse=True),
            complaint="{0} is less than {1}",
            advice="A cumulative PD cannot fall. If these are the PDs of single years, add them "
            "up; if their units differ, give those with --unit.",
            fewest=1,
        )


RULES = [*_signs(), *_units(), *_parts()]
