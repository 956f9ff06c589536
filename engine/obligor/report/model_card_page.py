"""The page of `obligor train`: a model's card, for a model committee."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from obligor.explanation.pictures import model_curves
from obligor.metrics.level_tests import CANNOT_TELL, FITS
from obligor.models.events import EVENTS
from obligor.models.hybrid import PARTS, Hybrid
from obligor.models.model import Model
from obligor.report.cells import cell
from obligor.report.charts import calibration_chart
from obligor.report.explanation_page import add_curves
from obligor.report.page import COLOURS, Page, subplots
from obligor.report.validation import as_shown
from obligor.report.validation_page import ON_SLOPES, years_chart
from obligor.validation.verdict import FEW_DEFAULTS
from obligor.words import counted, some_of

ENOUGH_RIGHT = 0.9  # an event is listed among the limits if a smaller share of PDs move rightly
_SHOWN_APART = ("parts", "horizons", "events", "ratings")
Tables = Mapping[str, tuple[list[dict[str, Any]], str]]  # by title, each with its introduction


def write_model_card(
    path: Path, model: Model, further: Tables | None = None, limits: Sequence[str] = ()
) -> None:
    """Write the model's card.

    `further` tables and `limits` add what the author knows beyond the training data.
    """
    fitted, card = model.fitted, model.fitted["card"]
    name = fitted.get("name") or f"a {model.kind} model"
    page = Page(
        f"Model card: {name}", f"Trained on {fitted['input']}. PD: {fitted['calibration']}."
    )
    if figures := card.get("figures"):
        page.verdict(_summary(card["judged"], figures[0]))
    page.heading("Limits")
    page.notes([*limits, *_limits(model, card)])
    page.heading("The data and its exclusions")
    settings = ", ".join(f"{key}={value:g}" for key, value in fitted["settings"].items())
    facts = {"Label": fitted["label"], **card["data"], "Features": ", ".join(fitted["features"])}
    page.facts(facts | {"Settings": settings, "Credit": fitted.get("credit")})
    page.notes(fitted["notes"])
    if card["judged"]:
        _add_evidence(page, card)
    for title, (rows, text) in (further or {}).items():
        page.table(title, rows, text)
    if curves := model_curves(model, range(len(model.features.names))):
        add_curves(page, curves)
    if model.hybrid and any(part and part.slope for part in model.hybrid.parts):
        _add_size(page, model.hybrid)
    page.table("In training", fitted["figures"])
    for title, table in fitted["tables"].items():
        if title not in _SHOWN_APART:
            page.table(f"The model's {title}", table)
    page.write(path)


def _summary(judged: str, figures: Mapping[str, Any]) -> str:
    text = (
        f"{judged}: {counted(figures['rows'], 'row')} with {counted(figures['bad'], 'default')}. "
        f"The mean PD is {figures['mean_pd']:.2%}, and {figures['rate']:.2%} defaulted."
    )
    if figures["auroc"] is not None:
        text += f" The AUROC is {figures['auroc']:.3f}, "
        text += f"and the Brier skill {figures['brier_skill']:.3f}."
    if figures["slope"] is not None:
        ends = " to ".join(f"{end:.2f}" for end in figures["slope_interval"])
        text += f" The calibration slope is {figures['slope']:.2f} ({ends}), where 1 is right."
    return text


def _limits(model: Model, card: Mapping[str, Any]) -> list[str]:
    limits = [
        "The model knows only firms like those that it was trained on, and only their kind of "
        "default. Validate it before you use it on other countries, industries or sizes."
    ]
    if not card["judged"]:
        return [
            *limits,
            "There are too few defaults to judge the model on rows that it has not seen.",
        ]
    if not card["is_out_of_time"]:
        limits.append("The data allows no test out of time, so the figures may flatter the model.")
    if not card["figures"]:
        limits.append(
            "No held-out row has a default label, so the PDs could not be compared with actual "
            "defaults."
        )
    for figures in card["figures"][:1]:
        if figures["bad"] < FEW_DEFAULTS:
            limits.append(
                f"With only {counted(figures['bad'], 'held-out default')}, the tests can detect "
                "only large errors in the PDs."
            )
        if figures["finding"] == CANNOT_TELL:
            passing = cell("rate", figures["expected_rate"])
            limits.append(
                f"The level of the PDs is not proven: any default rate from {passing} would pass "
                "the test."
            )
    for firms, rows in _by_firms([*card["figures"], *card["sizes"]]).items():
        if faults := list(filter(None, map(_faults, rows))):
            limits.append(f"{firms}: the PDs are {'; '.join(faults)}.")
    if doubtful := [row["event"] for row in card["events"] if _least_share(row) < ENOUGH_RIGHT]:
        events = some_of(list(dict.fromkeys(doubtful)), len(EVENTS))
        limits.append(
            "For over a tenth of the firms, the PD does not move in the expected direction after "
            f"{events}."
        )
    if not card["events"]:
        limits.append(
            "None of the test events changes a feature of the model, so the direction in which "
            "the PD responds was not tested."
        )
    if model.features.sizes and not model.features.money:
        limits.append(
            "The model uses firm size, but does not record the money unit of its training data. "
            "A book must give its amounts in that same unit."
        )
    return limits


def _by_firms(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    """Return a table of its own for each view of the firms, such as that by accounts only."""
    tables: dict[str, list[dict[str, Any]]] = {}
    for row in map(dict, rows):
        tables.setdefault(row.pop("firms"), []).append(row)
    return tables


def _faults(row: Mapping[str, Any]) -> str:
    faults = [] if row["level"] in (FITS, CANNOT_TELL) else [row["level"]]
    low, high = row["slope_interval"] or (1, 1)
    if not low <= 1 <= high:
        faults.append("too flat" if low > 1 else "too steep")
    where = f"for assets {row['size']}" if "size" in row else "as a whole"
    return f"{' and '.join(faults)} {where}" if faults else ""


def _least_share(row: Mapping[str, Any]) -> float:
    shares = (value for name, value in row.items() if name.endswith("_right_share"))
    return min((share for share in shares if share is not None), default=1.0)


def _add_evidence(page: Page, card: Mapping[str, Any]) -> None:
    title = "Out of time" if card["is_out_of_time"] else "On other firms"
    page.table(title, as_shown(card["figures"], p_values=False), f"{card['judged']}. {ON_SLOPES}")
    if card["deciles"]:
        by_year = len(card["years"]) > 1
        caption = "Each decile's default rate against its PD"
        caption += ", and each year's with the range that its PDs give." if by_year else "."
        with page.chart(caption, 3.6) as figure:
            deciles, *years = subplots(figure, 2 if by_year else 1, 2)
            calibration_chart(deciles, card["deciles"])
            deciles.legend(fontsize=7)
            for axes in years:
                years_chart(axes, card["years"])
    text = f"{card['judged']}. Within a letter means within a factor of 4 in the PD."
    page.table("Against the ratings", card["ratings"], text)
    page.table("By rating", card.get("grades", ()), "Both grades are on the model's scale.")
    for firms, rows in _by_firms(card["sizes"]).items():
        title = f"Level and slope by size: {firms.lower()}"
        page.table(title, as_shown(rows, p_values=False), "The size is that of total assets.")
    page.table("Level and slope by year", as_shown(card["years"], p_values=False))
    page.table("By horizon", card["horizons"])
    page.table(
        "Events",
        [row | {"event": EVENTS[row["event"]].meaning} for row in card["events"]],
        "The table gives the share of firms whose PD rises after each event. For an issue of new "
        "shares, it gives the share whose PD does not rise. The size of an event is a share of "
        "total assets, except that a fall in sales is a share of sales. Training used events of "
        "other sizes.",
    )


def _add_size(page: Page, hybrid: Hybrid) -> None:
    page.heading("Size", "Size sets a level, and a slope by which all other curves are multiplied.")
    with page.chart("By total assets, in the money unit of training.", 2.6) as figure:
        level, slope = subplots(figure, 2, 2)
        for name, part, colour in zip(PARTS, hybrid.parts, COLOURS, strict=False):
            if part and part.slope and hybrid.size is not None:
                own = part.curves[list(part.features).index(hybrid.size)]
                level.semilogx(np.exp(own.knots), own.values, color=colour, label=name)
                slope.semilogx(np.exp(part.slope.knots), part.slope.values, color=colour)
        level.set(title="Level, in log-odds")
        slope.set(title="Slope")
        level.legend()
