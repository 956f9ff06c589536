"""What had to be assumed of a book's loans, counted so that the portions of a book add up."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, Self

from obligor.words import counted

USUAL_MATURITY, SHORTEST, LONGEST = 2.5, 1, 5  # years, in Basel's formula


@dataclass
class Counts:
    """A record whose fields all add up."""

    def add(self, other: Self) -> Self:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)
        return self


@dataclass
class Assumptions(Counts):
    loans: int = 0  # all that were read
    currencies: Counter[str] = field(default_factory=Counter)  # the loans in each
    incomplete: int = 0  # loans that lack an ead or an lgd
    no_maturity: int = 0
    open_ended: int = 0  # loans whose maturity date is a placeholder
    short_maturity: int = 0
    long_maturity: int = 0
    no_estimate: int = 0  # loans in default
    no_turnover: int = 0
    life_unknown: int = 0
    renewed: int = 0
    life_over: int = 0
    risk_free: int = 0
    undiscounted: int = 0
    flat_hazard: int = 0
    no_drawn: int = 0
    no_undrawn: int = 0
    no_ccf: int = 0
    no_repayment: int = 0
    no_frequency: int = 0
    no_interest: int = 0

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        return replace(cls(**stored), currencies=Counter(stored["currencies"]))

    def notes(self) -> list[str]:
        return [
            note.format(counted(count, noun))
            for name, (noun, note) in _NOTES.items()
            if (count := getattr(self, name))
        ]


_NOTES = {
    "no_maturity": ("row", f"No maturity in {{}}, so capital takes {USUAL_MATURITY} years there."),
    "open_ended": (
        "row",
        "The maturity date of {} is open-ended, such as 9999-12-31 or infinity. That counts as no "
        f"maturity, so capital takes {USUAL_MATURITY} years there. For another term, give the date "
        "on which you expect the loan to end.",
    ),
    "short_maturity": (
        "row",
        f"Capital takes the maturity of {{}} as {SHORTEST} year, the shortest that Basel allows.",
    ),
    "long_maturity": (
        "row",
        f"Capital takes the maturity of {{}} as {LONGEST} years, the longest that Basel allows. "
        "If a column maturity is not in years, give its unit, as in --unit maturity=months.",
    ),
    "no_estimate": (
        "row",
        "No best_estimate for {} in default, so the expected loss of such a row is its exposure "
        "times its LGD, and its capital is zero.",
    ),
    "no_turnover": ("row", "No turnover in {}, so no relief for a small firm is given there."),
    "no_drawn": ("loan", "No drawn for {} with an undrawn amount, so nothing is taken as drawn."),
    "no_undrawn": ("loan", "No undrawn for {}, so only the drawn amount counts there."),
    "no_ccf": ("loan", "No ccf for {} with an undrawn amount, so all of that amount counts."),
    "no_repayment": (
        "loan",
        "No repayment for {}, so the exposure stays as it is until maturity there. A repayment "
        "column says bullet, linear or annuity.",
    ),
    "no_frequency": (
        "loan",
        "No payments_per_year for {} repaid in instalments, so one payment a year is assumed.",
    ),
    "no_interest": (
        "loan",
        "No interest_rate for {} repaid as an annuity, so the principal is repaid in equal "
        "instalments.",
    ),
    "life_unknown": (
        "loan",
        f"With no maturity, the lifetime of {{}} is taken as {USUAL_MATURITY} years.",
    ),
    "renewed": ("loan", "No maturity for {}, so the exposure lasts to the last period there."),
    "life_over": ("loan", "The lifetime of {} past maturity is taken as one more year."),
    "risk_free": (
        "loan",
        "The lifetime loss of {} is discounted at the risk-free rate. For the loans' own rates, "
        "give an interest_rate or discount_rate column, or --discount-rate.",
    ),
    "undiscounted": (
        "loan",
        "The lifetime loss of {} is not discounted. Give an interest_rate or discount_rate column, "
        "or --discount-rate.",
    ),
    "flat_hazard": (
        "firm",
        "Losses beyond a year take today's PD as a constant hazard for {}. A hybrid --model or "
        "columns such as pd_5y give a term structure.",
    ),
    "incomplete": ("row", "No ead or no lgd for {}, so no loss is counted there."),
}
