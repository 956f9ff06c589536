"""A scored book through the simulation of its losses, to the result."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from obligor.errors import InputError, check_choice
from obligor.portfolio.basel_inputs import basel_notes, read_size_relief
from obligor.portfolio.exposures import (
    Exposures,
    Sectors,
    assumption_notes,
    bounded,
    check_some_exposure,
    gap_notes,
    read_exposures,
    read_sectors,
)
from obligor.portfolio.factors import FactorModel, correlation_root
from obligor.portfolio.loss_result import Simulation
from obligor.portfolio.losses import LossSimulation
from obligor.portfolio.tail import LossDistribution, Tail
from obligor.progress import Progress
from obligor.scoring.job import kept_columns
from obligor.tables.batch import Batch
from obligor.tables.columns import Columns
from obligor.tables.options import name_list
from obligor.tables.plausibility import Screen
from obligor.tables.source import Source
from obligor.words import counted
from obligor.workers import Workers
from obligor_kernels.formulas.capital import asset_correlation

Copula = Literal["gaussian", "t"]

MOST_PATHS, FEW_TAIL_PATHS, LARGEST_FIRMS = 100_000_000, 100, 10


@dataclass(frozen=True)
class SimulationOptions:
    paths: int
    levels: Sequence[float]
    correlation: float | None
    sector_correlation: Any
    copula: Copula
    degrees: float
    importance: bool
    lgd: float | None
    seed: int

    def __post_init__(self) -> None:
        check_choice("copula", self.copula, get_args(Copula))
        if not 100 <= self.paths <= MOST_PATHS:
            raise InputError(f"--paths must be from 100 to {MOST_PATHS:,}, not {self.paths:,}.")
        if not (len(self.levels) and all(0.5 <= level < 1 for level in self.levels)):
            raise InputError("Each level must be a fraction from 0.5 to below 1, such as 0.99.")
        if self.correlation is not None and not 0 <= self.correlation < 1:
            raise InputError(f"--correlation must be from 0 to below 1, not {self.correlation}.")
        if not 1 <= self.degrees < np.inf:
            raise InputError(f"--degrees must be 1 or more, not {self.degrees}.")
        if not 0 <= self.seed < 1 << 64:
            raise InputError(f"seed must be from 0 to below 2^64, not {self.seed}.")


def simulate_book(
    table: Source,
    options: SimulationOptions,
    keep: Sequence[str] | None,
    workers: Workers,
    progress: Progress | None,
) -> tuple[Simulation[Any], LossDistribution]:
    started = time.perf_counter()
    columns = table.columns
    batch = table.whole(None if keep is None else columns.ours_and(name_list(keep)))
    if not columns.find("pd"):
        raise columns.lacking(["pd"], "a simulation", " Run obligor score on it first.")
    pd, exposures = (
        bounded(columns, batch, "pd", np.nan, 1),
        read_exposures(columns, batch, options.lgd),
    )
    scored, sectors = ~np.isnan(pd), read_sectors(columns, batch, is_whole=True)
    check_some_exposure(table.label, len(pd), int(scored.sum()), int(exposures.incomplete.sum()))
    assumed = Counter[str]()
    if options.correlation is None:
        loadings = asset_correlation(pd, read_size_relief(columns, batch, 0, assumed))
    else:
        loadings = np.full(len(pd), options.correlation)
    notes = Screen.whole(columns, batch) + table.notes + assumption_notes(columns, options.lgd)
    root = correlation_root(sectors.names, options.sector_correlation, table.options)
    model = FactorModel(root, options.degrees if options.copula == "t" else None, options.seed)
    firms = pd[scored], exposures.loss_on_default[scored], loadings[scored], sectors.codes[scored]
    tilt_to = max(options.levels) if options.importance else None
    simulation = LossSimulation(*firms, model, tilt_to, workers)
    distribution = simulation.run(options.paths, progress)
    tails = {repr(float(level)): distribution.tail(level) for level in sorted(options.levels)}
    shares = {f"var_{level}": tail.var_shares for level, tail in tails.items()}
    shares |= {f"shortfall_{level}": tail.shortfall_shares for level, tail in tails.items()}
    by_firm = np.full((len(shares), len(pd)), np.nan)
    by_firm[:, scored] = simulation.contributions(list(shares.values()))
    parts = {"expected_loss": pd * exposures.loss_on_default} | dict(
        zip(shares, by_firm, strict=True)
    )
    mean, interval = distribution.mean()
    result = Simulation(
        input=table.label,
        method=_method(options, model, simulation.is_tilted),
        device=workers.description,
        paths=options.paths,
        seed=options.seed,
        firms=int(scored.sum()),
        exposure=float(exposures.ead[scored].sum()),
        firms_without_pd=int((~scored).sum()),
        exposure_without_pd=float(exposures.ead[~scored].sum()),
        expected_loss=float(np.nansum(parts["expected_loss"])),
        simulated_expected_loss=mean,
        expected_loss_interval=interval,
        var={level: tail.var for level, tail in tails.items()},
        var_interval={level: tail.var_interval for level, tail in tails.items()},
        expected_shortfall={level: tail.shortfall for level, tail in tails.items()},
        expected_shortfall_interval={level: t.shortfall_interval for level, t in tails.items()},
        sectors=_sector_rows(sectors, exposures, scored, parts),
        largest_firms=_largest_firms(columns, batch, exposures, pd, parts),
        seconds=time.perf_counter() - started,
        notes=notes + basel_notes(assumed) + _notes(exposures, scored, tails),
        contributions=batch.extended(kept_columns(columns, keep, parts), parts),
    )
    return result, distribution


def _method(options: SimulationOptions, model: FactorModel, tilted: bool) -> str:
    copula, loading, factors = "Gaussian copula", "Basel's asset correlation", "one factor"
    if model.degrees:
        copula = f"t copula ({model.degrees:g} degrees of freedom)"
    if options.correlation is not None:
        loading = f"asset correlation {options.correlation:g}"
    if model.root.shape[1] > 1:
        between = options.sector_correlation
        named = between if isinstance(between, int | float | str | Path) else "a table"
        factors = f"sector factors correlated by {named}"
    method = f"{copula}, {loading}, {factors}"
    return f"{method}, importance sampling" if tilted else method


def _sector_rows(
    sectors: Sectors, exposures: Exposures, scored: np.ndarray, parts: dict[str, np.ndarray]
) -> list[dict[str, Any]]:
    figures = {"exposure": exposures.ead} | parts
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
    columns: Columns,
    batch: Batch,
    exposures: Exposures,
    pd: np.ndarray,
    parts: dict[str, np.ndarray],
) -> list[dict[str, Any]]:
    measure = list(parts)[-1]
    largest = np.argsort(-parts[measure], kind="stable")[:LARGEST_FIRMS]
    rows = largest[~np.isnan(pd[largest])].tolist()
    figures = {"pd": pd, "exposure": exposures.ead}
    figures |= {name: parts[name] for name in ("expected_loss", measure)}
    return [
        {"firm_id": firm, "row": row + 1} | {name: float(v[row]) for name, v in figures.items()}
        for firm, row in zip(columns.firm_names(batch, rows), rows, strict=True)
    ]


def _notes(exposures: Exposures, scored: np.ndarray, tails: dict[str, Tail]) -> list[str]:
    notes = [
        f"Only {counted(tail.paths_beyond, 'path')} in the tail at {level}, so its intervals are "
        "unreliable. Raise --paths."
        for level, tail in tails.items()
        if tail.paths_beyond < FEW_TAIL_PATHS
    ]
    exposure = float(exposures.ead[~scored].sum())
    return gap_notes(int((~scored).sum()), exposure, int(exposures.incomplete.sum())) + notes
