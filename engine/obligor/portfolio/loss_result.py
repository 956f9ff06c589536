"""What a simulation of default losses found."""

from dataclasses import dataclass, field
from typing import Any

from obligor.report.cells import in_percent

Interval = tuple[float, float]


@dataclass(kw_only=True)
class Simulation:
    """What a simulation found. Levels are keyed as text, such as "0.99"; intervals are 95% ones.

    `contributions` is a frame of the input's kind with each firm's part of every measure.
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
    expected_loss: float  # exact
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
    contributions: Any = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "contributions"}

    @property
    def measures(self) -> list[dict[str, Any]]:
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
