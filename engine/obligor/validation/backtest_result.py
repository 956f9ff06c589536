"""What the validation of a score found."""

from dataclasses import dataclass, field
from typing import Any

from obligor.metrics.discrimination import Discrimination


@dataclass
class Validation:
    """The result of `validate`: how well a score ranks firms, and whether its PDs are right.

    A measure that the rows cannot give is None, and a note says why.

    Attributes:
        input: The name of the input.
        score: The column of scores.
        target: The column of labels.
        rows: The number of rows that have both a score and a label.
        bad: The number of those rows that defaulted.
        rate: The default rate.
        auroc: The area under the ROC curve. Ties count half.
        auroc_interval: DeLong's 95% confidence interval of the AUROC.
        gini: 2 × AUROC − 1.
        ks: The Kolmogorov-Smirnov statistic: the widest gap between the score distributions of the
            good and the bad.
        mean_pd: The mean score if the score is a PD, and otherwise None.
        brier: The mean squared error of a PD.
        psi: The population stability index against the reference.
        cutoff: The score at or beyond which a firm is called bad.
        f1: The F1 score at the cutoff.
        confusion: The true and false positives and negatives at the cutoff.
        hosmer_lemeshow: The Hosmer-Lemeshow test, with its `statistic`, `p_value` and `groups`.
        grades: Each grade's mean PD and default rate, with tests of whether the two agree.
        by: The main measures for each group.
        notes: What was left out, assumed or doubtful.
        discrimination: The sorted scores of the `good` and of the `bad`.
        verdict: The findings in plain words.
        horizon: The years within which a default counts.
        correlation: The asset correlation that the tests of the level allow for.
        brier_skill: 1 − `brier` / the Brier score of giving every firm the default rate.
        level: Whether the mean PD "fits", or is "too low" or "too high", with both p-values. Its
            `expected_rate` is the range of default rates that would have passed, and its `finding`
            says "cannot tell" in place of "fits" where that range is wide.
        years: The figures of `level` for each year.
        slope: The calibration slope, from a logit of the defaults on the PDs' log-odds. 1 is right,
            and above 1 the PDs are too flat.
        slope_interval: The 95% Wald interval of the slope.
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
        """Return `discrimination`, under the name that it had in the first release."""
        return self.discrimination
