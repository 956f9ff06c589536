"""The stage of each loan under IFRS 9, and the reason for it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from obligor.book.assumptions import Counts
from obligor.book.loans import Loans
from obligor.columns.checks import Check
from obligor.columns.conventions import MOST_DAYS_PAST_DUE
from obligor.errors import InputError, check_choice
from obligor.tables.options import name_list
from obligor.words import counted

Standard = Literal["ifrs9", "cecl"]
StageFrom = Literal["column", "rules"]


@dataclass
class Staging(Counts):
    """Counts of loans, for the notes."""

    by_rules: int = 0  # performing loans whose stage no column gave
    no_days: int = 0  # this and the next two count only the loans in `by_rules`
    no_forborne: int = 0
    no_origination_pd: int = 0
    # Loans that the rules would put in a later stage than their column does.
    worse_by_rules: int = 0
    pulled_into_default: int = 0  # loans of a borrower in default whose column says stage 1 or 2
    no_estimate: int = 0

    def notes(self, has_column: bool) -> list[str]:
        counts = vars(self) | {"by_rules": self.by_rules if has_column else 0}
        return [
            note.format(counted(counts[name], "loan"))
            for name, note in _NOTES.items()
            if counts[name]
        ]


_NOTES = {
    "by_rules": "The stage column has no 1, 2 or 3 for {}, so the staging rules decide instead.",
    "no_days": "No days_past_due for {}, so arrears cannot move such a loan to a later stage.",
    "no_forborne": "No forborne for {}, so such a loan is treated as not forborne.",
    "no_origination_pd": "No origination_pd for {}, so a rise in PD cannot move such a loan to "
    "stage 2.",
    "worse_by_rules": (
        "The rules would put {} in a later stage than the stage column does. The stage column "
        "was used. To use the rules instead, give --stage-from rules."
    ),
    "pulled_into_default": (
        "The stage column has 1 or 2 for {} of a borrower in default. Every loan of such a "
        "borrower is put in stage 3."
    ),
    "no_estimate": (
        "No best_estimate for {} in stage 3, so the expected loss of such a loan is its exposure "
        "times its LGD."
    ),
}


@dataclass(frozen=True, kw_only=True)
class StageRules:
    standard: Standard = "ifrs9"
    stage_from: StageFrom = "column"
    stage_2_days: float = 30
    stage_3_days: float = MOST_DAYS_PAST_DUE
    pd_ratio: float = 3
    low_risk_pd: float = 0

    def __post_init__(self) -> None:
        check_choice("standard", self.standard, get_args(Standard))
        check_choice("stage_from", self.stage_from, get_args(StageFrom))
        if not 0 <= self.stage_2_days <= self.stage_3_days < math.inf:
            raise InputError("--stage-2-days must be from 0 up to --stage-3-days.")
        if not 1 <= self.pd_ratio < math.inf:
            raise InputError(f"--pd-ratio is 1 or more, such as 3, not {self.pd_ratio}.")
        if not 0 <= self.low_risk_pd < 1:
            raise InputError(f"--low-risk-pd is a fraction such as 0.003, not {self.low_risk_pd}.")

    def checks_to_skip(self, given: Sequence[str]) -> list[str]:
        """Return the checks to skip: those `given`, and that on arrears if `stage_3_days` > 90.

        That check would otherwise count more than 90 days of arrears as a default.
        """
        is_more_patient = self.stage_3_days > MOST_DAYS_PAST_DUE
        return [*name_list(given), *([Check.ARREARS.value] if is_more_patient else [])]

    @property
    def reasons(self) -> list[tuple[int, str]]:
        """Return each reason with its stage, in order of precedence."""
        return [
            *((stage, "given in the stage column") for stage in (3, 2, 1)),
            (3, f"over {self.stage_3_days:g} days past due"),
            (3, "in default"),
            (3, "the borrower is in default"),
            (2, f"over {self.stage_2_days:g} days past due"),
            (2, "forborne"),
            (2, f"PD above {self.pd_ratio:g} times that at origination"),
            (1, f"PD has risen, but is below {100 * self.low_risk_pd:g}%"),
            (1, "no PD to judge by"),
            (1, "no sign of higher risk"),
        ]

    def reason_codes(
        self, loans: Loans, pd: np.ndarray, in_default: np.ndarray, counts: Staging
    ) -> np.ndarray:
        """Return each loan's position in `reasons`. `pd` and `in_default` are its borrower's."""
        given = loans.stage if self.stage_from == "column" else np.broadcast_to(np.nan, len(loans))
        # The margin keeps rounding error from pushing a PD of exactly `pd_ratio` times over the
        # limit.
        has_risen = pd > self.pd_ratio * loans.origination_pd * (1 + 1e-12)
        by_column = [given == 3, (given == 2) & ~in_default, (given == 1) & ~in_default]
        by_rules = [
            loans.days_past_due > self.stage_3_days,
            loans.in_default,
            in_default,
            loans.days_past_due > self.stage_2_days,
            loans.forborne == 1,
            has_risen & (pd >= self.low_risk_pd),
            has_risen,
            np.isnan(pd),
        ]
        stages, first = np.array([stage for stage, _ in self.reasons]), len(by_column)
        ruled = np.select(by_rules, range(first, first + len(by_rules)), len(stages) - 1)
        codes = np.select(by_column, range(first), ruled)
        is_ruled = (codes >= first) & ~in_default
        counts.by_rules += int(is_ruled.sum())
        counts.no_days += int((is_ruled & np.isnan(loans.days_past_due)).sum())
        counts.no_forborne += int((is_ruled & np.isnan(loans.forborne)).sum())
        counts.no_origination_pd += int((is_ruled & np.isnan(loans.origination_pd)).sum())
        counts.worse_by_rules += int((stages[ruled] > stages[codes]).sum())
        counts.pulled_into_default += int((in_default & ((given == 1) | (given == 2))).sum())
        counts.no_estimate += int(((stages[codes] == 3) & np.isnan(loans.best_estimate)).sum())
        return codes
