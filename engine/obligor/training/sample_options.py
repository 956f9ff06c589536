"""Which rows, features and labels a model is to learn from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from obligor.errors import InputError
from obligor.market.snapshot import Drift, Method
from obligor.training.peer_fitting import Encoder

GOOD_DAYS, BAD_DAYS = 30, 90  # days past due; a row between the two has no label


@dataclass(frozen=True, kw_only=True)
class SampleOptions:
    target: str | None = None
    market_labels: float | None = None
    features: Sequence[str] | None = None
    test_from: int | None = None
    segment: str | None = None
    method: Method = "naive"
    drift: Drift | None = None  # None: equity if the input has equity_return
    encoder: Encoder = "pca"
    seed: int = 0
    days_past_due: str | None = None
    rate: float | None = None
    train_from: int | None = None
    incumbent: str | None = None  # a column that is read, but is no feature
    for_hybrid: bool = False
    for_others: bool = True  # whether other kinds are fitted, whose default features differ
    with_size: bool = True  # whether the hybrid's default features include size
    follows_firms: bool = False  # whether to build each row's event history
    ratings: str | None = None  # a column to learn from
    scale: Any = "agency"  # the scale that gives those ratings their PDs
    with_events: bool = False  # whether some firms keep their accounts, to book events to

    def __post_init__(self) -> None:
        if self.days_past_due and (self.target or self.market_labels is not None):
            raise InputError("Give --days-past-due without --target and --market-labels.")
        if self.market_labels is not None and not 0 < self.market_labels < 1:
            raise InputError(f"--market-labels is a PD such as 0.2, not {self.market_labels}.")
        if self.ratings and (self.market_labels is not None or not self.for_hybrid):
            raise InputError("--ratings needs --kind hybrid, and takes no --market-labels.")
        if self.seed < 0:
            raise InputError(f"seed must be 0 or more, not {self.seed}.")

    @property
    def label_column(self) -> str:
        return self.target or self.days_past_due or "default"

    @property
    def label(self) -> str:
        """Return a description of the label that the classifier learns."""
        if self.market_labels:
            return f"market PD above {self.market_labels:g}"
        if self.days_past_due:
            return f"{BAD_DAYS} days past due in {self.label_column}"
        return self.label_column
