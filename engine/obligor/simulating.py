"""`obligor.simulate`: the distribution of a year's default losses."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Unpack, get_args

import numpy as np

from obligor.devices import Device
from obligor.errors import InputError, check_choice, counted
from obligor.portfolio.exposures import (
    Sectors,
    Stakes,
    bounded,
    check_something_at_stake,
    gap_notes,
    read_sectors,
    read_stakes,
    stake_notes,
)
from obligor.portfolio.factors import FactorModel, correlation_root
from obligor.portfolio.losses import LossSimulation
from obligor.portfolio.stress_book import LARGE_TURNOVER
from obligor.portfolio.tail import Tail
from obligor.runs.workers import connect
from obligor.scoring import kept_columns
from obligor.tables.batch import Batch
from obligor.tables.opening import open_source
from obligor.tables.options import Reading, ReadOptions
from obligor.tables.sinks import check_outputs, write_table
from obligor.tables.source import Source
from obligor_kernels.formulas.capital import asset_correlation, size_relief

Copula = Literal["gaussian", "t"]
Interval = tuple[float, float]

MOST_PATHS, FEW_TAIL_PATHS, LARGEST_FIRMS = 100_000_000, 100, 10


@dataclass
class Simulation:
    """What a simulation found. Levels are keyed as text, such as "0.99"; intervals are 95% ones.

    `contributions` is a frame of the input's kind with each firm's part of every measure.
    """

    input: str
    method: str
    device: str
    paths: int
    seed: int
    firms: int
    exposure: float
    firms_without_pd: int
    exposure_without_pd: float
    expected_loss: float  # exact
    simulated_expected_loss: float
    expected_loss_interval: Interval
    var: dict[str, float]
    var_interval: dict[str, Interval]
    expected_shortfall: dict[str, float]
    expected_shortfall_interval: dict[str, Interval]
    sectors: list[dict[str, Any]]
    largest_firms: list[dict[str, Any]]
    seconds: float
    notes: list[str]
    contributions: Any = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "contributions"}

    @property
    def measures(self) -> list[dict[str, Any]]:
        rows = [
            ("Expected loss, simulated", self.simulated_expected_loss, self.expected_loss_interval)
        ]
        for level in self.var:
            share = f"{100 * float(level):g}%"
            rows.append((f"VaR {share}", self.var[level], self.var_interval[level]))
            rows.append(
                (
                    f"Expected shortfall {share}",
                    self.expected_shortfall[level],
                    self.expected_shortfall_interval[level],
                )
            )
        return [
            {
                "measure": name,
                "loss": value,
                "from": low,
                "to": high,
                "share_of_exposure": value / (self.exposure or 1),
            }
            for name, value, (low, high) in rows
        ]


def simulate(
    source: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    paths: int = 100_000,
    levels: Sequence[float] = (0.99, 0.999),
    correlation: float | None = None,
    sector_correlation: Any = 1.0,
    copula: Copula = "gaussian",
    degrees: float = 5.0,
    importance: bool = True,
    lgd: float | None = None,
    keep: Sequence[str] | None = None,
    seed: int = 0,
    report: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    device: Device = "auto",
    threads: int | None = None,
    progress: Callable[[int, float | None], None] | None = None,
    **reading: Unpack[Reading],
) -> Simulation:
    """Simulate the default losses of a scored book: a path or a frame with `pd`, `ead` and `lgd`.

    `output` gets each firm's contributions. The arguments are the options of `obligor simulate`.
    """
    started = time.perf_counter()
    _check(paths, levels, correlation, copula, degrees, seed)
    check_outputs([source, sector_correlation], output, report)
    table = open_source(source, ReadOptions.of(reading), index_as_columns=output is not None)
    columns, batch = table.columns, table.whole()
    if not columns.find("pd"):
        raise columns.lacking(["pd"], "a simulation", " Run obligor score on it first.")
    pd, stakes = bounded(columns, batch, "pd", np.nan, 1), read_stakes(columns, batch, lgd)
    scored, sectors = ~np.isnan(pd), read_sectors(columns, batch)
    check_something_at_stake(table.label, len(pd), int(scored.sum()), int(stakes.incomplete.sum()))
    turnover = np.nan_to_num(
        bounded(columns, batch, "turnover", LARGE_TURNOVER, np.inf), nan=LARGE_TURNOVER
    )
    loadings = (
        asset_correlation(pd, size_relief(turnover))
        if correlation is None
        else np.full(len(pd), correlation)
    )
    root = correlation_root(sectors.names, sector_correlation)
    model = FactorModel(root, degrees if copula == "t" else None, seed)
    firms = pd[scored], stakes.at_risk[scored], loadings[scored], sectors.codes[scored]
    simulation = LossSimulation(*firms, model, max(levels) if importance else None)
    with connect(scheduler, device, threads) as workers:
        distribution = simulation.run(paths, workers, progress)
        tails = {repr(float(level)): distribution.tail(level) for level in sorted(levels)}
        shares = {f"var_{level}": tail.var_shares for level, tail in tails.items()}
        shares |= {f"shortfall_{level}": tail.shortfall_shares for level, tail in tails.items()}
        parts = np.full((len(shares), len(pd)), np.nan)
        parts[:, scored] = simulation.contributions(list(shares.values()), workers)
        device_used = workers.description
    parts_by_name = {"expected_loss": pd * stakes.at_risk} | dict(zip(shares, parts, strict=True))
    mean, interval = distribution.mean()
    result = Simulation(
        table.label,
        _method(model, correlation, sector_correlation, simulation.is_tilted),
        device_used,
        paths,
        seed,
        int(scored.sum()),
        float(stakes.ead[scored].sum()),
        int((~scored).sum()),
        float(stakes.ead[~scored].sum()),
        float(np.nansum(parts_by_name["expected_loss"])),
        mean,
        interval,
        {level: tail.var for level, tail in tails.items()},
        {level: tail.var_interval for level, tail in tails.items()},
        {level: tail.shortfall for level, tail in tails.items()},
        {level: tail.shortfall_interval for level, tail in tails.items()},
        _sector_rows(sectors, stakes, scored, parts_by_name),
        _largest_firms(table, batch, stakes, pd, parts_by_name),
        time.perf_counter() - started,
        table.notes + stake_notes(columns, lgd) + _notes(stakes, scored, tails),
        batch.extended(kept_columns(columns, keep, parts_by_name), parts_by_name),
    )
    if report is not None:
        from obligor.report.loss_page import write_loss_page

        write_loss_page(Path(report), result, distribution)
    if output is not None:
        write_table(result.contributions, Path(output))
    return result


def _check(
    paths: int,
    levels: Sequence[float],
    correlation: float | None,
    copula: str,
    degrees: float,
    seed: int,
) -> None:
    check_choice("copula", copula, get_args(Copula))
    demands = {
        f"--paths must be from 100 to {MOST_PATHS:,}, not {paths:,}.": 100 <= paths <= MOST_PATHS,
        "Each level must be a fraction from 0.5 to below 1, such as 0.99.": len(levels)
        and all(0.5 <= x < 1 for x in levels),
        f"--correlation must be from 0 to below 1, not {correlation}.": correlation is None
        or 0 <= correlation < 1,
        f"--degrees must be 1 or more, not {degrees}.": 1 <= degrees < np.inf,
        f"seed must be from 0 to below 2^64, not {seed}.": 0 <= seed < 1 << 64,
    }
    for message in (message for message, met in demands.items() if not met):
        raise InputError(message)


def _method(model: FactorModel, correlation: float | None, between: Any, tilted: bool) -> str:
    copula = (
        f"t copula ({model.degrees:g} degrees of freedom)" if model.degrees else "Gaussian copula"
    )
    loading = (
        "Basel's asset correlation" if correlation is None else f"asset correlation {correlation:g}"
    )
    factors = (
        "sector factors correlated by "
        f"{between if isinstance(between, float | str | Path) else 'a table'}"
    )
    parts = copula, loading, "one factor" if model.root.shape[1] == 1 else factors
    return ", ".join(parts) + ", importance sampling" * tilted


def _sector_rows(
    sectors: Sectors, stakes: Stakes, scored: np.ndarray, parts: dict[str, np.ndarray]
) -> list[dict[str, Any]]:
    figures = {"exposure": stakes.ead} | parts
    sums = {
        name: np.bincount(sectors.codes[scored], v[scored], len(sectors.names))
        for name, v in figures.items()
    }
    rows = [
        {"sector": sector} | {name: float(v[k]) for name, v in sums.items()}
        for k, sector in enumerate(sectors.names)
    ]
    return sorted(rows, key=lambda row: -row[list(parts)[-1]])


def _largest_firms(
    source: Source, batch: Batch, stakes: Stakes, pd: np.ndarray, parts: dict[str, np.ndarray]
) -> list[dict[str, Any]]:
    measure = list(parts)[-1]
    rows = [
        int(row)
        for row in np.argsort(-parts[measure], kind="stable")[:LARGEST_FIRMS]
        if pd[row] == pd[row]
    ]
    name = source.columns.find("firm_id")
    names = batch.cells(name, rows) if name else [None] * len(rows)
    return [
        {
            "firm_id": None if firm is None else str(firm),
            "row": row + 1,
            "pd": float(pd[row]),
            "exposure": float(stakes.ead[row]),
        }
        | {key: float(parts[key][row]) for key in ("expected_loss", measure)}
        for firm, row in zip(names, rows, strict=True)
    ]


def _notes(stakes: Stakes, scored: np.ndarray, tails: dict[str, Tail]) -> list[str]:
    notes = [
        f"Only {counted(tail.paths_beyond, 'path')} in the tail at {level}, "
        "so its intervals are unreliable. Raise --paths."
        for level, tail in tails.items()
        if tail.paths_beyond < FEW_TAIL_PATHS
    ]
    return (
        gap_notes(
            int((~scored).sum()), float(stakes.ead[~scored].sum()), int(stakes.incomplete.sum())
        )
        + notes
    )
