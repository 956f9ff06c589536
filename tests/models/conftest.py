import pytest

from obligor.portfolio.synthetic import portfolio_batches


@pytest.fixture(scope="session")
def history():
    return next(portfolio_batches(12_000, seed=3, dirt=0.05)).to_pandas()
