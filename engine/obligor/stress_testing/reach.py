"""Which shocks can move which PDs, and the notes on those that cannot."""

from collections.abc import Sequence
from dataclasses import dataclass

from obligor.book.assumptions import Counts
from obligor.book.rater import COLUMN, BookRater
from obligor.scenarios.model_shocks import felt_shocks
from obligor.scenarios.scenario import Scenario
from obligor.scenarios.shocks import Kind, shocks_of
from obligor.words import counted

_OTHERS_APPLY = "Any other shocks of the same scenario still apply."
_WITH_EBIT = ("ebitda_shock", "net_income_shock")


@dataclass
class Reach(Counts):
    """Counts of the borrowers that have a PD and are not in default."""

    from_market: int = 0  # these three say where today's PD came from
    from_model: int = 0
    from_column: int = 0
    recomputed: int = 0  # borrowers whose pd column differs from the PD that is used
    moved_by_merton: int = 0
    moved_by_model: int = 0
    listed: int = 0  # borrowers whose PD depends on market data, through either model
    no_beta: int = 0

    @property
    def pd_sources(self) -> dict[str, int]:
        found = {"market": self.from_market, "model": self.from_model, "column": self.from_column}
        return {source: firms for source, firms in found.items() if firms}


def reach_notes(scenarios: Sequence[Scenario], reach: Reach, rater: BookRater) -> list[str]:
    notes, firms = [], sum(reach.pd_sources.values())
    # Replacing scored PDs has a note of its own.
    if reach.recomputed and not rater.replaces_scored_pds:
        notes.append(
            f"For {counted(reach.recomputed, 'firm')} the pd column differs from the PD computed "
            "here, which is used. To keep the column's PDs, give --pd-from column."
        )
    used = {name for scenario in scenarios for name, size in scenario.sizes() if size}
    felt = felt_shocks(rater.model.reader, bool(rater.market)) if rater.model else []
    of_market = [name for name in shocks_of(Kind.MARKET) if name in used]
    of_accounts = [
        name for name in (*shocks_of(Kind.STATEMENT), *shocks_of(Kind.EVENT)) if name in used
    ]
    if "market_shock" in used and reach.no_beta:
        listed = counted(reach.no_beta, "listed firm")
        notes.append(f"No beta for {listed}, so market_shock takes 1 there.")
    if rater.sources == [COLUMN] and not rater.model:
        if (of_market or of_accounts) and (unmoved := firms - reach.moved_by_merton):
            notes.append(
                f"Without --model, {', '.join(of_market + of_accounts)} cannot reach the "
                f"{counted(unmoved, 'firm')} with the PD of the pd column. They count as private "
                "firms, which factor_shift and private_factor_shift move. If a model scored the "
                "book, give that --model with --pd-from column."
            )
        return notes
    if (
        idle := [name for name in of_accounts if name not in felt]
    ) and reach.moved_by_merton < firms:
        why = "the model does not read" if rater.model else "no --model is given that reads"
        notes.append(f"No effect from {', '.join(idle)}, as {why} those items. {_OTHERS_APPLY}")
    events = [name for name in shocks_of(Kind.EVENT) if name in used]
    if events and reach.moved_by_merton:
        notes.append(
            f"No effect from {', '.join(events)} on the {counted(reach.moved_by_merton, 'firm')} "
            "with Merton's PD, as events reach a PD only through a model. A hybrid --model scores "
            "every firm."
        )
    if "ebit_shock" in used and (unused := [s for s in _WITH_EBIT if s in felt and s not in used]):
        notes.append(
            "ebit_shock moves ebit alone, but the model also reads other items of the income "
            "statement, which stay unchanged. To stress those items too, add "
            f"{' and '.join(unused)} to the scenario."
        )
    idle = [name for name in of_market if name not in felt]
    if idle and (count := reach.listed - reach.moved_by_merton):
        notes.append(
            f"No effect from {', '.join(idle)} on the {counted(count, 'listed firm')} with the "
            "model's PD, because the model's features do not depend on that input. " + _OTHERS_APPLY
        )
    if (unlisted := firms - reach.listed) and set(of_market) - {"debt_shock"}.intersection(felt):
        shocks = "volatility and rates" if "debt_shock" in felt else "volatility, debt and rates"
        notes.append(
            f"Shocks to equity, assets, {shocks} do not reach the {counted(unlisted, 'firm')} with "
            "no market PD. Factor shifts reach those firms, and with a model so do shocks to the "
            "accounts."
        )
    return notes
