"""A validation in plain words."""

from obligor.metrics.level_tests import CANNOT_TELL, FITS, TOO_HIGH, TOO_LOW
from obligor.validation.backtest_result import Validation
from obligor.words import counted, some_of

_RANKS = (
    (0.85, "very well"),
    (0.75, "well"),
    (0.7, "fairly well"),
    (0.65, "weakly"),
    (0.0, "hardly at all"),
)
FEW_DEFAULTS = 20


def verdict_of(result: Validation) -> str:
    sentences = [*_on_level(result), *_on_grades(result), *_on_slope(result)]
    sentences += _on_ranking(result)
    if result.bad < FEW_DEFAULTS:
        sentences.append(
            f"With only {counted(result.bad, 'default')}, these tests can detect only large "
            "errors in the score."
        )
    return " ".join(sentences)


def _on_level(result: Validation) -> list[str]:
    if not (result.level and result.mean_pd is not None):
        return ["The score is not a PD, so its level is not judged."]
    figures = f"their mean is {result.mean_pd:.2%}, and {result.rate:.2%} of the firms defaulted"
    if result.horizon > 1:
        figures += f" within {result.horizon} years"
    openings = {
        FITS: "As a whole, the PDs are in line with the defaults",
        CANNOT_TELL: "The test cannot tell whether the PDs are at the right level",
    }
    finding, (low, high) = result.level["finding"], result.level["expected_rate"]
    sentences = [
        f"{openings.get(finding, f'The PDs are {finding}')}: {figures}.",
        f"Any default rate from {low:.2%} to {high:.2%} would have passed.",
    ]
    if finding == CANNOT_TELL:
        sentences.append("More years would narrow that range.")
    if result.brier_skill is not None and result.brier_skill < 0:
        sentences.append("Giving every firm the default rate would have been more accurate.")
    return sentences


def _on_grades(result: Validation) -> list[str]:
    sentences = []
    for level in (TOO_LOW, TOO_HIGH):
        if grades := [str(row["grade"]) for row in result.grades if row["level"] == level]:
            noun = "grade" if len(grades) == 1 else "grades"
            sentences.append(f"The PDs are {level} in {noun} {some_of(grades, 8)}.")
    unsure = sum(row["finding"] == CANNOT_TELL for row in result.grades)
    if result.grades and not sentences:
        but = f", but the test cannot tell for {unsure} of {len(result.grades)}" if unsure else ""
        return [f"No grade is out of line{but}."]
    return sentences


def _on_slope(result: Validation) -> list[str]:
    if not result.slope_interval:
        return []
    low, high = result.slope_interval
    figure = f"calibration slope is {result.slope:.2f} ({low:.2f} to {high:.2f}), where 1 is right"
    if low <= 1 <= high:
        return [f"The {figure}."]
    shape, differ = ("flat", "more") if low > 1 else ("steep", "less")
    return [
        f"The PDs are too {shape}: their {figure}.",
        f"The firms differ {differ} in risk than their PDs say.",
    ]


def _on_ranking(result: Validation) -> list[str]:
    if result.auroc is None:
        return []
    how = next(words for least, words in _RANKS if result.auroc >= least)
    if result.auroc_interval and result.auroc_interval[1] < 0.5:
        how = "the wrong way round"
    return [f"The firms are ranked {how}, with an AUROC of {result.auroc:.3f}."]
