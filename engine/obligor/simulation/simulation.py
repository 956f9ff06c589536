"""Simulating the losses of a scored book, and assembling the result."""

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
from obligor.scenarios.scenario import BASE
from obligor.simulation.cut import Pool, exact_simulation, run_pooled
from obligor.simulation.factors import FactorModel, correlation_root
from obligor.simulation.losses import Firms, LossSimulation, tilted
from obligor.simulation.obligors import Obligors, Stressing, drawing_order, read_obligors
from obligor.simulation.result import Pooling, Simulation
from obligor.simulation.tail import LossDistribution, Tail
from obligor.system.progress import Progress
from obligor.system.workers import Workers
from obligor.tables.batch import Batch, arrow_result
from obligor.words import counted

Copula = Literal["gaussian", "t"]

MOST_PATHS, FEW_TAIL_PATHS, LARGEST_FIRMS = 100_000_000, 100, 10
MOST_YEARS = 30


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
    # The macro link's correlation, for the borrowers that have none of their own.
    usual_correlation: float | None = None
    years: int | None = None
    persistence: float = 0.0
    stressing: Stressing | None = None

    @property
    def scenario(self) -> str | None:
        name = self.stressing.scenario.name if self.stressing else BASE
        return None if name == BASE else name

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
        if self.years is not None and self.years not in range(1, MOST_YEARS + 1):
            raise InputError(f"--years is a whole number from 1 to {MOST_YEARS}, not {self.years}.")
        if not 0 <= self.persistence <= 1:
            raise InputError(f"--persistence must be from 0 to 1, not {self.persistence}.")
        if self.persistence and not self.years:
            raise InputError("--persistence links one year to the next. Add --years.")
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
    """Simulate a book's losses, and return the result and the loss distribution.

    `firms` has all rows of the book. `loans` has all rows of its tape, or the book's rows if there
    is no tape.
    """
    started, columns, stressing = time.perf_counter(), book.source.columns, options.stressing
    obligors = read_obligors(book, options.correlation, options.usual_correlation, stressing)
    borrowers, census, traits = obligors.borrowers, obligors.census, obligors.borrowers.traits
    leads = firms if len(borrowers) == len(firms) else firms.take(borrowers.rows)
    drawn, exposure = drawing_order(book, leads, obligors), borrowers.exposure
    chances, of_loans = obligors.prospects
    loss = np.array([borrowers.loans.by_borrower(each) for each in of_loans])
    reading = options_of(book.source)
    root = correlation_root(traits.sector_names, options.sector_correlation, reading)
    model = FactorModel(root, options.degrees if options.copula == "t" else None, options.seed)
    figures = borrowers.pd, loss[0], obligors.correlation, traits.sector
    if options.years:
        model = model.over_years(options.years, options.persistence)
        reaching = np.maximum(1 - (chances.cumsum(axis=0) - chances), 1e-300)
        figures = (chances / reaching).clip(0, 1).T, loss.T, *figures[2:]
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
    rates = np.repeat(chances[None], 1 + len(shares), axis=0)  # by measure, period and borrower
    found = simulation.default_rates(list(shares.values()))
    rates[1:, :, drawn] = found.swapaxes(1, 2) if options.years else found[:, None]
    measures = dict(zip(["expected_loss", *shares], rates, strict=True))
    parts = {name: (rate * loss).sum(axis=0) for name, rate in measures.items()}
    expected = np.nansum(chances * loss, axis=1)
    mean, interval = distribution.mean()
    result = Simulation(
        input=book.source.label,
        method=_method(options, model, "correlation" in traits.numbers),
        device=workers.description,
        paths=options.paths,
        seed=options.seed,
        firms=int(census.firms),
        exposure=census.exposure,
        firms_without_pd=int(census.firms_without_pd),
        exposure_without_pd=census.exposure_without_pd,
        expected_loss=float(expected.sum()) if stressing else census.expected_loss,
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
        contributions=_by_loan(book.loan_columns, loans, keep, obligors, measures),
        borrowers=_by_borrower(columns, leads, borrowers, {"exposure": exposure} | parts),
        loans=int(census.loans),
        in_default={
            "firms": int(census.firms_in_default),
            "exposure": census.exposure_in_default,
            "loss": census.loss_in_default,
        },
        scenario=options.scenario,
        years=float(stressing.period_ends[-1]) if stressing else 1.0,
        by_year=_year_rows(distribution, expected, list(tails)) if options.years else [],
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
) -> tuple[LossSimulation | Pool, LossDistribution, Pooling | None]:
    if options.pool:
        return run_pooled(firms, model, options.paths, options.levels, workers, progress)
    exact = exact_simulation(firms, model, workers)
    return exact, exact.run(options.paths, progress), None


def _method(options: SimulationOptions, model: FactorModel, has_own: bool) -> str:
    copula, loading, factors = "Gaussian copula", "Basel's asset correlation", "one factor"
    if model.degrees:
        copula = f"t copula ({model.degrees:g} degrees of freedom)"
    if options.correlation is not None:
        loading = f"asset correlation {options.correlation:g}"
    elif has_own:
        loading = "each borrower's asset correlation"
    elif options.usual_correlation is not None:
        loading = f"asset correlation {options.usual_correlation:g}"
    if model.has_sectors:
        between = options.sector_correlation
        named = between if isinstance(between, int | float | str | Path) else "a table"
        factors = f"sector factors correlated by {named}"
    method = f"{copula}, {loading}, {factors}"
    if options.group_defaults:
        method += ", groups default together"
    if model.years > 1:
        method += f", {model.years} years with a persistence of {options.persistence:g}"
    if options.scenario:
        method = f"under {options.scenario}; {method}"
    return method if model.tilt is None else f"{method}, importance sampling"


def _by_loan(
    columns: Columns,
    batch: Batch,
    keep: Sequence[str] | None,
    obligors: Obligors,
    measures: dict[str, np.ndarray],
) -> Any:
    loans, parts = obligors.borrowers.loans, np.full((len(measures), len(batch)), np.nan)
    for part, rates in zip(parts, measures.values(), strict=True):
        part[loans.row] = (rates[:, loans.borrower] * obligors.prospects.losses).sum(axis=0)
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


def _year_rows(
    distribution: LossDistribution, expected: np.ndarray, levels: Sequence[str]
) -> list[dict[str, Any]]:
    """Return the measures of each year's own loss, and the VaR of the loss up to its end."""
    rows, so_far = [], distribution.by_year.cumsum(axis=0)
    for year, losses in enumerate(distribution.by_year):
        alone, until = (
            LossDistribution(each, distribution.weights) for each in (losses, so_far[year])
        )
        row = {
            "year": year + 1,
            "expected_loss": float(expected[year]),
            "simulated_mean": alone.mean()[0],
        }
        for level in levels:
            tail = alone.tail(float(level))
            row |= {f"var_{level}": tail.var, f"shortfall_{level}": tail.shortfall}
        rows.append(
            row | {f"cumulative_var_{level}": until.tail(float(level)).var for level in levels}
        )
    return rows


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
