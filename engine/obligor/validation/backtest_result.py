"""What the validation of a score found."""

from dataclasses import dataclass, field
from typing import Any

from obligor.metrics.discrimination import Discrimination


@dataclass
class Validation:
    """What `validate` found. A measure that the rows cannot give is None, and a note says why.

    Attributes:
        input: Its name.
        score: The column of scores.
        target: The column of labels.
        rows: How many have both.
        bad: How many of them defaulted.
        rate: The default rate.
        auroc: The area under the ROC curve. Ties count half.
        auroc_interval: DeLong's, at 95%.
        gini: 2 × AUROC − 1.
        ks: The widest gap between the scores of the two classes.
        mean_pd: If the score is a PD.
        brier: The mean squared error of a PD.
        psi: The population stability index against the reference.
        cutoff: From which on a firm is called bad.
        f1: At the cutoff.
        confusion: The true and false positives and negatives at the cutoff.
        hosmer_lemeshow: Its `statistic`, `p_value` and `groups`.
        grades: Each grade's mean PD and default rate, with tests of the one by the other.
        by: The main measures for each group.
        notes: What was left out, assumed or doubtful.
        discrimination: The sorted scores of the `good` and of the `bad`.
        verdict: All this in plain words.
        horizon: The years within which a default counts.
        correlation: Of assets, which the tests of the level allow for.
        brier_skill: 1 − `brier` / that of giving every firm the default rate.
        level: Whether the mean PD "fits", or is "too low" or "too high", with both p-values. Its
            `expected_rate` is the range of default rates that would have passed, and its `finding`
            says "cannot tell" in place of "fits" where that range is wide.
        years: The same for each year.
        slope: Of a logit of the defaults on the PDs' log-odds. 1 is right, and more is too flat.
        slope_interval: Wald's, at 95%.
        sizes: The main measures and the test of the level for each band of size.
        overrides: The main measures of the final PD and of the model's, on all rows that have both
            and on the overridden ones. It is empty if the PDs have no overrides.

    Examples:
        >>> import pandas as pd
        >>> firms = pd.DataFrame({"pd": [0.1, 0.2, 0.3, 0.4], "default": [0, 1, 0, 1]})
        >>> obligor.validate(firms, cutoff=0.25).confusion["false_negative"]
        1
    """

    input: str
    score: str
    target: str
    rows: int
    bad: int
    rate: float
    auroc: float | None
    auroc_interval: tuple[float, float] | None
    gini: float | None
    ks: float | None
    mean_pd: float | None
    brier: float | None
    psi: float | None
    cutoff: float | None
    f1: float | None
    confusion: dict[str, int] | None
    hosmer_lemeshow: dict[str, Any] | None
    grades: list[dict[str, Any]]
    by: list[dict[str, Any]]
    notes: list[str]
    discrimination: Discrimination = field(repr=False)
    verdict: str = ""
    horizon: int = 1
    correlation: float = 0.0
    brier_skill: float | None = None
    level: dict[str, Any] | None = None
    years: list[dict[str, Any]] = field(default_factory=list)
    slope: float | None = None
    slope_interval: tuple[float, float] | None = None
    sizes: list[dict[str, Any]] = field(default_factory=list)
    overrides: list[dict[str, Any]] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return {name: value for name, value in vars(self).items() if name != "discrimination"}

    @property
    def ranking(self) -> Discrimination:
        """The first release's name for `discrimination`."""
        return self.discrimination
