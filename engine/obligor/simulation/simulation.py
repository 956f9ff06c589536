"""A scored book through the simulation of its losses, to the result."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
import pyarrow as pa

from obligor.book.book import Book
from obligor.book.borrowers import Borrowers
from obligor.columns.columns import Columns
from obligor.columns.kept import kept_columns
from obligor.columns.source import options_of
from obligor.errors import InputError, check_choice
from obligor.simulation.cut import run_pooled
from obligor.simulation.factors import FactorModel, correlation_root
from obligor.simulation.losses import Firms, LossSimulation, tilted
from obligor.simulation.obligors import Stressing, drawing_order, read_obligors
from obligor.simulation.pool import PooledSimulation
from obligor.simulation.result import Pooling, Simulation
from obligor.simulation.tail import LossDistribution, Tail
from obligor.system.progress import Progress
from obligor.system.workers import Workers
from obligor.tables.batch import Batch, arrow_result
from obligor.words import counted

Copula = Literal["gaussian", "t"]

MOST_PATHS, FEW_TAIL_PATHS, LARGEST_FIRMS = 100_000_000, 100, 10


@dataclass(frozen=True, kw_only=True)
class SimulationOptions:
    paths: int
    levels: Sequence[float]
    correlation: float | None
    sector_correlation: Any
    copula: Copula
    degrees: float
    importance: bool
    seed: int
    pool: bool = False
    group_defaults: bool = False
    stressing: Stressing | None = None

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
    book: Book,
    firms: Batch,
    loans: Batch,
    options: SimulationOptions,
    keep: Sequence[str] | None,
    workers: Workers,
    progress: Progress | None,
) -> tuple[Simulation[Any], LossDistribution]:
    """`firms` has all rows of the book, and `loans` all those of its tape or else the same."""
    started, columns, stressing = time.perf_counter(), book.source.columns, options.stressing
    obligors = read_obligors(book, options.correlation, stressing)
    borrowers, census, traits = obligors.borrowers, obligors.census, obligors.borrowers.traits
    leads = firms if len(borrowers) == len(firms) else firms.take(borrowers.rows)
    drawn, exposure, loss = (
        drawing_order(book, leads, obligors),
        borrowers.exposure,
        borrowers.loss_on_default,
    )
    reading = options_of(book.source)
    root = correlation_root(traits.sector_names, options.sector_correlation, reading)
    model = FactorModel(root, options.degrees if options.copula == "t" else None, options.seed)
    figures = borrowers.pd, loss, obligors.correlation, traits.sector
    to_draw = Firms.of(*(each[drawn] for each in figures))
    if options.group_defaults:
        columns.require("group_id", "--group-defaults")
        groups = columns.texts(leads, "group_id").dictionary_encode().indices.fill_null(-1)
        to_draw = to_draw.in_groups(np.asarray(groups)[drawn])
    if options.importance:
        model = tilted(model, to_draw, max(options.levels))
    simulation, distribution, pooling = _run(to_draw, model, options, workers, progress)
    tails = {repr(float(level)): distribution.tail(level) for level in sorted(options.levels)}
    shares = {f"var_{level}": tail.var_shares for level, tail in tails.items()}
    shares |= {f"shortfall_{level}": tail.shortfall_shares for level, tail in tails.items()}
    rates = np.full(
        (1 + len(shares), len(borrowers)), borrowers.pd
    )  # of each unit that a default loses
    rates[1:, drawn] = simulation.default_rates(list(shares.values()))
    measures = dict(zip(["expected_loss", *shares], rates, strict=True))
    parts = {name: rate * loss for name, rate in measures.items()}
    mean, interval = distribution.mean()
    result = Simulation(
        input=book.source.label,
        method=_method(options, model),
        device=workers.description,
        paths=options.paths,
        seed=options.seed,
        firms=int(census.firms),
        exposure=census.exposure,
        firms_without_pd=int(census.firms_without_pd),
        exposure_without_pd=census.exposure_without_pd,
        expected_loss=census.expected_loss,
        simulated_expected_loss=mean,
        expected_loss_interval=interval,
        var={level: tail.var for level, tail in tails.items()},
        var_interval={level: tail.var_interval for level, tail in tails.items()},
        expected_shortfall={level: tail.shortfall for level, tail in tails.items()},
        expected_shortfall_interval={level: t.shortfall_interval for level, t in tails.items()},
        sectors=_sector_rows(borrowers, {"exposure": exposure} | parts),
        largest_firms=_largest_firms(columns, leads, borrowers, parts),
        seconds=time.perf_counter() - started,
        notes=list(dict.fromkeys(obligors.notes + _thin_tail_notes(tails))),
        contributions=_by_loan(book.loan_columns, loans, keep, borrowers, measures),
        borrowers=_by_borrower(columns, leads, borrowers, {"exposure": exposure} | parts),
        loans=int(census.loans),
        in_default={
            "firms": int(census.firms_in_default),
            "exposure": census.exposure_in_default,
            "loss": census.loss_in_default,
        },
        scenario=stressing.scenario.name if stressing else None,
        years=stressing.scenario.headline_years if stressing else 1.0,
        unit=obligors.unit,
        pooling=pooling,
    )
    return result, distribution


def _run(
    firms: Firms,
    model: FactorModel,
    options: SimulationOptions,
    workers: Workers,
    progress: Progress | None,
) -> tuple[LossSimulation | PooledSimulation, LossDistribution, Pooling | None]:
    if options.pool:
        return run_pooled(firms, model, options.paths, options.levels, workers, progress)
    exact = LossSimulation(firms, model, workers)
    return exact, exact.run(options.paths, progress), None


def _method(options: SimulationOptions, model: FactorModel) -> str:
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
    if options.group_defaults:
        method += ", groups default together"
    if options.stressing:
        method = f"under {options.stressing.scenario.name}; {method}"
    return method if model.tilt is None else f"{method}, importance sampling"


def _by_loan(
    columns: Columns,
    batch: Batch,
    keep: Sequence[str] | None,
    borrowers: Borrowers,
    measures: dict[str, np.ndarray],
) -> Any:
    loans, parts = borrowers.loans, np.full((len(measures), len(batch)), np.nan)
    for part, rates in zip(parts, measures.values(), strict=True):
        part[loans.row] = rates[loans.borrower] * loans.loss_on_default
    return batch.extended(
        kept_columns(columns, keep, measures), dict(zip(measures, parts, strict=True))
    )


def _by_borrower(
    columns: Columns, leads: Batch, borrowers: Borrowers, figures: dict[str, np.ndarray]
) -> pa.Table:
    figures = {
        "row": borrowers.rows + 1,
        "loans": np.diff(borrowers.loans.starts, append=len(borrowers.loans)),
        "pd": np.where(borrowers.in_default, 1, borrowers.pd),
    } | figures
    results = {name: arrow_result(values) for name, values in figures.items()}
    return pa.table(borrowers.labels(columns, leads) | results)


def _sector_rows(borrowers: Borrowers, figures: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    codes, names = borrowers.traits.sector, borrowers.traits.sector_names
    scored = ~np.isnan(borrowers.pd)
    sums = {name: np.bincount(codes[scored], v[scored], len(names)) for name, v in figures.items()}
    rows = [
        {"sector": sector} | {name: float(v[k]) for name, v in sums.items()}
        for k, sector in enumerate(names)
    ]
    return sorted(rows, key=lambda row: -row[list(figures)[-1]])


def _largest_firms(
    columns: Columns,
    leads: Batch,
    borrowers: Borrowers,
    parts: dict[str, np.ndarray],
) -> list[dict[str, Any]]:
    measure = list(parts)[-1]
    scored = np.flatnonzero(~np.isnan(borrowers.pd))
    least = np.sort(parts[measure][scored])[-LARGEST_FIRMS:].min()
    largest = scored[parts[measure][scored] >= least]  # so that only these need a stable sort
    largest = largest[np.argsort(-parts[measure][largest], kind="stable")[:LARGEST_FIRMS]]
    figures = {"pd": borrowers.pd, "exposure": borrowers.exposure}
    figures |= {name: parts[name] for name in ("expected_loss", measure)}
    names = columns.firm_names(leads, largest.tolist())
    return [
        {"firm_id": firm, "row": int(leads.row_number(k))}
        | {name: float(values[k]) for name, values in figures.items()}
        for firm, k in zip(names, largest, strict=True)
    ]


def _thin_tail_notes(tails: dict[str, Tail]) -> list[str]:
    return [
        f"Only {counted(tail.paths_beyond, 'path')} in the tail at {level}, so its intervals are "
        "unreliable. Raise --paths."
        for level, tail in tails.items()
        if tail.paths_beyond < FEW_TAIL_PATHS
    ]
