"""Provisions beside vectorised NumPy, and a simulation of several years beside one year's."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import obligor
from benchmarks.harness import OURS, REPEATS, Contest, Setting, Work, run_module
from benchmarks.numpy_provision import LATER, SHIFTS, WEIGHTS, by_matrices, expected_credit_loss

NUMPY, MATRICES, ONE_YEAR = "NumPy, a month at a time", "NumPy, on matrices", "one year"
SCENARIOS = {
    name: {"probit_shift": shifts, "periods_per_year": 4, "weight": WEIGHTS[name]}
    for name, shifts in SHIFTS.items()
}


def contests(setting: Setting) -> Iterator[Contest]:
    warnings.simplefilter("ignore", obligor.ObligorWarning)
    loans = setting.size(1_000_000, 100_000)
    yield in_memory(setting, loans)
    yield from whole_processes(setting, loans)
    yield over_years(setting, setting.size(20_000, 4000), pool=False)
    yield over_years(setting, loans, pool=True)


def tape_of(count: int, first: int = 0) -> pa.Table:
    random = np.random.default_rng(first)
    pd = random.lognormal(-4.5, 1.2, count).clip(max=0.3)
    shape = random.uniform(0.9, 1.3, count)
    columns = {"loan_id": first + np.arange(count)}
    columns |= {name: 1 - (1 - pd) ** (years**shape) for years, name in enumerate(LATER, 1)}
    return pa.table(
        columns
        | {
            "drawn": random.lognormal(10, 1, count),
            "undrawn": random.lognormal(9, 1, count) * (random.random(count) < 0.3),
            "ccf": np.full(count, 0.5),
            "lgd": random.uniform(0.2, 0.7, count),
            "interest_rate": random.uniform(0.02, 0.09, count),
            "maturity": random.integers(1, 121, count) / 12,
            "payments_per_year": np.full(count, 12),
            "repayment": pa.array(["bullet", "linear", "annuity"]).take(
                random.integers(3, size=count)
            ),
            "stage": 1 + (random.random(count) < 0.15),
        }
    )


def _title(loans: int) -> str:
    return f"Provisions for {loans:,} loans, monthly over up to ten years, under 3 scenarios"


def in_memory(setting: Setting, loans: int) -> Contest:
    contest, tape = (
        Contest(f"{_title(loans)}, in memory", loans, "loans", Work(200, 9000)),
        tape_of(loans),
    )
    ours = partial(obligor.provision, tape, scenarios=SCENARIOS, device=setting.device)
    ours()
    contest.race({OURS: ours, NUMPY: partial(expected_credit_loss, tape)}, REPEATS)
    np.testing.assert_allclose(contest[OURS].result.by_loan["ecl"], contest[NUMPY].result, 1e-9)
    slices = [tape[start : start + 10_000] for start in range(0, loans, 10_000)]
    contest.race({MATRICES: lambda: np.concatenate([*map(by_matrices, slices)])}, 1)
    np.testing.assert_allclose(contest[MATRICES].result, contest[NUMPY].result, 1e-9)
    contest[NUMPY].target = contest[MATRICES].target = 10
    return contest


def whole_processes(setting: Setting, loans: int) -> Iterator[Contest]:
    source, output, scenarios = (
        setting.folder / n for n in ("tape.parquet", "ecl.parquet", "s.toml")
    )
    lines = (
        f"[{name}]\n" + "".join(f"{key} = {value}\n" for key, value in scenario.items())
        for name, scenario in SCENARIOS.items()
    )
    scenarios.write_text("".join(lines))
    for times in (1, 10):
        with pq.ParquetWriter(source, tape_of(1).schema) as writer:
            for number in range(times):
                writer.write_table(tape_of(loans, number * loans), 250_000)
        contest = Contest(
            f"{_title(times * loans)}, Parquet to Parquet", times * loans, "loans", Work(200, 9000)
        )
        contenders = {
            OURS: setting.command("provision", source, "--scenarios", scenarios, "-o", output)
        }
        if times == 1:
            contenders[NUMPY] = partial(run_module, "benchmarks.numpy_provision", source, output)
        contest.race(contenders, REPEATS if times == 1 else 1)
        yield contest
    source.unlink()


def over_years(setting: Setting, firms: int, *, pool: bool) -> Contest:
    years, paths, tape = 5, 100_000, tape_of(firms)
    title = (
        f"{years} years of {firms:,} borrowers on {paths:,} paths, {'pooled' if pool else 'exact'}"
    )
    contest = Contest(title, firms * paths, "pairs")
    run = partial(obligor.simulate, paths=paths, pool=pool, keep=(), device=setting.device)
    contenders = {OURS: partial(run, years=years, persistence=0.4), ONE_YEAR: run}
    for each in contenders.values():
        each(tape[:3000], paths=1000)
    contest.race({name: partial(each, tape) for name, each in contenders.items()}, REPEATS)
    contest[ONE_YEAR].target = 1 / years
    return contest
