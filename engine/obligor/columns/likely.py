"""Names that probably mean one of our columns. They are suggested, and never taken unasked."""

import difflib
import re
from collections.abc import Iterable

from obligor.columns.vocabulary import KNOWN_SPELLINGS, LATER_PDS, VOCABULARY, spelling, splits

# If an input has several of these names, the first in the list is the likeliest.
_NAMES = {
    "firm_id": "ticker symbol, company, company name, firm, name, customer, client, issuer, isin, "
    "lei, id, kunde",
    "sector": "industry, gics sector, branche",
    "currency": "cur, curr, ccy code, iso currency, loan currency, währung, waehrung, devise",
    "date": "report date, reporting date, period ending, period end, as of date, as of, "
    "balance sheet date, stichtag, datum",
    "year": "fiscal year, for year, jahr",
    "default": "defaulted, default flag, bankrupt, failed, target",
    "in_default": "defaulted flag, non performing, npl, npe, impaired",
    "market_cap": "market capitalization, market capitalisation, market value, mcap, cap, "
    "equity value, börsenwert, boersenwert",
    "shares": "shares basic, common shares outstanding, estimated shares outstanding",
    "equity_vol": "volatility, equity volatility, vol, sigma, volatilität",
    "risk_free_rate": "risk free, rf, rate, treasury yield",
    "short_term_debt": "short term debt current portion of long term debt, current debt, "
    "short term borrowings",
    "long_term_debt": "long term borrowings, non current debt",
    "current_liabilities": "total current liabilities",
    "total_liabilities": "liabilities, verbindlichkeiten",
    "current_assets": "total current assets, umlaufvermögen",
    "total_assets": "assets, balance sheet total, bilanzsumme",
    "cash": "cash and cash equivalents, cash and equivalents, "
    "cash cash equivalents short term investments",
    "inventory": "inventories, stocks, vorräte",
    "receivables": "net receivables, accounts notes receivable, trade receivables, "
    "accounts receivable",
    "sales": "total revenue, revenue, revenues, net sales, umsatz",
    "cost_of_sales": "cost of revenue, cost of goods sold",
    "depreciation": "depreciation amortization, depreciation and amortization",
    "ebit": "operating income, operating income loss, operating profit, "
    "earnings before interest and tax",
    "interest_expense": "interest expense net, interest paid, finance costs",
    "net_income": "net profit, profit after tax, net earnings, net income loss",
    "ead": "exposure at default, exposure, outstanding, outstanding balance, balance, "
    "loan amount, amount",
    "lgd": "loss given default, downturn lgd, lgd downturn",
    "maturity": "remaining maturity, residual maturity, years to maturity, remaining term, tenor",
    "maturity_date": "end date, expiry date, final maturity",
    "pd": "pd 12m, 12m pd, pd 1y, 1y pd, one year pd, probability of default, "
    "default probability, pit pd, pd pit, ttc pd, pd ttc",
    "undrawn": "unused, available, unutilised, off balance",
    "interest_rate": "rate, coupon, interest, effective interest rate",
    "repayment": "amortisation, amortization, amortisation type, amortization type",
    "payments_per_year": "payment frequency, repayment frequency, frequency",
    "forborne": "forbearance flag, forborne flag, restructured",
    "origination_pd": "initial pd, original pd, pd origination, orig pd",
    "days_past_due": "arrears, arrears days, past due days",
    **{ours: f"pd {12 * n}m, {n}y pd, cumulative pd {n}y" for ours, n in LATER_PDS.items()},
}
LIKELY = {ours: [name.strip() for name in names.split(",")] for ours, names in _NAMES.items()}
_NEARLY = 0.85


def likely_name(ours: str, unknown: Iterable[str], *, loosely: bool = False) -> str | None:
    """Return the name in `unknown` that most likely means the column `ours`, or None."""
    whole = {spelling(name): name for name in unknown if spelling(name) not in KNOWN_SPELLINGS}
    term = VOCABULARY.get(ours)
    wanted = list(map(spelling, (ours, *LIKELY.get(ours, ()))))
    # A header may go on with a unit or a remark, as in "Exposure (gross)" or "EAD lakh INR".
    stems = {
        spelling(stem): name
        for name in reversed(whole.values())
        for stem, rest in splits(name)
        if re.match(r"\s*[(\[,]", rest) or (term and term.measure and _has_currency(rest))
    }
    for names in (whole, stems):
        if found := next((names[key] for key in wanted if key in names), None):
            return found
    if ours in LATER_PDS:  # their names are too alike for fuzzy matching
        return None
    close = difflib.get_close_matches(wanted[0], whole, n=1, cutoff=0.65 if loosely else _NEARLY)
    return whole[close[0]] if close else None


def words_for(ours: str) -> set[str]:
    """Return the words that a header for one of our columns may be made of."""
    names = (ours, *VOCABULARY[ours].aliases, *LIKELY.get(ours, ()))
    return {word for name in names for word in re.split(r"[ _]", name)}


def _has_currency(text: str) -> bool:
    return bool(re.search(r"[$€£¥]|\b[A-Z]{3}\b", text))
