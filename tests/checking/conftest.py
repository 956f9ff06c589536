import numpy as np
import pandas as pd
import pytest

from obligor.portfolio.synthetic import portfolio_batches


@pytest.fixture
def loans():
    random = np.random.default_rng(25)
    return pd.DataFrame(
        {
            "firm_id": [f"B{number:02}" for number in range(40)],
            "sector": np.repeat(["Farms", "Mills", "Mines", "Shops"], 10),
            "ead": random.integers(100, 900, 40).astype(float),
            "pd": random.uniform(0.002, 0.04, 40).round(4),
            "lgd": 0.45,
            "maturity": random.integers(1, 6, 40).astype(float),
        }
    )


@pytest.fixture
def firms():
    rows = next(portfolio_batches(600, seed=25, listed_share=0.7, dirt=0)).to_pandas()
    return rows.drop_duplicates("firm_id").drop(columns="default").reset_index(drop=True)


@pytest.fixture
def stressed(command):
    """Return today's row of a stress test of a frame or a file, and the notes as one text."""

    def run(rows, *options):
        if not isinstance(rows, str):
            rows.to_csv("tape.csv", index=False)
        path = rows if isinstance(rows, str) else "tape.csv"
        result = command(
            "stress", path, "--scenarios", "mild-recession", "-o", "s.csv", "--json", *options
        )
        if result.code:
            return result
        return result.json["scenarios"][0] | {"notes": " ".join(result.json["notes"])}

    return run


@pytest.fixture
def scored(command):
    """Return the rows that `score` gives for a frame, and the notes as one text."""

    def run(rows, *options):
        rows.to_csv("firms.csv", index=False)
        result = command("score", "firms.csv", "-o", "pd.parquet", "--json", *options)
        if result.code:
            return result
        return pd.read_parquet("pd.parquet"), " ".join(result.json["notes"])

    return run


def loss_of(rows):
    return pytest.approx((rows.ead * rows.pd * rows.lgd).sum(), rel=1e-12)
