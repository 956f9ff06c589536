"""Stress tests and simulated losses."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.special import ndtr, ndtri

import obligor
from benchmarks.harness import OURS, REPEATS, Contest, Setting, Work, portfolio
from benchmarks.merton import MARKET
from obligor.models.scale import master_scale
from obligor.tables.sinks import write_table
from obligor_kernels.backend import on_host

BOOK = ["firm_id", "year", "sector", *MARKET, "ead", "lgd", "maturity"]
BLOCK, SAMPLE = 16_384, 10
WHOLE, ONE_EACH = "the whole process, from a file", "one row each"


def contests(setting: Setting) -> Iterator[Contest]:
    firms = setting.size(1_000_000, 100_000)
    book = portfolio(firms, listed_share=1, dirt=0, columns=BOOK)
    yield asset_scenarios(setting, book, 1000)
    yield equity_scenarios(setting, book, setting.size(1000, 200))
    yield from several_loans(setting, book)
    yield simulation(setting, setting.size(100_000, 20_000), setting.size(100_000, 20_000))


def _shocks(name: str, count: int) -> pa.Table:
    return pa.table({name: np.linspace(-0.5, 0.1, count)})


def asset_scenarios(setting: Setting, book: pa.Table, count: int) -> Contest:
    contest = Contest(
        f"{len(book):,} firms × {count:,} asset scenarios", len(book) * count, "pairs", Work(0, 190)
    )
    shocks = _shocks("asset_shock", count)
    ours = partial(obligor.stress, book, device=setting.device)
    ours(scenarios=shocks[:1])
    sample = shocks["asset_shock"].to_numpy()[:: count // SAMPLE]
    peer = partial(numpy_stress, obligor.score(book, device="cpu"), sample)
    for _ in range(REPEATS):
        contest.race({OURS: partial(ours, scenarios=shocks)}, 1)
        contest.race(_with_cupy(setting, peer), 1, units=len(book) * SAMPLE)
    found = contest[OURS].result[1:].take(np.arange(0, count, count // SAMPLE))
    np.testing.assert_allclose(
        np.array([found["expected_loss"], found["capital"]]).T, contest["NumPy"].result, 1e-9
    )
    contest["NumPy"].target = 8
    _race_whole_process(contest, setting, book, shocks)
    return contest


def _with_cupy(setting: Setting, peer: Callable[..., Any]) -> dict[str, Callable[[], Any]]:
    return {"NumPy": peer} | ({"CuPy": partial(peer, setting.cupy)} if setting.cupy else {})


def _race_whole_process(
    contest: Contest, setting: Setting, book: pa.Table, shocks: pa.Table
) -> None:
    source, scenarios = setting.folder / "book.parquet", setting.folder / "scenarios.csv"
    write_table(book, source)
    write_table(shocks, scenarios)
    arguments = source, "--scenarios", scenarios, "-o", setting.folder / "out.csv"
    contest.race({WHOLE: setting.command("stress", *arguments)}, 1)


def numpy_stress(scored: pa.Table, shocks: np.ndarray, xp: Any = np) -> np.ndarray:
    """Compute the same sums by sector and by grade, and the migration, in cache-sized blocks."""
    ceilings, floor = xp.asarray(master_scale().ceilings), 0.0005
    names = "distance_to_default", "asset_vol", "pd", "ead", "lgd", "maturity"
    columns = [scored[name].to_numpy() for name in names]
    columns.append(
        np.asarray(scored["sector"].combine_chunks().dictionary_encode().indices, np.intp)
    )
    columns, block = [*map(xp.asarray, columns)], BLOCK if xp is np else len(scored)
    sums, migration = xp.zeros((len(shocks), 4, 16 * 16)), xp.zeros((len(shocks), 16 * 16))
    for start in range(0, len(scored), block):
        today, vol, base, ead, lgd, maturity, sector = (c[start : start + block] for c in columns)
        grade = 16 * np.searchsorted(ceilings, base)
        loss_on_default = ead * lgd
        per_vol = 1 / vol
        term = maturity - 2.5
        cell = grade + sector
        for k, shock in enumerate(shocks):
            distance = today + np.log1p(shock) * per_vol
            pd = ndtr(-distance)
            floored = np.maximum(pd, floor)
            correlation = 0.12 + 0.12 * np.exp(-50 * floored)
            tail = np.sqrt(correlation) * ndtri(0.999) - np.minimum(distance, -ndtri(floor))
            slope = (0.11852 - 0.05478 * np.log(floored)) ** 2
            rate = (
                (ndtr(tail / np.sqrt(1 - correlation)) - floored)
                * (1 + term * slope)
                / (1 - 1.5 * slope)
            )
            for total, values in zip(
                sums[k], (pd, pd * ead, pd * loss_on_default, rate * loss_on_default), strict=True
            ):
                total += np.bincount(cell, values, len(total))
            migration[k] += np.bincount(grade + np.searchsorted(ceilings, pd), minlength=16 * 16)
    return on_host(sums[:, 2:].sum(axis=2))


def equity_scenarios(setting: Setting, book: pa.Table, count: int) -> Contest:
    contest = Contest(
        f"{len(book):,} firms × {count:,} equity scenarios",
        len(book) * count,
        "pairs",
        Work(0, 560),
    )
    equity, vol, short, long, rate = (np.tile(book[name].to_numpy(), SAMPLE) for name in MARKET)
    shocks = _shocks("equity_shock", count)
    equity = equity * (1 + np.linspace(-0.5, 0.1, SAMPLE).repeat(len(book)))
    solve = partial(obligor.merton, equity, vol, short + long / 2, rate, device=setting.device)
    name = "obligor.merton alone"
    solve()
    for _ in range(REPEATS):
        contest.race({name: solve}, 5, units=len(equity))
        contest.race(
            {OURS: partial(obligor.stress, book, scenarios=shocks, device=setting.device)}, 1
        )
    first = contest[name].result.pd[: len(book)].mean()
    np.testing.assert_allclose(contest[OURS].result["mean_pd"][1].as_py(), first, 1e-9)
    contest[name].target = 1
    _race_whole_process(contest, setting, book, shocks)
    return contest


def several_loans(setting: Setting, book: pa.Table) -> Iterator[Contest]:
    """Time the same borrowers with one row each, and with three loans each in no order."""
    write_table(_shocks("asset_shock", 1000), scenarios := setting.folder / "scenarios.csv")
    scored = obligor.score(book[: len(book) // 10], keep=BOOK[:3] + BOOK[-3:])
    jobs = {
        "1,000 asset scenarios": (book, "stress", "--scenarios", scenarios),
        "the 5 built-in scenarios": (book, "stress"),
        "100,000 paths": (scored, "simulate"),
    }
    for title, (firms, command, *options) in jobs.items():
        contest = Contest(f"{len(firms):,} borrowers, 3 loans each, {title}", len(firms), "firms")
        order = np.random.default_rng(0).permutation(3 * len(firms)) // 3
        contenders = {}
        for name, rows in (OURS, firms.take(order)), (ONE_EACH, firms):
            write_table(rows, source := setting.folder / f"{name}.parquet")
            output = setting.folder / "out.parquet"
            contenders[name] = setting.command(command, source, *options, "-o", output)
        contest.race(contenders, REPEATS)
        found = [contest[name].result.json for name in contenders]
        split, whole = (each.get("scenarios", [each])[-1]["expected_loss"] for each in found)
        np.testing.assert_allclose(split, 3 * whole, 1e-9)
        contest[ONE_EACH].target = 1 / 1.3
        yield contest


def simulation(setting: Setting, firms: int, paths: int) -> Contest:
    contest = Contest(
        f"Simulation, {firms:,} firms × {paths:,} paths", firms * paths, "pairs", Work(0, 38)
    )
    book = obligor.score(
        portfolio(firms, listed_share=1, dirt=0, columns=BOOK), keep=BOOK[:3] + BOOK[-3:]
    )
    ours = partial(
        obligor.simulate, correlation=0.2, sector_correlation=0.75, device=setting.device
    )
    ours(book[:100], paths=100)
    sample = paths // 50
    for _ in range(REPEATS):
        contest.race({OURS: partial(ours, book, paths=paths)}, 1)
        contest.race({"NumPy": partial(numpy_losses, book, sample)}, 1, units=firms * sample)
        if setting.cupy:
            peer = partial(cupy_losses, book, sample, setting.cupy)
            contest.race({"CuPy": peer}, 1, units=firms * sample)
    contest[OURS].remark("with importance sampling and each firm's contributions")
    losses, result = contest["NumPy"].result, contest[OURS].result
    assert abs(losses.mean() - result.simulated_expected_loss) < 4 * losses.std() / np.sqrt(sample)
    contest["NumPy"].remark("the losses only")
    contest["NumPy"].target = 8
    pq.write_table(book, source := setting.folder / "scored.parquet")
    contest.race({WHOLE: setting.command("simulate", source, "--paths", paths)}, 1)
    return contest


def numpy_losses(book: pa.Table, paths: int) -> np.ndarray:
    """Simulate losses in float32, a path at a time, with reused buffers that stay in the cache."""
    random = np.random.Generator(np.random.SFC64(0))
    counts, threshold, loss, all_shifts = _factor_model(book, paths, random)
    own, losses = np.empty(len(loss), np.float32), np.empty(paths)
    for path, shifts in enumerate(all_shifts):
        random.standard_normal(dtype=np.float32, out=own)
        own += shifts.repeat(counts)
        losses[path] = loss[own < threshold].sum()
    return losses


def cupy_losses(book: pa.Table, paths: int, cupy: Any) -> np.ndarray:
    """Simulate as `numpy_losses` does, with as many paths at a time as fill a gigabyte."""
    counts, *arrays = _factor_model(book, paths, np.random.default_rng(0))
    threshold, loss, shifts = map(cupy.asarray, arrays)
    sectors, losses = cupy.asarray(np.arange(len(counts)).repeat(counts)), []
    for start in range(0, paths, step := max(1, (1 << 28) // len(loss))):
        assets = shifts[start : start + step][:, sectors]
        assets += cupy.random.standard_normal(assets.shape, dtype=np.float32)
        losses.append(((assets < threshold) * loss).sum(axis=1))
    return on_host(cupy.concatenate(losses))


def _factor_model(book: pa.Table, paths: int, random: Any) -> tuple[np.ndarray, ...]:
    """Return the firms per sector, their thresholds and losses, and each path's sector shifts."""
    book = book.sort_by("sector")
    counts = np.unique(book["sector"].to_numpy(), return_counts=True)[1]
    threshold = (ndtri(book["pd"].to_numpy()) / np.sqrt(0.8)).astype(np.float32)
    loss = (book["ead"].to_numpy() * book["lgd"].to_numpy()).astype(np.float32)
    shared, by_sector = (random.standard_normal((paths, width)) for width in (1, len(counts)))
    factors = np.sqrt(0.75) * shared + 0.5 * by_sector
    return counts, threshold, loss, (factors * np.sqrt(0.2 / 0.8)).astype(np.float32)
