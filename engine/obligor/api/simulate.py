"""`obligor.simulate`: the distribution of a year's default losses."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, Unpack, get_args

import numpy as np

from obligor.api.score import kept_columns
from obligor.devices import Device
from obligor.errors import InputError, check_choice, counted
from obligor.portfolio.exposures import (
    Sectors,
    Stakes,
    bounded,
    check_something_at_stake,
    gap_notes,
    read_sectors,
    read_size_relief,
    read_stakes,
    stake_notes,
)
from obligor.portfolio.factors import FactorModel, correlation_root
from obligor.portfolio.loss_result import Simulation
from obligor.portfolio.losses import LossSimulation
from obligor.portfolio.tail import Tail
from obligor.progress import Progress
from obligor.tables.batch import Batch
from obligor.tables.columns import Columns
from obligor.tables.opening import PathLike, open_source
from obligor.tables.options import Reading, ReadOptions
from obligor.tables.sinks import check_outputs, write_table
from obligor.workers import connect
from obligor_kernels.formulas.capital import asset_correlation

Copula = Literal["gaussian", "t"]

MOST_PATHS, FEW_TAIL_PATHS, LARGEST_FIRMS = 100_000_000, 100, 10


def simulate(
    source: Any,
    output: PathLike | None = None,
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
    report: PathLike | None = None,
    scheduler: str | None = None,
    device: Device = "auto",
    threads: int | None = None,
    progress: Progress | None = None,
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
    loadings = asset_correlation(pd, read_size_relief(columns, batch))
    if correlation is not None:
        loadings = np.full(len(pd), correlation)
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
        input=table.label,
        method=_method(model, correlation, sector_correlation, simulation.is_tilted),
        device=device_used,
        paths=paths,
        seed=seed,
        firms=int(scored.sum()),
        exposure=float(stakes.ead[scored].sum()),
        firms_without_pd=int((~scored).sum()),
        exposure_without_pd=float(stakes.ead[~scored].sum()),
        expected_loss=float(np.nansum(parts_by_name["expected_loss"])),
        simulated_expected_loss=mean,
        expected_loss_interval=interval,
        var={level: tail.var for level, tail in tails.items()},
        var_interval={level: tail.var_interval for level, tail in tails.items()},
        expected_shortfall={level: tail.shortfall for level, tail in tails.items()},
        expected_shortfall_interval={level: t.shortfall_interval for level, t in tails.items()},
        sectors=_sector_rows(sectors, stakes, scored, parts_by_name),
        largest_firms=_largest_firms(columns, batch, stakes, pd, parts_by_name),
        seconds=time.perf_counter() - started,
        notes=table.notes + stake_notes(columns, lgd) + _notes(stakes, scored, tails),
        contributions=batch.extended(kept_columns(columns, keep, parts_by_name), parts_by_name),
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
    if not 100 <= paths <= MOST_PATHS:
        raise InputError(f"--paths must be from 100 to {MOST_PATHS:,}, not {paths:,}.")
    if not (len(levels) and all(0.5 <= level < 1 for level in levels)):
        raise InputError("Each level must be a fraction from 0.5 to below 1, such as 0.99.")
    if correlation is not None and not 0 <= correlation < 1:
        raise InputError(f"--correlation must be from 0 to below 1, not {correlation}.")
    if not 1 <= degrees < np.inf:
        raise InputError(f"--degrees must be 1 or more, not {degrees}.")
    if not 0 <= seed < 1 << 64:
        raise InputError(f"seed must be from 0 to below 2^64, not {seed}.")


def _method(model: FactorModel, correlation: float | None, between: Any, tilted: bool) -> str:
    copula, loading, factors = "Gaussian copula", "Basel's asset correlation", "one factor"
    if model.degrees:
        copula = f"t copula ({model.degrees:g} degrees of freedom)"
    if correlation is not None:
        loading = f"asset correlation {correlation:g}"
    if model.root.shape[1] > 1:
        named = between if isinstance(between, int | float | str | Path) else "a table"
        factors = f"sector factors correlated by {named}"
    return f"{copula}, {loading}, {factors}" + ", importance sampling" * tilted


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
    columns: Columns, batch: Batch, stakes: Stakes, pd: np.ndarray, parts: dict[str, np.ndarray]
) -> list[dict[str, Any]]:
    measure = list(parts)[-1]
    largest = np.argsort(-parts[measure], kind="stable")[:LARGEST_FIRMS]
    rows = largest[~np.isnan(pd[largest])].tolist()
    figures = {"pd": pd, "exposure": stakes.ead}
    figures |= {name: parts[name] for name in ("expected_loss", measure)}
    return [
        {"firm_id": firm, "row": row + 1} | {name: float(v[row]) for name, v in figures.items()}
        for firm, row in zip(columns.firm_names(batch, rows), rows, strict=True)
    ]


def _notes(stakes: Stakes, scored: np.ndarray, tails: dict[str, Tail]) -> list[str]:
    notes = [
        f"Only {counted(tail.paths_beyond, 'path')} in the tail at {level}, so its intervals are "
        "unreliable. Raise --paths."
        for level, tail in tails.items()
        if tail.paths_beyond < FEW_TAIL_PATHS
    ]
    exposure = float(stakes.ead[~scored].sum())
    return gap_notes(int((~scored).sum()), exposure, int(stakes.incomplete.sum())) + notes
