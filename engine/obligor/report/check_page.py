"""The page of `obligor check`."""

from pathlib import Path

from obligor.checking.result import CheckResult, FileCheck, Issue
from obligor.report.check_tables import column_rows, headline, use_rows
from obligor.report.page import Page
from obligor.words import counted


def write_check_page(path: Path, result: CheckResult) -> None:
    first = result.files[0]
    page = Page("How the files are read", ", ".join(file.name for file in result.files))
    page.verdict(headline(result))
    page.figures(
        {
            "Rows": f"{first.rows:,}",
            "Columns in use": f"{len(first.columns):,}",
            "Columns ignored": f"{len(first.ignored):,}",
            "Layout": result.layout or "not saved",
        }
    )
    for file in result.files:
        _add_file(page, file)
    page.table("What the input's columns can serve", use_rows(result))
    page.write(path)


def _add_file(page: Page, file: FileCheck) -> None:
    page.table(
        f"Problems in {file.name}", _issue_rows(file.problems), "A command would refuse these."
    )
    page.table(f"Doubts about {file.name}", _issue_rows(file.doubts), "A command would go on.")
    meaning = (
        f"It has {counted(file.rows, 'row')}. The figures are in Obligor's units, and the typical "
        "one is the median size of those that are not zero."
    )
    page.table(f"Columns of {file.name}", column_rows(file), meaning)
    page.notes(file.notes)
    options = [{"option": option} for option in file.suggestions]
    page.table("Likely matches", options, "These options would take columns that are ignored.")
    if file.ignored:
        page.heading("Ignored columns", ", ".join(file.ignored))


def _issue_rows(issues: list[Issue]) -> list[dict[str, object]]:
    return [
        {
            "check": each["check"],
            "finding": each["message"],
            "rows": each["rows"],
            "first_rows": ", ".join(map(str, each["first_rows"])),
        }
        for each in issues
    ]
