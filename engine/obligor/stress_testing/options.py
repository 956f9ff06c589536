"""How a book is to be stressed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from obligor.book.options import BookOptions
from obligor.book.terms import LoanTerms
from obligor.book.traits import FOR_CORRELATION
from obligor.columns.vocabulary import LATER_PDS
from obligor.errors import InputError
from obligor.scenarios.scenario import Scenario
from obligor.scenarios.shocks import Kind, shocks_of

LOWEST_FLOOR = 1e-5


@dataclass(frozen=True, kw_only=True)
class StressOptions:
    pd_floor: float = 0.0005
    downturn_lgd: bool = False
    with_lifetime: bool = False
    years_ahead: float = 0.0  # how far a path or a simulation follows the loans
    has_events: bool = False

    def __post_init__(self) -> None:
        if not LOWEST_FLOOR <= self.pd_floor < 1:
            raise InputError(
                f"--pd-floor must be a fraction of at least {LOWEST_FLOOR:g}, not {self.pd_floor}: "
                "Basel's formula has a pole below that."
            )

    @property
    def follows_loans(self) -> bool:
        """Return whether the loans' schedules and the term structure of the PDs are needed."""
        return self.with_lifetime or self.years_ahead > 0

    def covering(self, scenarios: Sequence[Scenario]) -> "StressOptions":
        """Return the options with all that these scenarios need."""
        lengths = (len(each.steps) * each.years_per_period for each in scenarios)
        used = {name for scenario in scenarios for name, size in scenario.sizes() if size}
        has_events = not used.isdisjoint(shocks_of(Kind.EVENT))
        return replace(self, years_ahead=max([self.years_ahead, *lengths]), has_events=has_events)

    def loan_terms(self, terms: LoanTerms) -> LoanTerms:
        """Return the user's terms, with all that a stress test needs to know of the loans."""
        traits = [*terms.traits, "sector", *FOR_CORRELATION, "beta"]
        traits += ["risk_free_rate"] if self.with_lifetime else []
        traits += LATER_PDS if self.follows_loans else []
        return replace(
            terms,
            with_maturity=terms.with_maturity or self.follows_loans,
            with_schedule=self.follows_loans,
            with_lifetime=self.with_lifetime,
            traits=tuple(dict.fromkeys(traits)),
        )

    def scoring(self, given: BookOptions) -> BookOptions:
        """Return the book's options, with all the years of a hybrid if the loans are followed."""
        hybrid = self.follows_loans and given.model and given.model.hybrid
        horizons = tuple(range(1, 1 + (hybrid.years if hybrid else 1)))
        return replace(given, horizons=horizons, with_all_accounts=self.has_events)


def wants_lifetime(is_asked: bool, terms: LoanTerms, scenarios: Sequence[Scenario]) -> bool:
    """Return whether to compute lifetime losses.

    A scenario's weight or a discount rate has no other use, so either one implies them.
    """
    is_weighted = any(scenario.weight is not None for scenario in scenarios)
    return is_asked or is_weighted or terms.discount_rate is not None
