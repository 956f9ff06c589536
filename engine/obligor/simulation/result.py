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
    """What `simulate` found. Levels are keyed as text, such as "0.99", and intervals are 95% ones.

    Attributes:
        input: Its name.
        method: The copula and the correlations, in words.
        device: What did the work.
        paths: How many were drawn.
        seed: Of the draws.
        firms: How many borrowers have a PD.
        exposure: Theirs.
        firms_without_pd: How many are left out.
        exposure_without_pd: Theirs.
        expected_loss: The exact one, from the PDs. With a `persistence`, the paths' mean is a
            little lower, as bad years in a row meet fewer survivors.
        simulated_expected_loss: The mean over the paths.
        expected_loss_interval: Of that mean.
        var: Value at risk, by level.
        var_interval: By level.
        expected_shortfall: By level.
        expected_shortfall_interval: By level.
        sectors: Each sector's exposure, and its part of every measure.
        largest_firms: Those with the largest part of the shortfall at the highest level.
        seconds: The time taken.
        notes: What was left out, assumed or doubtful.
        contributions: The rows of the book or the tape, with each loan's part of every measure.
        borrowers: The same parts by borrower, as an Arrow table.
        loans: How many the `firms` have.
        in_default: The `firms` in default, which are left out, their `exposure` and their `loss`.
        scenario: The name of the one that the losses are under, if any.
        years: That the losses are over.
        by_year: With `years`, each year's expected loss, the measures of its own loss, and the VaR
            of the loss up to its end.
        unit: Of the amounts, such as "EUR millions", if the input says.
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
        """A row for each measure, with its interval and its share of the exposure."""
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
