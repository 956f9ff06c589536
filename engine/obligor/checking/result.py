"""What `check` found."""

from dataclasses import asdict, dataclass, field
from typing import Any, TypedDict


class ColumnReport(TypedDict):
    name: str  # the column's name in the file
    read_as: str
    type: str
    unit: str | None
    empty_share: float
    least: float | str | None  # least, typical and most are in Obligor's unit
    typical: float | None
    most: float | str | None


class Issue(TypedDict):
    check: str | None  # the check's name for --skip-check, if it can be switched off
    message: str
    rows: int | None  # the number of rows affected
    first_rows: list[int]


class Use(TypedDict):
    command: str
    possible: bool
    remark: str


@dataclass(kw_only=True)
class FileCheck:
    """How one file was understood.

    Attributes:
        role: "input", or the option that names the file, such as "exposures".
        name: The file's name.
        rows: The number of data rows in the file.
        columns: For each column in use: its `name`, what it is `read_as`, its `type`, `unit` and
            `empty_share`, and its `least`, `typical` and `most` value in Obligor's unit. The
            typical value of a column of numbers is its median size, leaving out zeros and signs.
        ignored: The names of the columns that are not in use.
        suggestions: Options that would bring likely matches among the ignored columns into use.
        problems: What would make a command refuse the file. Each has its `message`, the `check`
            that found it, the number of `rows`, and the `first_rows`, counted from 1.
        doubts: What a command would only remark on, in the same form as `problems`.
        notes: What reading the file left out or assumed.

    Examples:
        >>> [book] = obligor.check("obligor-demo/book.csv").files
        >>> book.columns[0]["read_as"], book.problems
        ('firm_id', [])
    """

    role: str
    name: str
    rows: int = 0
    columns: list[ColumnReport] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    suggestions: list[str] = field(default_factory=list)
    problems: list[Issue] = field(default_factory=list)
    doubts: list[Issue] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(kw_only=True)
class CheckResult:
    """The result of `check`: how each file was read, and which commands the input can serve.

    Attributes:
        files: A `FileCheck` for the input, and for each file beside it.
        uses: For each `command`, whether it is `possible` with the input's columns, and a `remark`
            on what is lacking.
        layout: Where the layout was saved. None if none was asked for, or if there are problems.

    Examples:
        >>> found = obligor.check("obligor-demo/book.csv", "layout.toml")
        >>> found.ok, found.layout
        (True, 'layout.toml')
    """

    files: list[FileCheck]
    uses: list[Use]
    layout: str | None = None

    @property
    def problems(self) -> list[str]:
        """Return the messages of all files' problems."""
        return [problem["message"] for file in self.files for problem in file.problems]

    @property
    def ok(self) -> bool:
        """Return whether no file has a problem."""
        return not self.problems

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return {"ok": self.ok} | asdict(self)


def issue(
    message: str, check: str | None = None, rows: int | None = None, first: list[int] | None = None
) -> Issue:
    return {
        "check": check and str(check),
        "message": message,
        "rows": rows,
        "first_rows": first or [],
    }
