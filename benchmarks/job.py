"""A lender's whole job at once: real firms, a wide file, the shipped hybrid and a tape of loans."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.extract import write_extract
from benchmarks.harness import REPEATS, Contest, Findings, Setting, us_panel
from obligor.portfolio.demo_files import made_up_tape

MODEL = "--model", "reference-2", "--unit", "money=USD m"
NIGHT = """\
input = "book.parquet"
output = "nights"
model = "reference-2"
exposures = "loans.parquet"
provision = true
odds_factor = {odds_factor}

[units]
money = "USD m"
"""
LAST_NIGHT, TONIGHT = "2026-12-30", "2026-12-31"


def contests(setting: Setting) -> Iterator[Findings]:
    if not (panel := us_panel()):
        return
    book, cohort = setting.folder / "book.parquet", panel.with_name("cohort")
    sheets = "--balance", cohort / "balance.csv", "--rate", 0.014, "--keep-jumps", "--with-accounts"
    calibrate = "calibrate", cohort / "prices.parquet", *sheets, *MODEL, "-o", book
    setting.command(*calibrate)()
    yield _job(setting, "The cohort, from daily prices", book, {"calibrate": calibrate})
    write_extract(book, panel, setting.size(1_000_000, 100_000))
    yield _job(setting, "The extract of 40 columns", book, {})


def _job(setting: Setting, title: str, book: Path, first: dict[str, tuple]) -> Findings:
    """Time the commands as whole processes. The night is compared with one of lower PDs."""
    tape, config, nights = (book.with_name(n) for n in ("loans.parquet", "night.toml", "nights"))
    firms, loans = _write_tape(book, tape)
    shutil.rmtree(nights, ignore_errors=True)
    config.write_text(NIGHT.format(odds_factor=0.9))
    setting.command("run", config, "--as-of", LAST_NIGHT)()
    config.write_text(NIGHT.format(odds_factor=1.0))
    output = "-o", book.with_name("out.parquet")
    with_loans = book, *MODEL, "--exposures", tape, "--as-of", TONIGHT, *output
    commands = first | {
        "score, two horizons": ("score", book, *MODEL, "--horizons", "1,5", *output),
        "stress, five scenarios": ("stress", *with_loans),
        "provision": ("provision", *with_loans),
        "a night, with its watch list and provision": ("run", config, "--as-of", TONIGHT),
    }
    contest = Contest(title, firms, "firms")
    for _ in range(1 + REPEATS):  # the first turn may compile kernels
        shutil.rmtree(nights / TONIGHT, ignore_errors=True)
        contest.race({name: setting.command(*words) for name, words in commands.items()}, 1)
    *_, provision, night = (entry.result.json for entry in contest.entries.values())
    np.testing.assert_allclose(night["provision"]["ecl"], provision["ecl"], 1e-9)
    rows = [
        {"command": name, "seconds": float(np.median(entry.seconds[1:]))}
        | {"peak_MB": round(entry.result.peak_bytes / 1e6)}
        for name, entry in contest.entries.items()
    ]
    return Findings(f"{title}: {firms:,} firms and {loans:,} loans", rows)


def _write_tape(book: Path, path: Path) -> tuple[int, int]:
    """Write made-up loans to the book's firms in no order, and return the number of each."""
    names, random = pc.unique(pq.read_table(book, columns=["firm_id"])[0]), np.random.default_rng(0)
    terms = {"ead": random.lognormal(1, 1, len(names)), "lgd": random.uniform(0.2, 0.7, len(names))}
    tape = made_up_tape(pa.table({"firm_id": names, **terms}), random)
    pq.write_table(tape.take(random.permutation(len(tape))), path)
    return len(names), len(tape)
