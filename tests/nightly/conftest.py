import pandas as pd
import pyarrow.parquet as pq
import pytest

import obligor
from obligor.portfolio.synthetic import portfolio_batches

FIRST, SECOND = "2026-12-17", "2026-12-18"


@pytest.fixture(scope="session")
def book():
    return next(portfolio_batches(6000, listed_share=0.9)).to_pandas()


@pytest.fixture
def config(tmp_path, book):
    """Two files of three parts each, with one scenario."""
    (tmp_path / "in").mkdir()
    for name, half in (("a", book[:3000]), ("b", book[3000:])):
        half.to_parquet(tmp_path / "in" / f"{name}.parquet", index=False, row_group_size=1000)
    path = tmp_path / "nightly.toml"
    path.write_text(
        'input = "in"\noutput = "nights"\npart_rows = 1000\nscenarios = "market-crash"\n'
    )
    return path


def night(config, date=SECOND, output="nights"):
    return pd.read_parquet(config.parent / output / date)


def rewrite(path, change):
    change(pq.read_table(path).to_pandas()).to_parquet(path, index=False, row_group_size=1000)


@pytest.fixture
def no_pages(monkeypatch):
    """Drawing the page is most of a small night's time."""
    monkeypatch.setattr("obligor.nightly.page.write_night_page", lambda *_: None)


@pytest.fixture
def night_of(tmp_path):
    """Runs the night of a date on a frame. The other keywords are those of `run`, or keys."""

    def run(date, rows, **settings):
        rows.to_parquet(tmp_path / f"{date}.parquet", index=False)
        options = {
            k: settings.pop(k) for k in ("redo", "reason", "author", "device") if k in settings
        }
        config = {"input": tmp_path / "{as_of}.parquet", "output": tmp_path / "nights"}
        return obligor.run(config | settings, date, **options)

    return run
