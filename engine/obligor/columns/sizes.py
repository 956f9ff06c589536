"""How far a column's typical size may move from the one that its layout records.

The limits lie between what a crash does to a column and what the nearest mistake of unit does.
"""

from collections.abc import Iterator
from math import inf

from obligor.columns.checks import Check
from obligor.columns.columns import Columns
from obligor.columns.layouts import how_to_accept
from obligor.columns.rules import A_BOOK, Rule
from obligor.columns.units import MONEY
from obligor.columns.vocabulary import LATER_PDS, VOCABULARY, Bounds, Range
from obligor.tables.values.units import Measure

SMALLER = "smaller"
USUAL_MOVE = 30.0  # the factor allowed in either direction; percent and pence are off a hundredfold
MOVES = {
    Measure.VOLATILITY: (5.0, 10.0),  # a weekly figure is a seventh of an annual one
    Measure.YEARS: (6.0, 6.0),  # months are twelve times as many
}
MOVE_OF_A_FEW_FIRMS = 300.0
# These can fall to almost nothing, and rise from there to a few percent.
RATES = ("risk_free_rate", "discount_rate", "drift", "pd", *LATER_PDS)
# A column is refused if its share of filled cells falls below the first of these fractions of the
# layout's share. Below the second, it gets a note.
LEAST_FILLED, DOUBTFUL_FILLED = 1 / 3, 2 / 3
LEAST_RATE, FALL_OF_A_STATED_RATE = 0.003, 70.0


def size_rules(columns: Columns) -> Iterator[Rule]:
    if not (layout := columns.options.layout):
        return
    accept = how_to_accept(layout).replace("{", "{{").replace("}", "}}")
    role = f"{columns.options.role}:" if columns.options.role else ""
    for ours, column in layout.columns.items():
        if not (column.typical and (name := columns.find(ours))):
            continue
        unit, money, usual = (
            columns.units.stated(name),
            columns.units.money_size(name),
            column.typical,
        )
        if money and not column.money:  # the layout's amounts may have been in any unit
            continue
        usual *= (column.money or 1) / (money or column.money or 1)
        subject = MONEY if _measure(ours) is Measure.MONEY and not unit else f"{role}{{0}}"
        advice = f"If its unit has changed, give the new one with --unit '{subject}=UNIT'. {accept}"
        size = f"the {usual:.3g} of the layout"
        low, high = _bounds(ours, usual, is_scaled=bool(unit and unit.size < 1))
        far = usual / MOVE_OF_A_FEW_FIRMS, usual * MOVE_OF_A_FEW_FIRMS
        # A few firms need not be of the usual size, so they are refused only beyond `utmost`.
        is_shared = _measure(ours) is Measure.VOLATILITY or ours == "risk_free_rate"
        least, most = (low, high) if is_shared else (min(low, far[0]), max(high, far[1]))
        if layout.rows < A_BOOK:
            low, high = least, most
        for side, typical, utmost in (
            (SMALLER, (low, inf), (least, inf)),
            ("larger", (0, high), (0, most)),
        ):
            yield Rule(
                Check.SIZES,
                (ours,),
                Range(typical, utmost=utmost),
                complaint=f"{{0}} is far {side} than {size}",
                advice=advice,
                marks_rows=False,
                name=side,
                of_layout=True,
            )


def _measure(ours: str) -> Measure:
    return (VOCABULARY[ours].measure if ours in VOCABULARY else None) or Measure.FRACTION


def _bounds(ours: str, typical: float, *, is_scaled: bool) -> Bounds:
    if ours in RATES:  # only a rate that was in percent can have become a hundred times smaller
        low = typical / FALL_OF_A_STATED_RATE if is_scaled else 0.0
        return low, USUAL_MOVE * max(typical, LEAST_RATE)
    down, up = MOVES.get(_measure(ours), (USUAL_MOVE, USUAL_MOVE))
    return typical / down, typical * up
