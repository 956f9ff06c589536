"""Where a night that is made again from its manifest goes."""

from dataclasses import replace
from pathlib import Path

from obligor.errors import InputError
from obligor.nightly.config import Config
from obligor.nightly.object_store import night_in
from obligor.remote.addresses import is_address

AUDITS = "_audit"


def placed_apart(config: Config) -> Config:
    """It may replace an earlier audit, but never a night, nor a night's rows in a table."""
    assert config.audited
    output = _resolved(config["output"])
    if output == _resolved(str(config.audited["settings"]["output"])):
        output += f"/{AUDITS}"
    night = night_in(output, config.as_of, config)
    if night.is_published and "same_files" not in (c["check"] for c in night.manifest()["checks"]):
        raise InputError(
            f"{night.place(night.data)} is a night, and no audit. Give the audit a folder with -o."
        )
    values = {key: value for key, value in config.values.items() if key != "table"}
    return replace(config, values=values | {"output": output})


def _resolved(output: str) -> str:
    return output if is_address(output) else str(Path(output).resolve())
