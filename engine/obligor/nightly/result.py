"""How a night ended."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from obligor.errors import ObligorError
from obligor.nightly.checks import failed


class NightHeld(ObligorError):
    """A check failed, so the night was not published. `night` has the account of it."""

    exit_code = 3

    def __init__(self, night: "NightResult") -> None:
        listed = "; ".join(
            f"{check['check']} found {check['value']:.4g}, the limit is {check['limit']:g}"
            for check in failed(night.manifest["checks"])
        )
        super().__init__(
            f"{night.manifest['as_of']} is held back: {listed}. See {night.reports}. "
            "--force publishes it."
        )
        self.night = night


@dataclass
class NightResult:
    state: str  # published, already published, or held
    data: Path | None
    reports: Path
    manifest: dict[str, Any]
    remark: str | None = None

    def to_dict(self) -> dict[str, Any]:
        places = {"data": self.data and str(self.data), "reports": str(self.reports)}
        return {"state": self.state, **places, "remark": self.remark, **self.manifest}
