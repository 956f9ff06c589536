"""Which commands and models an input's columns can serve."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from obligor.book.options import BookOptions
from obligor.book.rater import BookRater
from obligor.checking.result import Use
from obligor.columns.columns import Columns
from obligor.columns.rules import Rule
from obligor.columns.vocabulary import VOCABULARY
from obligor.errors import InputError
from obligor.market.snapshot import MarketOptions, debt_inputs
from obligor.models.model import Model
from obligor_kernels.cpu.backend import HOST

ANY_RATE = 0.0  # in place of the user's --rate, which changes nothing about the columns


class ModelNeeds(NamedTuple):
    features: list[str]  # the columns outside the vocabulary that the models read
    rules: list[Rule]


def needs_of(columns: Columns, models: Mapping[str, Model]) -> ModelNeeds:
    features, rules = dict[str, None](), dict[str, Rule]()
    for model in models.values():
        with contextlib.suppress(InputError):
            rater = _rater(columns, model)
            assert rater.model
            features |= {item: None for item in rater.model.reader.items if item not in VOCABULARY}
            rules |= {rule.key: rule for rule in rater.rules}
    return ModelNeeds(list(features), list(rules.values()))


def uses_of(
    columns: Columns, models: Mapping[str, Model], sides: Mapping[str, Columns]
) -> list[Use]:
    """Return, for each command, whether the input's columns can serve it.

    `models` and `sides` (the columns of the other files) are keyed by their command-line names.
    """
    scoring = [_merton(columns), *(_with_model(columns, *each) for each in models.items())]
    has_pds = any(use["possible"] for use in scoring) or _has(columns, "pd")
    loans = sides.get("exposures", columns)
    lacking = [ours for ours in (loans.exposure, "lgd") if not _has(loans, ours)]
    remark = (
        f"The loans have no {' or '.join(lacking)} column, so standard values are assumed."
        if lacking
        else ""
    )
    no_pds = "The input needs a pd column, or the columns that one of the models above needs."
    of_books = _use("stress, simulate and run", has_pds, remark if has_pds else no_pds)
    return [*scoring, of_books, *_others(columns, sides)]


def _rater(columns: Columns, model: Model | None) -> BookRater:
    rate = None if columns.find("risk_free_rate") else ANY_RATE
    options = BookOptions(market=MarketOptions(rate=rate), model=model, model_only=bool(model))
    return BookRater(columns, options, HOST)


def _merton(columns: Columns) -> Use:
    try:
        debt = [item for item in debt_inputs(columns) if isinstance(item, str)]
    except InputError as error:
        return _use("score (Merton's model)", False, str(error))
    use = _needing("score (Merton's model)", columns, "market_cap", "equity_vol", *debt)
    if use["possible"] and not _has(columns, "risk_free_rate"):
        use["remark"] = "It has no risk_free_rate, so give one with --rate."
    return use


def _with_model(columns: Columns, name: str, model: Model) -> Use:
    command = f"score and explain --model {name}"
    try:
        rater = _rater(columns, model)
    except InputError as error:
        return _use(command, False, getattr(error, "lack", str(error)))
    assert rater.model
    return _use(command, True, " ".join(rater.model.notes))


def _others(columns: Columns, sides: Mapping[str, Columns]) -> Iterator[Use]:
    value = next((n for n in ("price", "adj_close", "market_cap") if _has(columns, n)), "price")
    calibrate = _needing("calibrate", columns, "date", value)
    has_debt = any(_has(columns, ours) for ours in ("default_point", "long_term_debt"))
    if calibrate["possible"]:
        balance = "" if has_debt or "balance" in sides else " Give the debt with --balance."
        calibrate["remark"] = f"The rows must be daily or weekly prices.{balance}"
    yield calibrate
    yield _needing("train and compare", columns, "default")
    yield _needing("validate", columns, "pd", "default")


def _needing(command: str, columns: Columns, *wanted: str) -> Use:
    lacking = [ours for ours in wanted if not _has(columns, ours)]
    return _use(command, not lacking, f"It needs {', '.join(lacking)}." if lacking else "")


def _has(columns: Columns, ours: str) -> bool:
    return ours in columns.terms.values()


def _use(command: str, possible: bool, remark: str) -> Use:
    return {"command": command, "possible": possible, "remark": remark}
