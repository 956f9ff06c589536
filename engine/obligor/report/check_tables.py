"""The findings of `obligor check` as texts, for the terminal and for the page."""

from obligor.checking.result import CheckResult, FileCheck, Issue
from obligor.words import counted


def headline(result: CheckResult) -> str:
    problems, doubts = len(result.problems), sum(len(file.doubts) for file in result.files)
    found = counted(problems, "problem") if problems else "no problem"
    return f"Found {found} and {counted(doubts, 'doubt') if doubts else 'no doubt'}."


def column_rows(file: FileCheck) -> list[dict[str, str]]:
    return [
        {
            "column": column["name"],
            "read_as": column["read_as"],
            "type": column["type"],
            "unit": column["unit"] or "",
            "empty": _share(column["empty_share"]),
            "least": _value(column["least"]),
            "typical": _value(column["typical"]),
            "most": _value(column["most"]),
        }
        for column in file.columns
    ]


def use_rows(result: CheckResult) -> list[dict[str, str]]:
    return [
        {
            "command": use["command"],
            "possible": "yes" if use["possible"] else "no",
            "remark": use["remark"],
        }
        for use in result.uses
    ]


def in_words(issue: Issue) -> str:
    first, text = issue["first_rows"], issue["message"]
    if len(first) > 1:
        more = ", ..." if (issue["rows"] or 0) > len(first) else "."
        text += f" Rows: {', '.join(map(str, first))}{more}"
    elif first and f"row {first[0]:,}" not in text:
        text += f" Row: {first[0]}."
    return f"[{issue['check']}] {text}" if issue["check"] else text


def _share(share: float) -> str:
    return "0%" if not share else "<0.1%" if share < 0.001 else f"{share:.1%}"


def _value(value: float | str | None) -> str:
    if not isinstance(value, float):
        return value or ""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
