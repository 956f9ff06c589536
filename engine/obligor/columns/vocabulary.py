"""The columns that Obligor knows by name, each with its unit and its plausible range."""

import functools
import re
from math import inf
from typing import Any, NamedTuple

from obligor.tables.glossary import Content
from obligor.tables.values.units import Measure, Unit, unit_of

Bounds = tuple[float, float]
ANY = -inf, inf


class Range(NamedTuple):
    """The plausible range of a figure.

    Real books hold a few wild rows, so a whole book has tighter bounds than a single row.
    """

    typical: Bounds  # most of a book lies within this
    usual: Bounds = ANY  # all but a few of its rows do
    utmost: Bounds = ANY  # every row does
    # A book that lies mostly outside is refused; None means `typical`.
    believable: Bounds | None = None
    most_beyond: float = 0.5  # the share of an untypical book that may lie outside `believable`


class Definition(NamedTuple):
    """What Obligor knows about the column with one of its own names."""

    content: Content | None  # None for a column that is only looked at, and keeps its name and type
    aliases: tuple[str, ...] = ()  # mostly Compustat's item names
    measure: Measure | None = None
    range: Range | None = None
    of_assets: Range | None = None  # the range of its ratio to total assets
    is_positive: bool = False  # whether its usual sign is a plus


def _number(measure: Measure, *bounds: Any, aliases: tuple[str, ...] = ()) -> Definition:
    return Definition(Content.NUMBER, aliases, measure, Range(*bounds) if bounds else None)


def _money(
    *aliases: str, of_assets: Bounds | None = None, least: float = 0.0, positive: bool = True
) -> Definition:
    """Return the vocabulary's entry for an amount of money.

    `of_assets` bounds its typical ratio to total assets. Most items can really be almost zero. The
    others are believable only from a ratio of `least`.
    """
    share = of_assets and Range(of_assets, believable=(least, 10 * of_assets[1]))
    return Definition(Content.NUMBER, aliases, Measure.MONEY, None, share or None, positive)


_VENDORS_IDS = ("gvkey", "permno", "lpermno", "ticker", "tic", "symbol")
_PARTIES = ("borrower", "obligor", "counterparty")
_LENDERS_IDS = (*_PARTIES, "company", "customer", "client", "entity", "issuer")
_SLIVER = 2e-4  # a share of total assets; no item is typically smaller
LATER_PDS = {f"pd_{years}y": years for years in range(2, 101)}  # cumulative, by their years
COSTS = ("cost_of_sales", "operating_expenses", "depreciation", "interest_expense")
FLOWS = ("sales", *COSTS, "gross_profit", "ebitda", "ebit", "net_income")
_FRACTION, _YEARS = Measure.FRACTION, Measure.YEARS

VOCABULARY = {
    "firm_id": Definition(
        Content.TEXT, (*_VENDORS_IDS, *(f"{who}_id" for who in _LENDERS_IDS), *_PARTIES)
    ),
    "sector": Definition(Content.TEXT, ("gsector",)),
    "currency": Definition(
        Content.TEXT, ("currency_code", "financial_currency", "curcd", "curcdd", "ccy")
    ),
    "date": Definition(Content.DATE, ("datadate", "observation_date", "dlycaldt")),
    "year": Definition(Content.WHOLE, ("fyear",)),
    "default": Definition(Content.LABEL),
    "in_default": Definition(Content.LABEL),
    "large_financial": Definition(Content.LABEL),
    "market_cap": _money("mkvalt", of_assets=(0.005, 30), least=0.002, positive=False),
    "price": _number(Measure.PRICE, aliases=("close", "prc", "dlyprc", "prccd")),
    "adj_close": _number(Measure.PRICE, aliases=("adjusted_close",)),
    "split_ratio": Definition(
        Content.NUMBER, ("stock_splits", "split_factor", "split_coefficient")
    ),
    "shares": _number(Measure.SHARES, aliases=("shares_outstanding", "shrout", "csho")),
    "equity_vol": _number(Measure.VOLATILITY, (0.05, 5), (0.03, 5), (0.01, 10)),
    "equity_return": _number(_FRACTION, (-1, 3), (-1, inf), (-1, inf)),
    "risk_free_rate": _number(_FRACTION, (-0.05, 0.6), (-0.02, 0.2), (-0.02, 0.25)),
    "horizon": _number(_YEARS, (0, 30), (0, 10), (0, 30)),
    "dividend_yield": _number(_FRACTION, (0, 0.6), (0, 0.6), (0, 0.6)),
    "equity_dividend_yield": _number(_FRACTION, (0, 0.3), (0, 0.3), (0, 1)),
    "drift": _number(_FRACTION, (-1, 1.5), (-1, 1.5), (-3, 3)),
    "beta": _number(_FRACTION, (-5, 5), (-5, 10), (-20, 20)),
    "default_point": _money(of_assets=(0.005, 3)),
    "short_term_debt": _money("dlc", of_assets=(_SLIVER, 1.5)),
    "long_term_debt": _money("dltt", of_assets=(_SLIVER, 2)),
    "current_liabilities": _money("lct", of_assets=(0.005, 3)),
    "total_liabilities": _money("lt", of_assets=(0.02, 3), least=0.002),
    "current_assets": _money("act", of_assets=(0.01, 1.05), least=0.002),
    "total_assets": _money("at"),
    "cash": _money("che", of_assets=(_SLIVER, 1.05)),
    "inventory": _money("invt", of_assets=(_SLIVER, 1.05)),
    "receivables": _money("rect", of_assets=(_SLIVER, 1.05)),
    "retained_earnings": _money("re", of_assets=(_SLIVER, 15), positive=False),
    "sales": _money("sale", of_assets=(0.015, 15)),
    "cost_of_sales": _money("cogs", of_assets=(_SLIVER, 15)),
    "gross_profit": _money("gp", of_assets=(_SLIVER, 5), positive=False),
    "operating_expenses": _money("xopr", of_assets=(_SLIVER, 15)),
    "depreciation": _money("dp", of_assets=(_SLIVER, 0.5)),
    "ebitda": _money(of_assets=(_SLIVER, 2), positive=False),
    "ebit": _money(of_assets=(_SLIVER, 2), positive=False),
    "interest_expense": _money("xint", of_assets=(_SLIVER / 10, 0.3)),
    "net_income": _money("ni", of_assets=(_SLIVER, 2), positive=False),
    "ead": _number(Measure.EXPOSURE),
    "drawn": _number(Measure.EXPOSURE, aliases=("drawn_amount", "drawn_balance")),
    "undrawn": _number(Measure.EXPOSURE, aliases=("undrawn_amount",)),
    "ccf": _number(_FRACTION, (0, 1), (0, 1), (0, 1), aliases=("credit_conversion_factor",)),
    "interest_rate": _number(_FRACTION, (-0.05, 0.6), (-0.05, 1), (-0.1, 2), aliases=("eir",)),
    "prepayment_rate": _number(_FRACTION, (0, 1), (0, 1), (0, 1)),
    "origination_pd": _number(_FRACTION, (0, 1), (0, 1), (0, 1), aliases=("pd_at_origination",)),
    "lgd": _number(_FRACTION, (0.02, 1), (0, 1), (0, 1), (0, 1)),
    "best_estimate": _number(
        _FRACTION, (0.02, 1), (0, 1), (0, 1), (0, 1), aliases=("elbe", "beel")
    ),
    "discount_rate": _number(_FRACTION, (0, 0.5), (0, 0.5), (0, 1)),
    "maturity": Definition(
        Content.NUMBER, (), _YEARS, Range((0, 20), (0, 20), (0, 20), (0, 35), 0.25)
    ),
    "maturity_date": Definition(Content.DATE),
    "turnover": _number(Measure.TURNOVER, (0, 5e4), (0, 1e6), (0, 1e6)),
    "pd": _number(_FRACTION, (0, 1), (0, 1), (0, 1)),
    **dict.fromkeys(LATER_PDS, _number(_FRACTION)),
    "loan_id": Definition(None, ("facility_id", "contract_id", "account_id", "loan", "facility")),
    "stage": Definition(None, ("ifrs9_stage", "ifrs_stage", "impairment_stage", "ecl_stage")),
    "days_past_due": Definition(None, ("dpd", "days_in_arrears", "days_overdue")),
    "rating": Definition(None, ("input_rating",)),
    "payments_per_year": Definition(None),
    "repayment": Definition(None, ("repayment_type",)),
    "forborne": Definition(None, ("forbearance",)),
    "correlation": Definition(None, ("asset_correlation",)),
    "group_id": Definition(None),
    "model_pd": Definition(None),
    "override_reason": Definition(None),
    "override_author": Definition(None),
    "fiscal_period": Definition(None),
    "period_months": Definition(None, ("months_in_period",)),
}

_IDENTIFIER = re.compile(
    r"(?i:(^|[\W_])(id|code|cusip|isin|sedol|lei|cik|sic|naics|zip|iban|ref|reference|phone)$"
    r"|^(account|loan|facility|contract)([\W_]*(no|nr|number))?$)|[a-z]I[Dd]$"
)


def spelling(name: str) -> str:
    """Return a name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def is_identifier(name: str) -> bool:
    """Return whether a column outside the vocabulary holds codes, which are always text."""
    return bool(_IDENTIFIER.search(name)) or spelling(name) in _VENDORS_IDS


KNOWN_SPELLINGS = {
    spelling(name): ours for ours, term in VOCABULARY.items() for name in (ours, *term.aliases)
}


class Heading(NamedTuple):
    """The meaning and the unit that a column's name states."""

    stem: str  # its spelling, without the unit
    ours: str | None = None
    unit: Unit | None = None


@functools.lru_cache(1 << 16)
def heading(name: str) -> Heading:
    for stem, rest in splits(name):
        ours = KNOWN_SPELLINGS.get(spelling(stem))
        if ours and (measure := VOCABULARY[ours].measure) and (unit := unit_of(rest, measure)):
            return Heading(spelling(stem), ours, unit)
    if "%" in name:  # "Cash %" is no amount
        return Heading(f"{spelling(name)}%")
    return Heading(spelling(name), KNOWN_SPELLINGS.get(spelling(name)))


def splits(name: str) -> list[tuple[str, str]]:
    """Return each way to cut a name into a stem and a rest that could be its unit."""
    if name.startswith("%"):
        return [(name[1:], "%")]
    cuts = (word.end() for word in re.finditer(r"[^\W_]+(?=[\W_])", name[:100]))
    return [(name[:cut], name[cut:]) for cut in cuts]
