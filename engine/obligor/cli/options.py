"""The options that commands share, and their ways of reporting."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Group, Parameter

from obligor.columns.options import Reading
from obligor.errors import InputError
from obligor.remote.addresses import is_address
from obligor.report import terminal
from obligor.system.devices import Device
from obligor.system.progress import Progress
from obligor.tables.options import DateOrder, DecimalMark, name_list

PROGRESS_DELAY = 0.5  # seconds; a short run shows no bar
DEVICE = Group("Device", sort_key=2)

Json = Annotated[bool, Parameter(name="--json", help="Print the summary as JSON.")]
Output = Annotated[str, Parameter(alias="-o")]
Report = Annotated[str | None, Parameter(help="Write an HTML page with charts.")]
OptionalOutput = Annotated[str | None, Parameter(alias="-o")]
Scheduler = Annotated[str | None, Parameter(help="Share the work out over the Dask cluster there.")]
Tables = Annotated[
    str | None, Parameter(help="Write the model's tables as CSV files to this folder.")
]
Exposures = Annotated[
    str | None, Parameter(help="A tape of loans, with firm_id and ead, to join to the firms.")
]
Fx = Annotated[
    list[str] | None,
    Parameter(
        consume_multiple=True,
        help="Each currency's worth, as in EUR=1 USD=0.92; or a table with currency and rate.",
    ),
]
Macro = Annotated[
    str | None,
    Parameter(help="us-business-loans, or a link from obligor macro: the economy drives every PD."),
]
DownturnLgd = Annotated[bool, Parameter(help="Let the LGD rise with the PD (Frye and Jacobs).")]
Seed = Annotated[int, Parameter(help="The same seed gives the same result.")]


@Parameter(name="*", group=DEVICE)
@dataclass(frozen=True)
class Hardware:
    device: Device = "auto"
    """auto takes a GPU that passes a short check, or else the CPU; cuda never falls back."""
    threads: int | None = None
    """CPU threads for the kernels. Default: all cores."""

    def arguments(self) -> dict[str, Any]:
        return {"device": self.device, "threads": self.threads}


@Parameter(name="*", group=Group("Reading the input", sort_key=1), show_default=False)
@dataclass(frozen=True)
class Input:
    column: tuple[str, ...] = ()
    """OURS=THEIRS: the input's name for one of our columns. May be repeated, also for one."""
    unit: tuple[str, ...] = ()
    """COLUMN=UNIT, such as ead=thousands or maturity=months. money=UNIT is for other amounts."""
    percent: tuple[str, ...] = ()
    """A column in which 35 means 35%. May be repeated."""
    fraction: tuple[str, ...] = ()
    """A column that looks like percentages but is not. May be repeated."""
    decimal: DecimalMark | None = None
    """The decimal mark, where the numbers do not show it."""
    dates: DateOrder | None = None
    """Whether day or month comes first, where the dates do not show it."""
    encoding: str | None = None
    """The code page of a text file that is not Unicode, such as cp1250."""
    names: str = ""
    """A,B,...: the columns of a file without a header."""
    sheet: str | None = None
    """The sheet of a workbook: its name, or its number from 1."""

    def arguments(self) -> Reading:
        columns: dict[str, list[str]] = {}
        for ours, theirs in pairs("--column", "OURS=THEIRS", self.column):
            columns.setdefault(ours, []).insert(0, theirs)  # the last that an input has counts
        return Reading(
            columns=columns,
            units=dict(pairs("--unit", "COLUMN=UNIT", self.unit)),
            percent=self.percent,
            fraction=self.fraction,
            decimal=self.decimal,
            dates=self.dates,
            encoding=self.encoding,
            names=name_list(self.names),
            sheet=self.sheet,
        )


ANY_HARDWARE, PLAIN_INPUT = Hardware(), Input()


def pairs(option: str, form: str, texts: tuple[str, ...]) -> list[tuple[str, str]]:
    result = []
    for text in texts:
        key, _, value = text.partition("=")
        if not (key and value):
            raise InputError(f"{option} takes {form}, not {text!r}.")
        result.append((key.strip(), value.strip()))
    return result


def numeric_pairs(option: str, texts: tuple[str, ...]) -> dict[str, float]:
    try:
        return {name: float(text) for name, text in pairs(option, "NAME=NUMBER", texts)}
    except ValueError:
        raise InputError(f"{option} takes NAME=NUMBER, not {' '.join(texts)!r}.") from None


def rates_or_table(texts: list[str] | None) -> dict[str, float] | str | None:
    if not texts:
        return None
    if len(texts) == 1 and ("=" not in texts[0] or is_address(texts[0]) or Path(texts[0]).exists()):
        return texts[0]
    return numeric_pairs("--fx", tuple(pair for text in texts for pair in text.split(",")))


def one_or_all(inputs: list[str] | None) -> Any:
    return inputs[0] if inputs and len(inputs) == 1 else inputs


def joined(lists: list[str] | None) -> str | None:
    """`--keep A,B --keep C` as one list."""
    return None if lists is None else ",".join(lists)


def whole_years(text: str) -> list[int]:
    try:
        return [int(year) for year in name_list(text)]
    except ValueError:
        raise InputError(f"--horizons takes whole years such as 1,3,5, not {text!r}.") from None


def show(result: Any, as_json: bool, in_words: Callable[[Any], None]) -> None:
    if as_json:
        print(json.dumps(result.to_dict(), indent=2, allow_nan=False))
    else:
        in_words(result)


@contextlib.contextmanager
def progress_bar(doing: str, unit: str = "rows") -> Iterator[Progress | None]:
    """Gives a function to tell the units done and the share done, if a terminal is watching."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress

    columns = (
        doing,
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        "{task.description}",
        progress.TimeRemainingColumn(),
    )
    bar = progress.Progress(*columns, console=terminal.console(stderr=True), transient=True)
    task, started = bar.add_task("", total=None), time.monotonic()

    def update(done: int, share: float | None) -> None:
        bar.update(
            task,
            total=None if share is None else 1.0,
            completed=share,
            description=f"{done:,} {unit}",
        )
        if time.monotonic() - started > PROGRESS_DELAY:
            bar.start()

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()
