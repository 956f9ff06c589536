"""Scoring from PostgreSQL and from a bucket, beside only fetching and only scoring.

Both servers run on this machine, and take their share of its cores.
"""

import importlib.util
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest.mock import patch

from benchmarks.harness import LARGE, OURS, REPEATS, Contest, Setting, run_module, write_portfolio
from benchmarks.merton import BOOK
from obligor.remote.bucket import Bucket
from obligor.remote.database import Database
from obligor.remote.loading import load_table
from tests.support.servers import PASSWORD, S3, Postgres, postgres_programs

FETCHING, SCORING, BOTH = "only fetching", "obligor score, from a local file", "the sum of these"


def contests(setting: Setting) -> Iterator[Contest]:
    if not (postgres_programs() and importlib.util.find_spec("moto")):
        print("\nSkipped the sources: .ci/servers installs PostgreSQL and moto.")
        return
    for rows in (rows for rows in setting.sizes if rows <= LARGE):
        file = write_portfolio(setting.folder / "book.parquet", rows, BOOK, listed_share=1)
        with Postgres() as server, patch.dict(os.environ, PGPASSWORD=PASSWORD):
            load_table(Database.of(table := f"{server.address()}#book"), [file])
            yield _from(setting, "PostgreSQL", table, file, rows)
        with S3() as server, patch.dict(os.environ, server.environment()):
            importlib.import_module("s3fs").S3FileSystem(skip_instance_cache=True).mkdir("risk")
            Bucket(address := "s3://risk/book.parquet").upload(file, address)
            yield _from(setting, "a bucket", address, file, rows)


def _from(setting: Setting, name: str, address: str, file: Path, rows: int) -> Contest:
    contest = Contest(f"{rows:,} firm-years from {name}", rows, "rows")
    output = setting.folder / "pd.parquet"
    contenders = {
        FETCHING: partial(run_module, "benchmarks.fetching", address, output),
        SCORING: setting.command("score", file, "-o", output),
        OURS: setting.command("score", address, "-o", output),
    }
    for _ in range(REPEATS):
        for contender, run in contenders.items():
            contest.race_on_idle_disk(contender, run, output)
        contest.record(BOTH, contest[FETCHING].seconds[-1] + contest[SCORING].seconds[-1])
    ours, local = contest[OURS].result.json, contest[SCORING].result.json
    assert (ours["statuses"], ours["pd_bands"]) == (local["statuses"], local["pd_bands"])
    contest[BOTH].target = 1 / 1.5
    return contest
