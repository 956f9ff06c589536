"""The building blocks of what the commands print. Users' text is never read as markup."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from obligor.report.cells import cell, column_title, is_figure

# These characters move the cursor, or turn the direction of the text that follows.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]")


def console(stderr: bool = False) -> Console:
    output = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not output.is_terminal:
        output.width = 200  # a log should not have its lines folded
    return output


def plain(text: object, style: str = "") -> Text:
    return Text(_CONTROL.sub(" ", str(text)), style)


def heading(text: str) -> None:
    console().print(Text("\n") + plain(text, "bold"))


def line(text: str, style: str = "") -> None:
    console().print(plain(text, style), soft_wrap=True)


def paragraph(text: str, style: str = "") -> None:
    """Print indented text, with each sentence on its own line."""
    for sentence in filter(None, re.split(r"(?<=\.) (?=[A-Z])", text)):
        line(f"  {sentence}", style)


def grid(rows: Iterable[Sequence[object]], align: str, header: Sequence[str] = ()) -> None:
    """Print aligned columns; `align` has an `l` or an `r` for each."""
    table = Table(box=None, show_header=bool(header), header_style="dim", pad_edge=False)
    for side, name in zip(align, header or [""] * len(align), strict=True):
        table.add_column(plain(name), justify="right" if side == "r" else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(plain, row))
    output = console()
    with output.capture() as captured:
        output.print(Padding(table, (0, 0, 0, 2), expand=False))
    print(*(text.rstrip() for text in captured.get().splitlines()), sep="\n")


def records(title: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """Print rows of named figures under a heading, if there are any."""
    if rows:
        heading(title)
        names = list(dict.fromkeys(name for row in rows for name in row))
        align = ["r" if any(is_figure(row.get(name)) for row in rows) else "l" for name in names]
        texts = ([cell(name, row.get(name)) for name in names] for row in rows)
        grid(texts, "".join(align), [column_title(name) for name in names])


def notes(texts: Sequence[str]) -> None:
    if texts:
        heading("Notes")
        for text in texts:
            line(f"  {text}", "yellow")


def bar(share: float, width: int = 24) -> str:
    return ("█" if console().encoding.startswith("utf") else "#") * round(width * share)


def abbreviated(number: float) -> str:
    for size, letter in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if number >= size:
            return f"{number / size:.1f}{letter}"
    return f"{number:.0f}"
