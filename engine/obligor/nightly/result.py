"""The result of a nightly run, and the error for a night that is held back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from obligor.errors import ObligorError
from obligor.nightly.checks import failed
from obligor.nightly.records import Manifest


class NightHeld(ObligorError):
    """A check failed, so the night was not published.

    Args:
        night: The `NightResult`, which is kept as the attribute `night`.

    Examples:
        >>> config = {"input": "obligor-demo/book.csv", "output": "strict-nights"}
        >>> try:
        ...     obligor.run(config | {"checks": {"max_unscored_share": 0}}, "2026-12-18")
        ... except obligor.NightHeld as error:
        ...     print(error.night.state)
        held
    """

    exit_code = 3

    def __init__(self, night: "NightResult") -> None:
        listed = "; ".join(
            f"{check['check']} found no PD to compare"
            if check["value"] is None
            else f"{check['check']} found {check['value']:.4g}, the limit is {check['limit']:g}"
            for check in failed(night.manifest["checks"])
        )
        what, remedy = f"{night.manifest['as_of']} is held back", "--force publishes it."
        if any(check["check"].startswith("same_") for check in failed(night.manifest["checks"])):
            what = f"The audit of {night.manifest['as_of']} differs from the night"
            remedy = "Restore the files that its notes name. --force keeps the audit's rows."
        super().__init__(f"{what}: {listed}. See {night.reports}. {remedy}")
        self.night = night

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.night,)


@dataclass
class NightResult:
    """The result of `run`: whether the night was published, and where its files are.

    Attributes:
        state: "published", "already published" or "held".
        data: The folder of the night's rows, as a `Path`, or as an address if it is in a bucket. It
            is None if the night is held.
        reports: The folder of the night's manifest and page, as a `Path` or an address.
        manifest: The content of `manifest.json`.
        remark: For a night that was already published, what has changed since.

    Examples:
        >>> obligor.run("obligor-demo/nightly.toml", "2026-12-18").manifest["previous"]
        '2026-12-17'
    """

    state: str
    data: Path | str | None
    reports: Path | str
    manifest: Manifest
    remark: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        places = {"data": self.data and str(self.data), "reports": str(self.reports)}
        return {"state": self.state, **places, "remark": self.remark, **self.manifest}
