"""How a book is to be stressed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from obligor.book.options import BookOptions
from obligor.book.terms import LoanTerms
from obligor.book.traits import FOR_CORRELATION
from obligor.columns.vocabulary import LATER_PDS
from obligor.errors import InputError
from obligor.scenarios.scenario import Scenario

LOWEST_FLOOR = 1e-5


@dataclass(frozen=True, kw_only=True)
class StressOptions:
    pd_floor: float = 0.0005
    downturn_lgd: bool = False
    with_lifetime: bool = False

    def __post_init__(self) -> None:
        if not LOWEST_FLOOR <= self.pd_floor < 1:
            raise InputError(
                f"--pd-floor must be a fraction of at least {LOWEST_FLOOR:g}, not {self.pd_floor}: "
                "Basel's formula has a pole below that."
            )

    def loan_terms(self, terms: LoanTerms) -> LoanTerms:
        """Return the user's terms, with all that a stress test needs to know of the loans."""
        traits = ("sector", *FOR_CORRELATION, "beta")
        over_lifetimes = ("risk_free_rate", *LATER_PDS) if self.with_lifetime else ()
        return replace(terms, with_lifetime=self.with_lifetime, traits=(*traits, *over_lifetimes))

    def scoring(self, given: BookOptions) -> BookOptions:
        """Return the book's options, with all the years of a hybrid if lifetimes are wanted."""
        hybrid = self.with_lifetime and given.model and given.model.hybrid
        return replace(given, horizons=tuple(range(1, 1 + (hybrid.years if hybrid else 1))))


def wants_lifetime(is_asked: bool, terms: LoanTerms, scenarios: Sequence[Scenario]) -> bool:
    """A weight or a discount rate has no other use, and so asks for lifetime losses too."""
    is_weighted = any(scenario.weight is not None for scenario in scenarios)
    return is_asked or is_weighted or terms.discount_rate is not None
