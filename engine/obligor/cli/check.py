from typing import Any

import obligor
from obligor.checking.result import CheckResult, FileCheck, Issue
from obligor.cli.commands import command_for
from obligor.cli.reporting import Json, progress_bar, show
from obligor.errors import InputError
from obligor.report import terminal
from obligor.report.check_tables import column_rows, headline, in_words, use_rows
from obligor.words import counted, some_of

MOST_IGNORED = 60


@command_for(obligor.check)
def check(*, as_json: Json = False, **options: Any) -> int:
    with progress_bar("Checking") as progress:
        result = obligor.check(progress=progress, **options)
    show(result, as_json, lambda found: show_check(found, options.get("output")))
    return 0 if result.ok else InputError.exit_code


def show_check(result: CheckResult, output: str | None) -> None:
    for file in result.files:
        _show_file(file)
    if result.uses:
        terminal.heading("What the input's columns can serve")
        terminal.grid([list(row.values()) for row in use_rows(result)], "lll")
    terminal.heading(headline(result))
    if result.layout:
        terminal.line(f"Saved the layout. Give it to any command with --layout {result.layout}")
    elif output:
        terminal.line(f"The layout was not saved to {output}. Mend the problems, and check again.")


def _show_file(file: FileCheck) -> None:
    role = "" if file.role == "input" else f" (--{file.role})"
    rows = f": {counted(file.rows, 'row')}" if file.columns else ""
    terminal.heading(f"{file.name}{role}{rows}")
    if rows_of_columns := column_rows(file):
        header = [name.replace("_", " ").capitalize() for name in rows_of_columns[0]]
        terminal.grid([list(row.values()) for row in rows_of_columns], "llllrrrr", header)
    if file.ignored:
        terminal.heading(f"Ignored: {counted(len(file.ignored), 'column')}")
        terminal.line(f"  {some_of(file.ignored, MOST_IGNORED)}")
    if file.suggestions:
        terminal.heading("Likely matches, which these options would take")
        for option in file.suggestions:
            terminal.line(f"  {option}")
    _show_issues("Problems", file.problems, "red")
    _show_issues("Doubts", file.doubts, "yellow")
    terminal.notes(file.notes)


def _show_issues(title: str, issues: list[Issue], style: str) -> None:
    if issues:
        terminal.heading(title)
        for each in issues:
            terminal.line(f"  {in_words(each)}", style)
