"""Workloads that exercise every kernel, so that a device can be held against the CPU."""

import importlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from obligor_kernels.backend import Array, Backend
from obligor_kernels.curves import Curve, curve_table, each_curve, sum_of_curves
from obligor_kernels.defaults import default_weights, path_losses
from obligor_kernels.formulas import features, loans, rescoring, stress
from obligor_kernels.formulas.defaults import Obligors, Paths
from obligor_kernels.formulas.hazards import FLOOR_SHARE, NO_REMARK, Gaps, Hazards, Inputs
from obligor_kernels.formulas.merton import Firm, MertonSettings
from obligor_kernels.formulas.pools import Knots
from obligor_kernels.formulas.screening import Limits
from obligor_kernels.formulas.shocks import EQUITY, LGD, SHOCKS, VOL
from obligor_kernels.formulas.trees import Forest
from obligor_kernels.hazards import HybridTables, Recipe, forecasts, recipe_table
from obligor_kernels.loans import loan_losses, timeline_of
from obligor_kernels.merton import default_probability, value_firms
from obligor_kernels.pools import knot_sums, pool_moments
from obligor_kernels.screening import Trial, screen_rows
from obligor_kernels.series import days_of, estimate
from obligor_kernels.stress import (
    SPARE_COLUMNS,
    block_pds,
    distances,
    fill_reached_terms,
    in_blocks,
    shock_table,
    stress_settings,
    stress_sums,
)
from obligor_kernels.svm.compression import FIRST_COUNT, Rows, approximate
from obligor_kernels.svm.designs import CurveDesign
from obligor_kernels.svm.exact import solve_dual
from obligor_kernels.svm.expansion import Expansion, Scorer
from obligor_kernels.svm.space import KernelSpace
from obligor_kernels.tally import Question, take_census
from obligor_kernels.text.cells import Cells, Kind
from obligor_kernels.text.decimals import short_decimals
from obligor_kernels.text.hashing import text_hashes
from obligor_kernels.text.rows import FLOAT, QUOTED, Column, Mask, delimited_rows
from obligor_kernels.text.splitting import cut_out, formula_suspects, split_rows
from obligor_kernels.text.stems import MANY_BYTES, find_stems
from obligor_kernels.trees import sum_of_trees
from obligor_kernels.years import yearly_knot_sums, yearly_losses, yearly_moments, yearly_weights

Run = Callable[[], Sequence[Array]]
Prepare = Callable[[Backend, int], tuple[Run, int]]  # gives the run, and the units that it does

SMALL = 101  # a size that takes no time, and is no multiple of a block


class Workload(NamedTuple):
    name: str
    unit: str
    size: int  # of a run that is long enough to time
    tolerance: float  # on the difference from the CPU, relative to max(1, |value|)
    prepare: Prepare


def textbook_fault(backend: Backend) -> str | None:
    """Return what is wrong with the backend's answer to Hull's example, if anything is."""
    rows = 300
    firms = Firm(np.full(rows, 3.0), 0.8, 10.0, 0.0, 0.05, 1.0, 0.0, 0.05)
    pd = backend.to_host(value_firms(backend, firms, MertonSettings(), rows).pd)
    wrong = ~(abs(pd - 0.126971241) < 1e-9)
    return f"a PD that should be 0.126971241 is {pd[wrong][0]}" if wrong.any() else None


def _merton(naive: bool, dividends: bool) -> Prepare:
    def prepare(backend: Backend, rows: int) -> tuple[Run, int]:
        random = np.random.default_rng(0)
        equity = random.lognormal(5, 2, rows)
        debt = equity * random.lognormal(-0.5, 1.5, rows)
        vol, rate = random.lognormal(-0.9, 0.5, rows), random.uniform(-0.01, 0.06, rows)
        equity[3::97], vol[5::89], debt[7::83] = np.nan, -1.0, 0.0
        payout = random.uniform(0, 0.05, rows) if dividends else 0.0
        firms = Firm(*map(backend.asarray, (equity, vol, debt, 0.0, rate, 1.0, payout, rate)))
        return lambda: value_firms(backend, firms, MertonSettings(naive), rows), rows

    return prepare


def _tail(backend: Backend, rows: int) -> tuple[Run, int]:
    distance = backend.asarray(np.linspace(-9, 30, rows))
    return lambda: [default_probability(backend, distance)], rows


def _series(mle: bool) -> Prepare:
    def prepare(backend: Backend, size: int) -> tuple[Run, int]:
        firms, length = size // 10, min(252, size // 10)
        random = np.random.default_rng(0)
        equity = np.exp(np.cumsum(random.normal(0, 0.03, (firms, length)), axis=1)).ravel()
        debt, first = random.lognormal(0, 1, firms).repeat(length), np.arange(firms) * length
        days = days_of(backend, equity, debt, 0.03, np.full(equity.size, 1 / 252), 1.0)
        last, vol = first + length - 1 - first % 3, np.full(firms, 0.5)
        return lambda: estimate(backend, days, first, last, vol, 1.0, mle), firms

    return prepare


def _classes(rows: int, features: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(0)
    x = random.standard_normal((rows, features))
    return x, np.where(x[:, 0] + x[:, 1] ** 2 + random.standard_normal(rows) > 1.5, 1.0, -1.0)


def _svm_scoring(dtype: type) -> Prepare:
    def prepare(backend: Backend, rows: int) -> tuple[Run, int]:
        x, signs = _classes(rows, 7)
        origin, centres = np.zeros(7), max(5, rows // 20)
        spaces = (
            KernelSpace.gaussian(origin, 0.15),
            KernelSpace.laplace(origin, 0.4),
            KernelSpace.polynomial(origin, 0.05, 0.5, 3),
            KernelSpace.sigmoid(origin, 0.1, -0.5),
        )
        weights = signs[:centres] - signs[:centres].mean()
        scorers = [Scorer(backend, Expansion(s, x[:centres], weights, 0.0), dtype) for s in spaces]
        on_device = backend.asarray(x)
        return lambda: [score(on_device) for score in scorers], len(spaces) * rows * centres

    return prepare


def _svm_training(dtype: type) -> Prepare:
    def prepare(backend: Backend, size: int) -> tuple[Run, int]:
        x, signs = _classes(size // 5, 7)
        space = KernelSpace.gaussian(np.zeros(7), 0.15)
        points, costs = space.points(backend, x, dtype), np.ones(len(x))
        kernel = space.similarity(points)
        memory = min(1 << 28, len(x) ** 2 * points.itemsize * 2 // 3)  # so that rows are chosen

        def run() -> list[Array]:
            solution = solve_dual(backend, kernel, points, signs, costs, 1e-3, 10**7, memory)
            return [backend.asarray(solution.objective)]

        return run, len(x)

    return prepare


def _svm_compression(backend: Backend, rows: int) -> tuple[Run, int]:
    x, signs = _classes(rows, 7)
    centres, space = max(12, rows // 20), KernelSpace.gaussian(np.zeros(7), 0.15)
    whole = Expansion(space, x[:centres], signs[:centres] - signs[:centres].mean(), 0.0)
    given = Rows(x[: min(centres // 2, FIRST_COUNT)], x[centres : rows // 2], x[rows // 2 :])

    def run() -> list[Array]:
        # No fit meets a tolerance of 0, so both devices keep every candidate as a landmark.
        small = approximate(backend, whole, given, 0.0, np.float64, 1 << 28).expansion
        return [Scorer(backend, small, np.float64)(given.checking)]

    return run, centres * len(given.checking)


def _curves(backend: Backend, rows: int) -> tuple[Run, int]:
    x, _ = _classes(rows, 7)
    x[::13] = np.nan
    knots = np.linspace(-2, 2, 61)
    table = curve_table(backend, [Curve(knots, np.sin(k * knots), 0.5) for k in range(7)])
    columns = backend.asarray(x.T)
    return lambda: [f(backend, table, columns) for f in (each_curve, sum_of_curves)], 2 * rows


def _grids(backend: Backend, count: int) -> tuple[Run, int]:
    random = np.random.default_rng(0)
    bases = [random.random((9, width)) for width in (1, 7, 18)]
    design = CurveDesign(backend, backend.asarray(random.uniform(0, 8, (3, count))), bases)
    rows = backend.asarray(np.arange(1, count, 2), np.int64)
    theta, weights = random.random(design.size), backend.asarray(random.random(len(rows)))

    def run() -> list[Array]:
        sums = backend.asarray(design.weighted_sum(rows, weights))
        return [design.scores(theta), design.features(rows), sums]

    return run, count


def _hybrid_tables(backend: Backend) -> HybridTables:
    """Return a model on three inputs, with a recipe of each kind, two patterns and a floor."""
    first, second, third = ([(k, 1.0)] for k in range(3))
    recipes = [
        Recipe(features.GIVEN, [first]),
        Recipe(features.RATIO, [[(0, 1.0), (1, -1.0)], third], 2.0),
        Recipe(features.LOGARITHM, [second, [], third]),
        Recipe(features.NAIVE_DISTANCE, [first, second, third], 0.5),
        Recipe(features.DEBT_TO_MARKET, [first, [], second, third], 0.5),
    ]
    knots, random = np.linspace(-2, 2, 32), np.random.default_rng(0)

    def whole(*arrays: ArrayLike) -> list[Array]:
        return [backend.asarray(array, np.int64) for array in arrays]

    features_read, keys, parts = whole([0, 1, 2, 3, 4, 2, 1, 1, 3, 1], [0, 1, 4], [3, 0, 2])
    spans, slopes = whole(
        [[[0, 5], [5, 5], [5, 7], [7, 7]], [[7, 9], [9, 9], [9, 10], [10, 10]]],
        [[10, -1, 10, -1], [-1] * 4],
    )
    weights = backend.asarray(random.random((2, 3, 5, 10)))
    intercepts = backend.asarray(-random.random((2, 3, 10)))
    curves = [Curve(knots, np.sin(k * knots), 0.5) for k in range(10)]
    curves += [Curve(knots, np.exp(knots / 4), 1.0), Curve([-1.0, 0.0], [1.0, 0.0])]
    return HybridTables(
        Inputs(backend.asarray([1, 1, 2]), backend.asarray([0, np.nan, np.nan]), *whole([1, 2, 3])),
        recipe_table(backend, recipes),
        Gaps(*whole([4, 0, 0, 0, 0], [1, 0, 0, 0, 0], [5, 6, NO_REMARK, 7, 8])),
        curve_table(backend, curves),
        Hazards(features_read, spans, keys, parts, weights, intercepts, 4, 2, slopes, 11),
    )


def _hybrid(backend: Backend, rows: int) -> tuple[Run, int]:
    x = np.random.default_rng(0).lognormal(0, 1, (3, rows))
    x[0, ::13], x[2, 5::17], x[1, 7::19] = np.nan, np.nan, np.inf
    tables, columns = _hybrid_tables(backend), list(map(backend.asarray, x))
    return lambda: forecasts(backend, tables, columns, 7)[:5], rows


def _rescoring(backend: Backend, columns: int) -> rescoring.Rescoring:
    tables, random = _hybrid_tables(backend), np.random.default_rng(0)
    firms = random.lognormal(0, 0.5, (rescoring.INPUTS + 3, columns))
    firms[rescoring.PART], firms[rescoring.PATTERN] = np.arange(columns) % 3, np.arange(columns) % 2
    firms[FLOOR_SHARE] = np.arange(columns) // 16 % 3 / 2
    model = rescoring.Rescoring(
        firms=backend.xp.asarray(firms),
        moves=backend.asarray([EQUITY, VOL, SHOCKS], np.int64),
        recipes=tables.recipes,
        curves=tables.curves,
        reached=backend.asarray([[1, 1, -1, 6, 7, -1, 9], [3, 3, -1, -1, 8, -1, -1]], np.int64),
        reached_count=2,
        weights=backend.asarray(random.random((10, 2))),
        knows_assets=True,
    )
    fill_reached_terms(backend, model)
    return model


def _tallies(backend: Backend, rows: int) -> tuple[Run, int]:
    pds = backend.asarray(np.random.default_rng(0).random((2, rows)))

    def codes(pds: Array) -> Array:
        return (np.exp(pds[1]) * 2.5).astype(np.uint8)

    def run() -> list[Array]:
        question = Question([7], [0.0, 0.3], 5, 0.5)
        [counts], *census = take_census(backend, [backend.fused(codes, pds)], [*pds], question)
        return [*map(backend.asarray, (counts, *census))]

    return run, rows


def _screening(backend: Backend, rows: int) -> tuple[Run, int]:
    top, first, second = backend.asarray(np.random.default_rng(0).normal(1, 1, (3, rows)))
    limits = Limits((0.1, 2.0), (0.05, 4.0), (0.01, 8.0), (0.02, 3.0), 0.0, np.nan, True)
    trials = [Trial(top, first, second, limits, 2, 4), Trial(second, top, first, limits, 1, 7)]

    def run() -> list[Array]:
        labels, counted = screen_rows(backend, trials, rows)
        return [labels, *map(backend.asarray, counted())]

    return run, rows


def _delimited(backend: Backend, rows: int) -> tuple[Run, int]:
    amounts = np.random.default_rng(0).normal(0, 1000, rows)
    piece = "".join(f'"firm {k}",{x:.3f}\n' for k, x in enumerate(amounts)).encode()

    def run() -> list[Array]:
        if backend.name == "cpu":
            lines = split_rows(piece, ",", 2)
            assert lines
            names, numbers = cut_out(lines, [(0, 0), (1, 1)], unquote=True)
            formula_suspects(lines)
            find_stems(np.resize(names.content, MANY_BYTES), (b"tot",))  # which has no twin
            return [names.bounds, names.content[: names.bounds[-1]], short_decimals(numbers)]
        reader = importlib.import_module("obligor_kernels.cuda.delimited").read_plain_rows
        (_, names), (values, _) = reader(backend, piece, ",", [Kind.TEXT, Kind.NUMBER])
        return [names.bounds, names.content[:-1], values]

    return run, rows


def _decoding(backend: Backend, rows: int) -> tuple[Run, int]:
    random, present = np.random.default_rng(0), np.arange(rows) % 7 > 0
    columns = [random.uniform(0, 120, rows).astype(kind) for kind in ("i1", "i8", "f4", "f8")]
    if backend.name == "cpu":  # where Arrow does this work
        return lambda: [np.where(present, columns, np.nan)], rows
    decoder = importlib.import_module("obligor_kernels.cuda.columns")
    mask = Mask(backend.asarray(np.packbits(present, bitorder="little"), np.uint8), 0)
    given = [decoder.Numbers(backend.asarray(each, each.dtype), mask) for each in columns]
    return lambda: [decoder.as_floats(backend, given)], rows


def _names(rows: int) -> Cells:
    lengths = np.arange(rows) % 19
    letters = np.random.default_rng(0).integers(ord("a"), ord("z"), lengths.sum(), np.uint8)
    return Cells(np.r_[0, lengths.cumsum()], letters)


def _writing(backend: Backend, rows: int) -> tuple[Run, int]:
    random, present = np.random.default_rng(0), np.arange(rows) % 7 > 0
    floats = random.normal(0, 1000, rows).round(2), random.lognormal(0, 30, rows)
    columns = [Column(FLOAT, backend.asarray(values), present) for values in floats]
    columns.append(Column(QUOTED, _names(rows), present[::-1]))
    return lambda: [delimited_rows(backend, columns, ",")], rows


def _hashing(backend: Backend, rows: int) -> tuple[Run, int]:
    names = _names(rows)
    return lambda: [text_hashes(backend, names).view(np.int32)], rows


def _trees(backend: Backend, rows: int) -> tuple[Run, int]:
    x, _ = _classes(rows, 7)
    x[::13] = np.nan
    nodes, random = np.arange(63), np.random.default_rng(0)
    children = np.where(nodes[:, None] < 31, 2 * nodes[:, None] + [1, 2, 1], nodes[:, None])
    forest = Forest(nodes[:7], nodes % 7, random.normal(size=63), children.ravel())
    columns = backend.asarray(x.T)
    return lambda: [sum_of_trees(backend, forest, columns)], 7 * rows


def _stress(backend: Backend, size: int, with_hybrid: bool = False) -> tuple[Run, int]:
    rows, scenarios, random = size // 4, 2 + size // 20_000, np.random.default_rng(0)
    book = np.zeros((stress.COLUMNS, rows + SPARE_COLUMNS))
    equity, vol = random.lognormal(0, 1, rows), random.uniform(0.2, 0.9, rows)
    book[:8, :rows] = np.broadcast_arrays(equity, vol, 1.0, 0.0, 0.03, 1.0, 0.0, 0.03)
    book[[stress.PD, stress.TODAY_PD], :rows] = pd = random.beta(0.5, 10, rows)
    book[[stress.BETA, stress.EAD, stress.LOSS_ON_DEFAULT, stress.MATURITY]] = 1.5
    book[stress.BARRIER, :rows:7] = -0.1
    book[stress.SPREAD, :rows] = np.where(np.arange(rows) % 3, vol / 2, np.nan)
    book[stress.DISTANCE, :rows] = backend.to_host(distances(backend, backend.asarray(pd)))
    book[[stress.FIRST_LOAN, stress.LOANS_END], :rows] = np.arange(rows) * 2 + np.c_[[0, 2]]
    blocks = in_blocks(np.arange(rows) * 2 // rows, np.zeros(rows, np.uint8)).table
    shocks = shock_table(random.uniform(-0.04, 0.04, (scenarios, 2, SHOCKS + 1)))
    shocks[1:, :, LGD] = 0
    arrays = (
        backend.asarray(book),
        backend.asarray(blocks, np.int64),
        *map(backend.asarray, (shocks, [0.001, 0.05])),
    )
    settings = stress_settings(MertonSettings(), True, 0.0005, False)
    table = backend.asarray(random.uniform(0.1, 1, (loans.FIGURES, 2 * rows)))
    model = _rescoring(backend, book.shape[1]) if with_hybrid else ()

    def run() -> list[Array]:
        work = stress.Work._make([*arrays, table, model])
        downturn = (
            work._replace(shocks=backend.asarray(shocks[:1])),
            settings._replace(downturn_lgd=True),
        )
        results = [*stress_sums(backend, work, settings), *stress_sums(backend, *downturn)]
        results.append(block_pds(backend, work, settings, np.array([1]), np.array([0])))
        return [backend.asarray(result) for result in results]

    return run, rows * (scenarios + 1)


def _lifetimes(backend: Backend, rows: int) -> tuple[Run, int]:
    random, asarray, firms = np.random.default_rng(0), backend.asarray, rows // 3
    table = random.uniform(0, 1, (loans.FIGURES, rows))
    table[loans.YEARS] *= 8
    table[loans.STANDBY] *= table[loans.EAD]
    table[loans.PER_YEAR] = random.choice([1, 4, 12], rows)
    table[loans.PERIODS] = np.ceil(table[loans.YEARS] * table[loans.PER_YEAR])
    table[loans.ANNUITY_RATE] = random.choice([np.nan, 0, 0.01], rows)
    borrower, sector = (asarray(np.arange(rows) % count, np.int64) for count in (firms, 2))
    forward, stressed = map(asarray, random.uniform(1, 3, (2, 3, firms)))
    outlook = loans.Outlook(
        borrower, forward, stressed, sector, asarray(random.random((3, 2))), True
    )
    timeline, table = timeline_of(3, [0.25, 0.5, 1.5], [0.5, 2.0]), asarray(table)
    return lambda: [loan_losses(backend, table, outlook, timeline)], rows


def _years(backend: Backend, size: int) -> tuple[Run, int]:
    groups, count, years, random = -(-size // 160), size // 2, 3, np.random.default_rng(0)
    shape, numbers = (years, 4 * groups), np.arange(groups)
    thresholds, loadings, losses = (
        random.normal(-1.5, 0.5, shape),
        np.full(shape[1], 0.5),
        random.random(shape),
    )
    obligors = Obligors(thresholds, loadings, losses, numbers % 2, numbers)
    knots = Knots(thresholds, loadings, losses, losses**2, np.arange(shape[1]) % 2)
    scale, factors = random.uniform(0.5, 2, (years, count)), random.normal(size=(2 * years, count))
    paths, weights = Paths(np.arange(count), scale, factors), random.random((2, count)) / count

    def run() -> list[Array]:
        # Means, since a draw within rounding of its PD may fall either way.
        means = (
            yearly_losses(backend, obligors, paths, 7).mean(),
            yearly_weights(backend, obligors, paths, weights[0], 7).mean(),
        )
        pooled = (
            yearly_moments(backend, knots, paths),
            yearly_knot_sums(backend, knots, paths, weights),
        )
        return [*map(backend.asarray, (*means, *pooled))]

    return run, 16 * groups * count * years


def _defaults(backend: Backend, size: int) -> tuple[Run, int]:
    groups, count, random = size // 40, size // 2, np.random.default_rng(0)
    columns = (
        random.normal(-1.5, 0.5, 4 * groups),
        np.full(4 * groups, 0.5),
        random.random(4 * groups),
    )
    types = np.float32, np.float32, np.float64, np.int64, np.int64
    numbers = np.arange(groups)
    obligors = Obligors(*map(backend.asarray, (*columns, numbers % 2, numbers), types))
    paths = Paths(np.arange(count), np.ones(count), random.standard_normal((2, count)))

    def run() -> list[Array]:
        # Means, since a draw within rounding of its PD may fall either way.
        weights = default_weights(backend, obligors, paths, np.full(count, 1 / count), 7)
        return [
            backend.asarray(a)
            for a in (path_losses(backend, obligors, paths, 7).mean(), weights.mean())
        ]

    return run, 8 * groups * count


def _pools(backend: Backend, size: int) -> tuple[Run, int]:
    count, random = size // 2, np.random.default_rng(0)
    thresholds, loadings = random.normal(-1.5, 0.5, size // 10), random.random(size // 10)
    losses = random.random(len(thresholds))
    knots = Knots(thresholds, loadings, losses, losses**2, np.arange(len(losses)) % 2)
    paths = Paths(np.arange(count), random.uniform(0.5, 2, count), random.normal(size=(2, count)))
    weights = random.random((2, count))

    def run() -> list[Array]:
        sums = pool_moments(backend, knots, paths), knot_sums(backend, knots, paths, weights)
        return [*map(backend.asarray, sums)]

    return run, 2 * len(losses) * count


WORKLOADS = [
    Workload("Merton, solve", "rows", 2_000_000, 1e-10, _merton(naive=False, dividends=False)),
    Workload("Merton, dividends", "rows", 500_000, 1e-10, _merton(naive=False, dividends=True)),
    Workload("Merton, naive", "rows", 2_000_000, 1e-10, _merton(naive=True, dividends=False)),
    Workload("PD from distance", "rows", 2_000_000, 1e-14, _tail),
    Workload("Daily series, iterative", "firms", 20_000, 1e-7, _series(mle=False)),
    Workload("Daily series, mle", "firms", 20_000, 1e-7, _series(mle=True)),
    Workload("SVM scoring, float32", "pairs", 40_000, 2e-4, _svm_scoring(np.float32)),
    Workload("SVM scoring, float64", "pairs", 40_000, 1e-10, _svm_scoring(np.float64)),
    Workload("SVM training, float32", "rows", 40_000, 1e-4, _svm_training(np.float32)),
    Workload("SVM training, float64", "rows", 40_000, 1e-4, _svm_training(np.float64)),
    Workload("SVM compression", "pairs", 40_000, 1e-6, _svm_compression),
    Workload("Curves", "rows", 500_000, 1e-12, _curves),
    Workload("Fitting curves", "rows", 200_000, 1e-12, _grids),
    Workload("Hybrid", "rows", 500_000, 1e-12, _hybrid),
    Workload("Counts of a batch", "rows", 500_000, 1e-12, _tallies),
    Workload("Checks on rows", "rows", 500_000, 1e-16, _screening),
    Workload("Reading CSV", "rows", 200_000, 1e-16, _delimited),
    Workload("Decoding numbers", "rows", 500_000, 1e-16, _decoding),
    Workload("Writing CSV", "rows", 200_000, 1e-16, _writing),
    Workload("Hashing names", "rows", 500_000, 1e-16, _hashing),
    Workload("Trees", "walks", 500_000, 1e-14, _trees),
    Workload("Stress", "pairs", 400_000, 1e-9, _stress),
    Workload("Stress, hybrid", "pairs", 400_000, 1e-9, partial(_stress, with_hybrid=True)),
    Workload("Provisions", "loans", 500_000, 1e-12, _lifetimes),
    Workload("Simulated defaults", "pairs", 20_000, 1e-5, _defaults),
    Workload("Pooled defaults", "pairs", 20_000, 1e-5, _pools),
    Workload("Defaults over years", "pairs", 20_000, 1e-5, _years),
]
