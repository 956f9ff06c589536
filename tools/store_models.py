"""Add models of the present format version to tests/models/stored. Older ones stay as they are.

python -m tools.store_models
"""

from pathlib import Path

import pandas as pd

import obligor
from obligor.models.file import FORMAT_VERSION
from obligor.portfolio.synthetic import portfolio_batches

FOLDER = Path(__file__).parents[1] / "tests" / "models" / "stored"
# Between them, these have every type that a model file can hold.
MODELS = {
    "additive": {"features": "ratios,peer_pd,distance_to_default", "calibration": "isotonic"},
    "logit": {"segment": "lgd", "calibration": "grade"},
    "rbf": {"market_labels": 0.05, "features": "current_ratio,ebit_to_assets"},
    "scorecard": {"features": "ratios,sector", "joint": [("current_ratio", "ebit_to_assets")]},
    "boosted": {"settings": {"trees": 10}},
}


def main() -> None:
    history, path = next(portfolio_batches(4000, dirt=0.1)), FOLDER / "book.csv"
    FOLDER.mkdir(exist_ok=True)
    book = pd.read_csv(path) if path.exists() else history.to_pandas()[::100]
    for kind, options in MODELS.items():
        if not (file := FOLDER / f"v{FORMAT_VERSION}-{kind}.obligor").exists():
            obligor.train(history, file, kind=kind, **options)
            book[f"pd of {file.stem}"] = obligor.score(book, model=file, model_only=True).pd
    book.to_csv(path, index=False)


if __name__ == "__main__":
    main()
