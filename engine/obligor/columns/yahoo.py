"""The item names in Yahoo's statements, and the columns of Obligor that they stand for.

Many are Obligor's names already, such as LongTermDebt and TotalAssets. The others are too common to
mean one thing everywhere, so they count only beside names that Yahoo alone uses.
"""

from collections.abc import Iterable

from obligor.columns.vocabulary import heading, spelling

ITEMS = {  # where there are several names, the first that the statement has is used
    "date": ("asOfDate",),
    "shares": ("OrdinarySharesNumber",),
    "short_term_debt": ("CurrentDebt",),
    "total_liabilities": ("TotalLiabilitiesNetMinorityInterest",),
    "cash": ("CashCashEquivalentsAndShortTermInvestments", "CashAndCashEquivalents"),
    "receivables": ("AccountsReceivable",),
    "sales": ("TotalRevenue",),
    "cost_of_sales": ("CostOfRevenue",),
    "operating_expenses": ("TotalExpenses",),
    "depreciation": ("ReconciledDepreciation",),
    "ebit": ("OperatingIncome",),
    "ebitda": ("NormalizedEBITDA",),
}
# Yahoo has these under our names too, but with write-offs and other unusual items in them.
_MISNAMED = ("ebit", "ebitda")
_YAHOOS_ALONE = (
    "OrdinarySharesNumber",
    "ShareIssued",
    "TotalLiabilitiesNetMinorityInterest",
    "NetIncomeCommonStockholders",
    "ReconciledDepreciation",
)


def are_yahoos(names: Iterable[str]) -> bool:
    return not set(map(spelling, _YAHOOS_ALONE)).isdisjoint(map(spelling, names))


def implied_columns(names: Iterable[str]) -> dict[str, str]:
    """Return the input's name for each of our columns that Yahoo calls something else."""
    stems = {heading(name).stem: name for name in names}
    present = {heading(name).ours for name in stems.values()}
    if are_yahoos(stems):
        items, present = ITEMS, present.difference(_MISNAMED)
    elif present.isdisjoint(("default_point", "current_liabilities")):
        items = {"short_term_debt": ITEMS["short_term_debt"]}  # nothing else could be the debt
    else:
        return {}
    return {
        ours: stems[spelling(item)]
        for ours, theirs in items.items()
        for item in reversed(theirs)
        if ours not in present and spelling(item) in stems
    }
