"""What the user says of a book's loans, and what a command needs to know of them."""

from dataclasses import dataclass

from obligor.book.fx import Rates
from obligor.errors import InputError


@dataclass(frozen=True, kw_only=True)
class LoanTerms:
    lgd: float | None = None
    fx: Rates | None = None
    as_of: str | None = None  # from which maturity dates count; else each row's date
    discount_rate: float | None = None
    with_maturity: bool = False
    with_schedule: bool = False  # how each loan is repaid
    with_lifetime: bool = False  # what the losses of a whole life are discounted at
    with_capital: bool = True  # False if no note need speak of Basel's maturity
    with_stages: bool = False
    with_names: bool = False
    with_marks: bool = False  # which tell a loan and its currency from one night to the next
    traits: tuple[str, ...] = ()  # the columns that describe a borrower; see traits.py

    def __post_init__(self) -> None:
        if self.lgd is not None and not 0 <= self.lgd <= 1:
            raise InputError(f"--lgd must be a fraction from 0 to 1, not {self.lgd}.")
        if self.discount_rate is not None and not -0.1 < self.discount_rate < 1:
            raise InputError(
                f"--discount-rate is an annual fraction (0.05 for 5%), not {self.discount_rate}."
            )
