"""What a simulation of default losses found."""

from dataclasses import dataclass, field
from typing import Any, Generic, TypedDict

from obligor.tables.protocols import FrameT
from obligor.words import in_percent

Interval = tuple[float, float]
_TABLES = ("contributions", "borrowers")


class Pooling(TypedDict):
    drawn_singly: int
    pooled: int
    largest_pooled_loss: float
    error_bound: float


@dataclass(kw_only=True)
class Simulation(Generic[FrameT]):
    """The result of `simulate`: the distribution of a book's default losses.

    Levels are keyed as text, such as "0.99". All intervals are 95% confidence intervals.

    Attributes:
        input: The name of the input.
        method: The copula and the correlations, in words.
        device: The device that did the work.
        paths: The number of paths that were drawn.
        seed: The seed of the random draws.
        firms: The number of borrowers that have a PD.
        exposure: The exposure to the borrowers that have a PD.
        firms_without_pd: The number of borrowers that are left out because they have no PD.
        exposure_without_pd: The exposure to the borrowers that have no PD.
        expected_loss: The exact expected loss, computed from the PDs. With a `persistence`, the
            paths' mean is a little lower, because consecutive bad years find fewer survivors.
        simulated_expected_loss: The mean loss over the paths.
        expected_loss_interval: The confidence interval of `simulated_expected_loss`.
        var: The value at risk, by level.
        var_interval: The confidence interval of the value at risk, by level.
        expected_shortfall: The expected shortfall, by level.
        expected_shortfall_interval: The confidence interval of the expected shortfall, by level.
        sectors: Each sector's exposure, and its contribution to every measure.
        largest_firms: The borrowers that contribute most to the shortfall at the highest level.
        seconds: The time taken.
        notes: What was left out, assumed or doubtful.
        contributions: The rows of the book or the tape, with each loan's contribution to every
            measure.
        borrowers: Each borrower's contribution to every measure, as an Arrow table.
        loans: The number of loans to the borrowers that have a PD.
        in_default: The borrowers in default, which are not simulated: their number (`firms`), their
            `exposure` and their `loss`.
        scenario: The name of the scenario that the losses are simulated under, or None.
        years: The number of years that the losses cover.
        by_year: With `years`, each year's expected loss, the measures of its own loss, and the VaR
            of the loss up to its end.
        unit: The unit of the amounts, such as "EUR millions", if the input states one.
        pooling: With `pool`, how many firms were `drawn_singly` and how many `pooled`, the
            `largest_pooled_loss`, and the `error_bound` as a share of any VaR or shortfall.

    Examples:
        >>> losses = obligor.simulate("obligor-demo/pd.parquet", paths=10_000)
        >>> losses.expected_loss < losses.var["0.99"] < losses.expected_shortfall["0.99"]
        True
    """

    input: str
    method: str
    device: str
    paths: int
    seed: int
    firms: int
    exposure: float
    firms_without_pd: int
    exposure_without_pd: float
    expected_loss: float
    simulated_expected_loss: float
    expected_loss_interval: Interval
    var: dict[str, float]
    var_interval: dict[str, Interval]
    expected_shortfall: dict[str, float]
    expected_shortfall_interval: dict[str, Interval]
    sectors: list[dict[str, Any]]
    largest_firms: list[dict[str, Any]]
    seconds: float
    notes: list[str]
    contributions: FrameT = field(repr=False)
    borrowers: Any = field(default=None, repr=False)
    loans: int = 0
    in_default: dict[str, float] = field(default_factory=dict)
    scenario: str | None = None
    years: float = 1.0
    by_year: list[dict[str, Any]] = field(default_factory=list)
    unit: str | None = None
    pooling: Pooling | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return {name: value for name, value in vars(self).items() if name not in _TABLES}

    @property
    def measures(self) -> list[dict[str, Any]]:
        """Return a row for each measure, with its interval and its share of the exposure."""
        mean = self.simulated_expected_loss, self.expected_loss_interval
        found = {"Expected loss, simulated": mean}
        for level in self.var:
            shortfall = self.expected_shortfall[level], self.expected_shortfall_interval[level]
            found[f"VaR {in_percent(level)}"] = self.var[level], self.var_interval[level]
            found[f"Expected shortfall {in_percent(level)}"] = shortfall
        return [
            {
                "measure": name,
                "loss": loss,
                "from": low,
                "to": high,
                "share_of_exposure": loss / (self.exposure or 1),
            }
            for name, (loss, (low, high)) in found.items()
        ]
