"""Where a night that is made again from its manifest goes."""

from dataclasses import replace
from pathlib import Path

from obligor.errors import InputError
from obligor.nightly.config import Config
from obligor.nightly.store import Night

AUDITS = "_audit"


def placed_apart(config: Config) -> Config:
    """It may replace an earlier audit, but never a night."""
    assert config.audited
    root = Path(config["output"]).resolve()
    if root == Path(config.audited["settings"]["output"]).resolve():
        root /= AUDITS
    night = Night(root, config.as_of)
    if night.is_published and "same_files" not in (c["check"] for c in night.manifest()["checks"]):
        raise InputError(f"{night.data} is a night, and no audit. Give the audit a folder with -o.")
    return replace(config, values=config.values | {"output": str(root)})
