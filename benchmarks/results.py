"""A run's results as records, and from these as text, JSON and a page of charts."""

import json
import statistics
from pathlib import Path
from typing import Any

from benchmarks.harness import NO_WORK, OURS, Contest, Entry, Findings, Work
from obligor.report import terminal
from obligor.report.page import COLOURS, Page, label

Record = dict[str, Any]


def record(result: Contest | Findings, limits: Work) -> Record:
    if isinstance(result, Findings):
        return {"title": result.title, "findings": result.rows}
    return {
        "title": result.title,
        "unit": result.unit,
        **({} if result.work == NO_WORK else _nearest_limit(result, limits)),
        "entries": [_entry(result, entry) for entry in result.entries.values()],
    }


def _nearest_limit(contest: Contest, limits: Work) -> Record:
    shares = {
        "memory": contest.work.bytes / limits.bytes,
        "arithmetic": contest.work.operations / limits.operations,
    }
    bound = max(shares, key=shares.__getitem__)
    return {"limit": bound, "share_of_limit": shares[bound] * contest[OURS].rate}


def _entry(contest: Contest, entry: Entry) -> Record:
    timed = bool(entry.seconds)
    return {
        "name": entry.name,
        "seconds": entry.seconds,
        "per_second": entry.rate if timed else None,
        "peak_bytes": entry.peak_bytes,
        "speed_up": contest.speed_up(entry.name) if timed and entry.name != OURS else None,
        "target": entry.target,
        "note": entry.note,
    }


def table(result: Record) -> list[Record]:
    if "findings" in result:
        return result["findings"]
    rows = []
    for entry in result["entries"]:
        seconds, ratio, target = entry["seconds"], entry["speed_up"], entry["target"]
        rows.append(
            {
                "name": entry["name"],
                "median_seconds": statistics.median(seconds) if seconds else None,
                "range": (min(seconds), max(seconds)) if len(seconds) > 1 else None,
                f"{result['unit']}_a_second": terminal.abbreviated(entry["per_second"])
                if seconds
                else None,
                "peak_MB": entry["peak_bytes"] and round(entry["peak_bytes"] / 1e6),
                "our_speed": ratio and _times(ratio),
                "target": ratio
                and target
                and f"{'meets' if ratio >= target else 'MISSES'} {_times(target)}",
                "note": entry["note"],
            }
        )
    return rows


def limits_in_words(machine: Record) -> str:
    speed, rate = machine["bytes_a_second"] / 1e9, machine["operations_a_second"] / 1e9
    return f"{speed:.1f} GB/s, {rate:.0f}G float64 multiply-adds a second"


def nearness(result: Record) -> str:
    if "limit" not in result:
        return ""
    return (
        f"Obligor reaches {result['share_of_limit']:.1%} of the machine's {result['limit']} limit."
    )


def save(folder: Path, machine: Record, results: list[Record]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "results.json").write_text(
        json.dumps({"machine": machine, "results": results}, indent=1)
    )
    page = Page("Benchmarks", machine["device"])
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    page.facts({"Limits": limits_in_words(machine), "Versions": versions})
    for result in results:
        page.table(result["title"], table(result), nearness(result))
        if len(timed := [entry for entry in result.get("entries", ()) if entry["seconds"]]) > 1:
            _add_chart(page, timed, result["unit"])
    page.write(folder / "results.html")


def _add_chart(page: Page, entries: list[Record], unit: str) -> None:
    names, rates = ([entry[key] for entry in entries] for key in ("name", "per_second"))
    colours = [COLOURS[0 if name.startswith(OURS) else 5] for name in names]
    caption = "Longer is faster; the scale is logarithmic."
    with page.chart(caption, 0.7 + 0.3 * len(entries)) as figure:
        axes = figure.add_subplot(xscale="log", xlabel=f"{unit} a second")
        axes.barh([label(name, 44) for name in names], rates, color=colours)
        axes.set_xlim(min(rates) / 10)
        axes.tick_params("x", which="minor", labelbottom=False)
        axes.invert_yaxis()


def _times(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×"
