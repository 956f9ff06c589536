"""The columns that Obligor knows by name."""

import re
from enum import Enum, auto
from typing import NamedTuple


class Content(Enum):
    """What a column holds."""

    TEXT = auto()
    NUMBER = auto()
    WHOLE = auto()
    DATE = auto()
    LABEL = auto()  # 1 for a default, 0 for none


class Term(NamedTuple):
    content: Content
    aliases: tuple[str, ...] = ()  # mostly Compustat's item names
    implausible_above: float | None = None  # a typical value above this is likely in percent


def _number(*aliases: str, implausible_above: float | None = None) -> Term:
    return Term(Content.NUMBER, aliases, implausible_above)


VOCABULARY = {
    "firm_id": Term(Content.TEXT, ("gvkey", "permno", "lpermno", "ticker", "tic", "symbol")),
    "sector": Term(Content.TEXT, ("gsector",)),
    "date": Term(Content.DATE, ("datadate", "observation_date", "dlycaldt")),
    "year": Term(Content.WHOLE, ("fyear",)),
    "default": Term(Content.LABEL),
    "market_cap": _number("mkvalt"),
    "price": _number("close", "prc", "dlyprc", "prccd"),
    "adj_close": _number("adjusted_close"),
    "shares": _number("shares_outstanding", "shrout", "csho"),
    "equity_vol": _number(implausible_above=5.0),
    "equity_return": _number(),
    "risk_free_rate": _number(implausible_above=0.6),
    "horizon": _number(),
    "dividend_yield": _number(implausible_above=0.6),
    "drift": _number(implausible_above=1.5),
    "beta": _number(),
    "default_point": _number(),
    "short_term_debt": _number("dlc"),
    "long_term_debt": _number("dltt"),
    "current_liabilities": _number("lct"),
    "total_liabilities": _number("lt"),
    "current_assets": _number("act"),
    "total_assets": _number("at"),
    "cash": _number("che"),
    "inventory": _number("invt"),
    "receivables": _number("rect"),
    "retained_earnings": _number("re"),
    "sales": _number("sale"),
    "cost_of_sales": _number("cogs"),
    "gross_profit": _number("gp"),
    "operating_expenses": _number("xopr"),
    "depreciation": _number("dp"),
    "ebitda": _number(),
    "ebit": _number(),
    "interest_expense": _number("xint"),
    "net_income": _number("ni"),
    "ead": _number(),
    "lgd": _number(implausible_above=1.0),
    "maturity": _number(),
    "turnover": _number(),
    "pd": _number(implausible_above=1.0),
}

_IDENTIFIER = re.compile(r"(?i)(^|[\W_])(id|code|cusip|isin|sedol|lei|cik|sic|naics|zip)$")


def spelling(name: str) -> str:
    """What is left of a name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def is_identifier(name: str) -> bool:
    """Whether a column outside the vocabulary holds codes, which are text even if all digits."""
    return bool(_IDENTIFIER.search(name)) or spelling(name) in VOCABULARY["firm_id"].aliases


KNOWN_SPELLINGS = {
    spelling(name): ours for ours, term in VOCABULARY.items() for name in (ours, *term.aliases)
}
