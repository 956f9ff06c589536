"""`obligor.check`: how files are understood, and the layout that pins it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Unpack

from obligor.api.files import FileOutput, with_files
from obligor.book.fx import Rates, read_fx_rates
from obligor.checking.files import Checked, accept_departures, check_file, name_of, plain_layout
from obligor.checking.result import CheckResult, FileCheck, issue
from obligor.checking.uses import uses_of
from obligor.columns.columns import unmatched_errors
from obligor.columns.layouts import layout_text
from obligor.columns.options import Reading, ReadOptions
from obligor.columns.roles import INPUT
from obligor.economy.link import read_link
from obligor.errors import InputError, problem_of
from obligor.models.file import read_model
from obligor.models.model import Model
from obligor.models.scale import read_scale
from obligor.scenarios.files import ScenarioSource, read_scenarios
from obligor.system.atomic import replacing, writing
from obligor.system.paths import PathLike, output_path, shown
from obligor.system.progress import Progress
from obligor.tables.protocols import Readable
from obligor.words import counted, some_of


@with_files()
def check(
    source: Readable,
    output: FileOutput | None = None,
    *,
    model: Model | PathLike | None = None,
    exposures: Readable | None = None,
    balance: Readable | None = None,
    rates: Readable | None = None,
    history: Readable | None = None,
    fx: Mapping[str, float] | Readable | None = None,
    scale: Readable | None = None,
    scenarios: ScenarioSource | Sequence[ScenarioSource] | None = None,
    macro: PathLike | None = None,
    report: FileOutput | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> CheckResult:
    """Show how a file is understood and all that is wrong with it, without computing a PD.

    Args:
        source: Any table that another command takes as its input.
        output: Save the layout to this TOML file, if there is no problem. With `layout`, this
            accepts the columns that have gone and the sizes that have changed.
        model: A model of your own, whose features are checked beside those of the reference model.
        exposures: A tape of loans to check too, as for `stress`.
        balance: Balance sheets to check too, as for `calibrate`.
        rates: Risk-free rates to check too, as for `calibrate`.
        history: The economy's history to check too, as for `macro`.
        fx: Exchange rates to check too, as for `stress`.
        scale: A table of grades to check too.
        scenarios: Scenarios to check too, as for `stress`.
        macro: The link that those scenarios drive, if they have macro variables.
        report: Write an HTML page to this file, or its tables to an .xlsx.
        progress: Is told the rows done and the share read.
        **reading: How to read the input: see `Reading`.

    Returns:
        What was found. A problem in a file is no exception: see the result's `ok` and `problems`.

    Examples:
        >>> import pandas as pd
        >>> loans = pd.DataFrame({"PD_12M": [0.01, 0.02], "ead": [500, 70], "lgd": [0.45, 4.5]})
        >>> found = obligor.check(loans)
        >>> found.ok, found.files[0].suggestions
        (False, ["--column 'pd=PD_12M'"])
    """
    tables = {"exposures": exposures, "balance": balance, "rates": rates, "history": history}
    tables = {role: given for role, given in tables.items() if given is not None}
    how = replace(ReadOptions.of(reading), one_of_several=bool(tables))
    models = {"reference": read_model("reference")}
    if model is not None:
        models["MODEL" if isinstance(model, Model) else shown(model)] = read_model(model)
    link, worths = None if macro is None else read_link(macro), list[Rates | None]()

    def rates_read() -> str:
        worths.append(found := read_fx_rates(fx, how))
        listed = [f"{code} {worth:.4g}" for code, worth in (found or {}).items()]
        return f"One unit of each currency is worth: {some_of(listed, 40)}."

    def scale_read() -> str:
        return f"Its grades are {some_of(read_scale(scale, how).grades, 40)}."

    def scenarios_read() -> str:
        found = read_scenarios(scenarios, {}, how, link)
        listed = [f"{each.name} ({counted(len(each.steps), 'step')})" for each in found]
        return f"Its scenarios are {some_of(listed, 40)}."

    readers = {
        "fx": (fx, rates_read),
        "scale": (scale, scale_read),
        "scenarios": (scenarios, scenarios_read),
    }
    plain = [_tried(role, *each, how) for role, each in readers.items() if each[0] is not None]
    worth = worths[0] if worths else None
    checked = [
        check_file(source, INPUT, how, models, None if exposures is not None else worth, progress)
    ]
    for role, given in tables.items():
        of_role = worth if role == "exposures" else None
        checked.append(
            check_file(
                given, role, how.for_side(role), models if role == "balance" else {}, of_role
            )
        )
    _add_unmatched(checked, accepts=output is not None)
    columns = {each.report.role: each.columns for each in checked if each.columns}
    uses = uses_of(columns[INPUT], models, columns) if INPUT in columns else []
    result = CheckResult(files=[each.report for each in checked + plain], uses=uses)
    if output and result.ok:
        layouts = {each.report.role: each.layout for each in checked + plain if each.layout}
        with replacing(path := output_path(output)) as draft, writing(path):
            draft.write_text(layout_text({**how.layouts, **layouts}), "utf-8")
        result.layout = shown(output)
    if report:
        from obligor.report.check_page import write_check_page

        write_check_page(output_path(report), result)
    return result


def _tried(role: str, given: object, read: Callable[[], str], how: ReadOptions) -> Checked:
    """Check a file that has no columns of ours by reading it as a command would."""
    report = FileCheck(
        role=role, name=f"--{role}" if isinstance(given, Mapping) else name_of(given)
    )
    try:
        report.notes.append(read())
    except InputError as error:
        report.problems.append(issue(problem_of(error)))
    return Checked(report, layout=plain_layout(how.for_side(role)))


def _add_unmatched(checked: Sequence[Checked], *, accepts: bool) -> None:
    """Report the columns that options or a layout name in vain."""
    opened = [(each.report, each.columns) for each in checked if each.columns]
    errors = unmatched_errors([columns for _, columns in opened])
    for report, columns in opened:
        report.problems[:0] = [issue(problem_of(e)) for own, e in errors if own is columns]
        if columns.departure:
            (report.doubts if accepts else report.problems).append(issue(columns.departure))
    if accepts:
        for each in checked:
            accept_departures(each)
