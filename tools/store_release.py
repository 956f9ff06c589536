"""Record what a release offers and stores, for tests/release. Earlier records stay as they are.

    python -m tools.store_release [COMMIT]

Run it on the release's own code. Without a commit it only adds model files, for a new kind or a new
version of the format.
"""

import contextlib
import json
import pickle
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.svm import SVC

import obligor
from obligor.portfolio.synthetic import portfolio_batches
from tests.release.surface import STORED, surface

TWO_RATIOS = "current_ratio,ebit_to_assets"  # few features keep a kernel SVM's file small
# Between them, these have every type that a model file can hold.
EVERY_TYPE = ("additive", "logit", "rbf", "scorecard", "boosted", "hybrid")
MODELS = {
    "additive": {"features": "ratios,peer_pd,distance_to_default", "calibration": "isotonic"},
    "logit": {"segment": "lgd", "calibration": "grade"},
    "rbf": {"market_labels": 0.05, "features": TWO_RATIOS},
    "scorecard": {"features": "ratios,sector", "joint": [("current_ratio", "ebit_to_assets")]},
    "boosted": {"settings": {"trees": 10}},
    "forest": {"settings": {"trees": 5}},
    "lda": {"features": "ratios,current_ratio_change"},
    "linear": {"woe": True, "special": {"current_ratio": [0]}, "base_rate": 0.01},
    **{kind: {"features": TWO_RATIOS} for kind in ("laplace", "anisotropic", "poly", "sigmoid")},
    **{kind: {} for kind in ("pca-logit", "elastic-net", "mars", "edf")},
    "hybrid": {
        "features": f"{TWO_RATIOS},log_assets,sector",
        "settings": {"floor": 100},
        "horizons": [3],
        "folds": 2,
    },
    "peers": {"encoder": "autoencoder"},
}
ESTIMATORS = {
    **{
        f"KernelSVM {kernel}": lambda kernel=kernel: obligor.KernelSVM(kernel, gamma=0.1)
        for kernel in ("rbf", "linear", "anisotropic", "poly", "sigmoid", "laplace")
    },
    "KernelSVM nystrom": lambda: obligor.KernelSVM(solver="nystrom", landmarks=20),
    "KernelSVM primal": lambda: obligor.KernelSVM("linear", solver="primal"),
    "AdditiveSVM": lambda: obligor.AdditiveSVM(class_weight="balanced", monotone={"a": 1}),
}


def is_stored(folder: Path, kind: str) -> bool:
    """Return whether `folder` has a model file of this kind, in any version of the format."""
    return any(file.stem.partition("-")[2] == kind for file in folder.glob("v*.obligor"))


def store_models() -> None:
    """Store a model file of each kind in the present format, and the PDs that it gives."""
    folder, history = STORED / "models", next(portfolio_batches(4000, dirt=0.1))
    book = pd.read_csv(folder / "book.csv", engine="pyarrow")
    for kind, options in MODELS.items():
        if kind not in EVERY_TYPE and is_stored(folder, kind):
            continue
        with tempfile.TemporaryDirectory() as scratch:
            obligor.train(history, draft := Path(scratch, "model"), kind=kind, **options)
            version = json.loads(zipfile.Path(draft, "model.json").read_text())["format_version"]
            if not (file := folder / f"v{version}-{kind}.obligor").exists():
                file.write_bytes(draft.read_bytes())
                book[f"pd of {file.stem}"] = obligor.score(book, model=file, model_only=True).pd
    book.to_csv(folder / "book.csv", index=False)


def store_pickles(name: str) -> None:
    """Pickle each estimator with some rows and its scores, and the newest stored models."""
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 3)), columns=list("abc"))
    y = np.where(x.a + x.b**2 > 1, "bad", "good")
    estimators = {title: make().fit(x, y) for title, make in ESTIMATORS.items()}
    estimators["KernelSVM imported"] = obligor.KernelSVM.from_svc(SVC().fit(x, y))
    content = {
        "rows": x.to_dict("list"),
        "labels": y.tolist(),
        "estimators": estimators,
        "scores": {title: svm.decision_function(x) for title, svm in estimators.items()},
    }
    (STORED / f"{name}-estimators.pickle").write_bytes(pickle.dumps(content))
    newest = (max((STORED / "models").glob(f"v*-{kind}.obligor")) for kind in EVERY_TYPE)
    models = {file.stem: obligor.load_model(file) for file in newest}
    (STORED / f"{name}-models.pickle").write_bytes(pickle.dumps(models))


def store_nights(name: str) -> None:
    """Store two nightly runs of a book with a loan tape, and the inputs that made them."""
    folder = STORED / "nights" / name
    folder.mkdir()
    book = pd.read_csv(STORED / "models" / "book.csv", nrows=12).filter(regex="^(?!pd of)")
    book = book.assign(firm_id=[f"F{k}" for k in range(12)]).drop(columns=["ead", "lgd"])
    tape = pd.DataFrame({"firm_id": [*book.firm_id.repeat(2)], "ead": range(1, 25), "lgd": 0.4})
    tape.assign(in_default=tape.ead == 1).to_csv(folder / "tape.csv", index=False)
    book.to_csv(folder / "book.csv", index=False)
    config = {"input": "book.csv", "output": "nights", "model": "reference-1"}
    config |= {"exposures": "tape.csv", "scenarios": "market-crash"}
    (folder / "nightly.toml").write_text("".join(f'{k} = "{v}"\n' for k, v in config.items()))
    with tempfile.TemporaryDirectory() as scratch:
        made = Path(shutil.copytree(folder, Path(scratch, "night"))).resolve()
        for day in ("2026-12-16", "2026-12-17"):
            obligor.run(made / "nightly.toml", day, device="cpu")
        unwanted = shutil.ignore_patterns(".*", "*.html")
        shutil.copytree(made / "nights", folder / "nights", ignore=unwanted)
    # A test replaces /FOLDER with its own folder.
    for record in folder.glob("nights/_reports/*/*.json"):
        record.write_text(record.read_text().replace(str(made), "/FOLDER"))


def store_surface(name: str) -> None:
    if (record := STORED / f"{name}.json").exists():
        sys.exit(f"{record} exists, and a release's record never changes.")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        offered = surface()
    record.write_text(json.dumps(offered, indent=1) + "\n")


if __name__ == "__main__":
    store_models()
    for commit in sys.argv[1:2]:
        store_surface(commit)
        store_pickles(commit)
        store_nights(commit)
