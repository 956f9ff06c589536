"""An HTML page in one file, with no script, nothing fetched, and all user text escaped."""

import base64
import contextlib
import io
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from cycler import cycler
from matplotlib.figure import Figure

from obligor.report.cells import amount, cell, column_title, is_figure
from obligor.report.workbook import write_workbook
from obligor.system.atomic import replacing, writing
from obligor.versions import __version__

COLOURS = ["#1f5fa8", "#d1495b", "#2a9d8f", "#e09f3e", "#6f4e9c", "#5c677d", "#8c564b", "#c45baa"]
MOST_ROWS = 200
_STYLE: Any = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(linestyle=["-", "--"]) * cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.color": "#e6e8ec",
    "legend.frameon": False,
    "svg.hashsalt": "obligor",
}


class Page:
    def __init__(self, title: str, lead: str = "") -> None:
        self._title, self._lead = title, lead
        self._blocks: list[dict[str, Any]] = []

    def heading(self, title: str, text: str = "") -> None:
        self._blocks.append({"kind": "heading", "title": title, "text": text})

    def verdict(self, text: str) -> None:
        self._blocks.append({"kind": "verdict", "text": text})

    def figures(self, figures: Mapping[str, str]) -> None:
        """Add the headline figures. In a value, any text after "; " goes on a smaller line."""
        self._blocks.append({"kind": "figures", "pairs": figures})

    def facts(self, facts: Mapping[str, Any]) -> None:
        self._blocks.append({"kind": "facts", "pairs": {k: v for k, v in facts.items() if v}})

    def notes(self, notes: Sequence[str]) -> None:
        if notes:
            self._blocks.append({"kind": "notes", "notes": notes})

    def command(self, text: str) -> None:
        self._blocks.append({"kind": "command", "text": text})

    def links(self, files: Sequence[Path]) -> None:
        """Add links to files, which are given relative to the page's own folder."""
        self._blocks.append({"kind": "links", "files": [file.as_posix() for file in files]})

    def table(self, title: str, rows: Sequence[Mapping[str, Any]], text: str = "") -> None:
        if not rows:
            return
        shown = rows[:MOST_ROWS]
        names = list(dict.fromkeys(name for row in shown for name in row))
        if len(rows) > MOST_ROWS:
            text += f" The first {MOST_ROWS} of {len(rows):,} rows."
        if title:
            self.heading(title, text)
        self._blocks.append(
            {
                "kind": "table",
                "records": rows,
                "header": [column_title(name) for name in names],
                "numeric": [any(is_figure(row.get(name)) for row in shown) for name in names],
                "rows": [[_short_cell(name, row.get(name)) for name in names] for row in shown],
            }
        )

    @contextlib.contextmanager
    def chart(self, caption: str, height: float = 3.2) -> Iterator[Figure]:
        """Yield a figure to draw on, and then add it to the page as an SVG image."""
        with drawing(height) as figure:
            yield figure
            image = io.BytesIO()
            figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
        encoded = base64.b64encode(image.getvalue()).decode()
        self._blocks.append({"kind": "chart", "caption": caption, "image": encoded})

    def write(self, path: Path) -> None:
        """Write the page as HTML, or its figures and tables as a workbook if `path` is an .xlsx."""
        if path.suffix.lower() == ".xlsx":
            with replacing(path) as draft, writing(path):
                write_workbook(draft, self._title, self._lead, self._blocks)
            return
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__, "."), autoescape=True
        )
        html = templates.get_template("page.html").render(
            title=self._title, lead=self._lead, blocks=self._blocks, version=__version__
        )
        with replacing(path) as draft, writing(path):
            draft.write_text(html, "utf-8")


def _short_cell(name: str, value: Any) -> str:
    is_large = isinstance(value, float) and 1e6 <= abs(value) < 1e15
    return amount(value) if is_large else cell(name, value)


@contextlib.contextmanager
def drawing(height: float) -> Iterator[Figure]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables have the name in full
        yield Figure((9, height), layout="constrained")


def subplots(figure: Figure, count: int, across: int) -> list[Any]:
    """Add `count` axes to the figure in rows of `across`, and return them."""
    across = min(count, across)
    return [figure.add_subplot(math.ceil(count / across), across, k + 1) for k in range(count)]


def label(text: object, length: int = 28) -> str:
    """Return a user's text, cut to `length` and escaped for a chart.

    Matplotlib takes $ for mathematics, and hides a legend entry that starts with an underscore.
    """
    text = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    text = text if len(text) <= length else text[: length - 1] + "…"
    if text.startswith("_"):
        text = f" {text}"
    return text.replace("\\", "∖").replace("$", r"\$")
