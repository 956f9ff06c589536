"""How a book is to be stressed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from obligor.book.exposures import LoanTerms
from obligor.book.options import BookOptions
from obligor.book.rater import BookRater
from obligor.columns.source import Source
from obligor.errors import InputError
from obligor.models.scale import Scale, master_scale
from obligor.scenarios.scenario import Scenario
from obligor_kernels.backend import Backend

LOWEST_FLOOR = 1e-5


@dataclass(frozen=True)
class StressOptions:
    book: BookOptions
    terms: LoanTerms = field(default_factory=LoanTerms)
    pd_floor: float = 0.0005
    downturn_lgd: bool = False
    takes_pd_column: bool = True  # for the firms that get no PD here

    def __post_init__(self) -> None:
        if not LOWEST_FLOOR <= self.pd_floor < 1:
            raise InputError(
                f"--pd-floor must be a fraction of at least {LOWEST_FLOOR:g}, not {self.pd_floor}: "
                "Basel's formula has a pole below that."
            )

    def with_lifetime(self, is_asked: bool, scenarios: Sequence[Scenario]) -> "StressOptions":
        """A weight or a discount rate has no other use, and so asks for it too."""
        is_weighted = any(scenario.weight is not None for scenario in scenarios)
        is_wanted = is_asked or is_weighted or self.terms.discount_rate is not None
        return replace(self, terms=replace(self.terms, with_lifetime=is_wanted))

    @property
    def scale(self) -> Scale:
        return self.book.scale or (self.book.model.scale if self.book.model else master_scale())

    @property
    def book_over_lifetimes(self) -> BookOptions:
        """With all the years of a hybrid, if lifetime losses are wanted."""
        hybrid = self.terms.with_lifetime and self.book.model and self.book.model.hybrid
        return replace(self.book, horizons=tuple(range(1, 1 + (hybrid.years if hybrid else 1))))


def rater_for(source: Source, options: BookOptions, backend: Backend) -> BookRater | None:
    """None for a book that has only its `pd` column to go by."""
    try:
        return BookRater(source, options, backend)
    except InputError:
        if options.model or options.model_only or not source.columns.find("pd"):
            raise
        return None
