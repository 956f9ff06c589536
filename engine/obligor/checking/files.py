"""Checking one file, and the layout that reads later ones like it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from obligor.book.fx import Rates
from obligor.checking.inspection import Inspection
from obligor.checking.result import FileCheck, Issue, issue
from obligor.checking.uses import needs_of
from obligor.columns.columns import Columns
from obligor.columns.layouts import ColumnLayout, FileLayout
from obligor.columns.options import ReadOptions
from obligor.columns.source import Source
from obligor.columns.tallies import Overturned
from obligor.columns.units import MONEY, OF_FLOWS
from obligor.errors import InputError, problem_of
from obligor.models.model import Model
from obligor.system.paths import expanded, is_path, shown
from obligor.system.progress import Progress
from obligor.tables.opening import open_source
from obligor.words import some_of


class Checked(NamedTuple):
    report: FileCheck
    columns: Columns | None = None  # None if the file could not be opened
    layout: FileLayout | None = None
    departures: Sequence[Issue] = ()  # the problems about sizes that depart from the layout


def check_file(
    given: Any,
    role: str,
    options: ReadOptions,
    models: Mapping[str, Model],
    fx: Rates | None,
    progress: Progress | None = None,
) -> Checked:
    """Check one file, and return its report, its columns and its layout.

    Names in the options or the layout that match no column are left in the columns' `unmatched`.
    """
    try:
        source = open_source(given, replace(options, lenient=True, is_part=True))
    except InputError as error:
        return Checked(FileCheck(role=role, name=name_of(given), problems=[issue(str(error))]))
    needs = needs_of(source.columns, models)

    def inspected() -> Inspection:
        while True:
            inspection = Inspection(source, needs.features, needs.rules, fx)
            try:
                inspection.read(progress)
                return inspection
            except Overturned as overturned:
                source.columns.verdicts.pin(overturned.verdicts)

    try:
        inspection = source.with_retries(inspected)
    except InputError as error:  # such as a ragged line, after which nothing can be trusted
        report = FileCheck(role=role, name=source.label, problems=[issue(problem_of(error))])
        return Checked(report, source.columns)
    report = inspection.report(role)
    return Checked(report, source.columns, _layout(source, inspection), inspection.departures)


def name_of(given: Any) -> str:
    return some_of([shown(each) if is_path(each) else "The frame" for each in expanded(given)], 3)


def accept_departures(checked: Checked) -> None:
    """Turn the problems about sizes that depart from the layout into doubts.

    Saving a layout again is how a user accepts that sizes have changed.
    """
    report, accepted = checked.report, checked.departures
    report.problems = [each for each in report.problems if each not in accepted]
    report.doubts += accepted


def plain_layout(options: ReadOptions) -> FileLayout:
    """Return the layout of a file that is read by its options alone, such as a scale."""
    kept = options.layout.columns if options.layout else {}
    named = {
        ours: ColumnLayout(name=theirs if isinstance(theirs, str) else theirs[0])
        for ours, theirs in options.columns.items()
    }
    units = dict(options.units) | dict.fromkeys(options.fraction, "1")
    return FileLayout(
        sheet=options.sheet or options.likely_sheet,
        names=list(options.names),
        units=units | dict.fromkeys(options.percent, "0.01"),
        skip_checks=list(dict.fromkeys(options.skip_checks)),
        columns={**kept, **named},
    )


def _layout(source: Source, inspection: Inspection) -> FileLayout:
    columns, decided = source.columns, source.decisions
    options, marks = columns.options, decided.decimals
    used = [marks[each.name] for each in inspection.profiles if each.name in marks]
    decimal = options.decimal or max(used, key=used.count, default=None)
    listed = {}
    for profile in inspection.profiles:
        ours, name = profile.ours, profile.name
        listed[ours] = ColumnLayout(
            name=name,
            type=profile.type,
            unit=columns.given_units.get(name),
            decimal=marks[name] if marks.get(name, decimal) != decimal else None,
            negative=columns.is_turned(ours),
            typical=profile.typical,
            money=columns.units.money_size(name),
            filled=profile.filled,
        )
    for name, unit_text in columns.given_units.items():
        if name in inspection.ignored:
            listed[name] = ColumnLayout(name=name, unit=unit_text)
    return FileLayout(
        sheet=options.sheet or decided.sheet,
        encoding=options.encoding,
        decimal=decimal,
        dates=options.dates or decided.dates,
        names=list(options.names),
        units={name: unit for name, unit in options.units.items() if name in (MONEY, OF_FLOWS)},
        skip_checks=list(dict.fromkeys(options.skip_checks)),
        rows=inspection.rows,
        columns=listed,
    )
