"""A validation in plain words."""

from obligor.metrics.level_tests import FITS, TOO_HIGH, TOO_LOW
from obligor.validation.backtest_result import Validation
from obligor.words import counted, some_of

_RANKS = ((0.85, "very well"), (0.75, "well"), (0.65, "weakly"), (0.0, "hardly at all"))
FEW_DEFAULTS = 20


def verdict_of(result: Validation) -> str:
    sentences = [*_on_level(result), *_on_grades(result), *_on_ranking(result)]
    if result.bad < FEW_DEFAULTS:
        sentences.append(f"With {counted(result.bad, 'default')}, only a large fault can show.")
    return " ".join(sentences)


def _on_level(result: Validation) -> list[str]:
    if not (result.level and result.mean_pd is not None):
        return ["The score is no PD, so its level is not judged."]
    figures = f"their mean is {result.mean_pd:.2%}, and {result.rate:.2%} of the firms defaulted"
    if result.horizon > 1:
        figures += f" within {result.horizon} years"
    if result.level["level"] == FITS:
        sentences = [f"As a whole, the PDs are in line with the defaults: {figures}."]
    else:
        sentences = [f"The PDs are {result.level['level']}: {figures}."]
    if result.brier_skill is not None and result.brier_skill < 0:
        sentences.append("Giving every firm the default rate would have been more accurate.")
    return sentences


def _on_grades(result: Validation) -> list[str]:
    sentences = []
    for level in (TOO_LOW, TOO_HIGH):
        if grades := [str(row["grade"]) for row in result.grades if row["level"] == level]:
            noun = "grade" if len(grades) == 1 else "grades"
            sentences.append(f"They are {level} in {noun} {some_of(grades, 8)}.")
    return sentences or (["No grade is out of line."] if result.grades else [])


def _on_ranking(result: Validation) -> list[str]:
    if result.auroc is None:
        return []
    how = next(words for least, words in _RANKS if result.auroc >= least)
    if result.auroc_interval and result.auroc_interval[1] < 0.5:
        how = "the wrong way round"
    return [f"The firms are ranked {how}, with an AUROC of {result.auroc:.3f}."]
