"""Kernel SVMs: exact training, scoring, compression, and the Nyström solver."""

import importlib.util
import sys
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.kernel_approximation import Nystroem
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import QuantileTransformer
from sklearn.svm import SVC, LinearSVC

from benchmarks.harness import OURS, REPEATS, Contest, Setting, Work, run_module, us_panel
from obligor import KernelSVM

INTEL, LIBSVM, CUML = "scikit-learn-intelex, float32", "scikit-learn (LIBSVM)", "cuML, float32"
LANDMARKS = 256
Sample = tuple[np.ndarray, np.ndarray]


def contests(setting: Setting) -> Iterator[Contest]:
    rows, test_rows = setting.size(50_000, 10_000), setting.size(100_000, 20_000)
    for features, training_goal, scoring_goal in ((7, (20, 15), (8, 80)), (64, (8, 1), (8, 1))):
        train, test = noisy_classes(rows, features, 0), noisy_classes(test_rows, features, 1)
        yield from exact(setting, f"{features} features", train, test, training_goal, scoring_goal)
    if (path := us_panel()) is not None:
        panel = ranked_panel(path)
        train, test = ((x[:: setting.size(1, 5)], y[:: setting.size(1, 5)]) for x, y in panel)
        yield from exact(setting, "US panel", train, test, (None, None), (None, None))
        yield compression(setting, train, test)
    yield from nystrom(setting)


def noisy_classes(rows: int, features: int, seed: int) -> Sample:
    """Return standard normal features, with the top 15% of a noisy, curved score as positive."""
    random = np.random.default_rng(seed)
    x = random.standard_normal((rows, features))
    slope = np.cos(np.arange(features)) * 1.3 * np.sqrt(2 / features)
    score = x @ slope + 0.5 * x[:, 0] * x[:, 1] + 0.4 * x[:, 2] ** 2 + random.logistic(size=rows)
    return x, (score > np.quantile(score, 0.85)).astype(np.int8)


def exact(
    setting: Setting, data: str, train: Sample, test: Sample, *goals: tuple[Any, Any]
) -> Iterator[Contest]:
    (x, y), (test_x, test_y) = train, test
    same = {"C": 1.0, "gamma": 1 / x.shape[1] / x.var(), "tol": 1e-3, "class_weight": "balanced"}
    models = {OURS: (KernelSVM(solver="exact", device=setting.device, **same), np.float64)}
    training = Contest(f"Exact RBF training, {data}, {len(x):,} rows", len(x), "rows")
    scoring = Contest(f"RBF scoring, {data}, {len(test_x):,} rows", len(test_x), "rows")
    for name, module, wanted in (
        (INTEL, "sklearnex", True),
        (CUML, "cuml", setting.device == "cuda"),
    ):
        if wanted and importlib.util.find_spec(module):
            peer = importlib.import_module(f"{module}.svm").SVC
            models[name] = peer(cache_size=2000, **same), np.float32
        else:
            for contest in (training, scoring):
                contest.skip(name, "not installed" if wanted else "no GPU")
    for model, dtype in models.values():
        model.fit(x[:2000].astype(dtype), y[:2000]).decision_function(x[:100].astype(dtype))
    training.race({n: partial(m.fit, x.astype(t), y) for n, (m, t) in models.items()}, REPEATS)
    scoring.race(
        {n: partial(m.decision_function, test_x.astype(t)) for n, (m, t) in models.items()}, REPEATS
    )

    libsvm, sample = SVC(cache_size=2000, **same), len(test_x) // 20
    training.race({LIBSVM: partial(libsvm.fit, x, y)}, 1)
    scoring.race({LIBSVM: partial(libsvm.decision_function, test_x[:sample])}, 1, units=sample)
    np.testing.assert_allclose(scoring[OURS].result[:sample], scoring[LIBSVM].result, atol=1e-2)
    scores = {name: scoring[name].result for name in models}
    scores[LIBSVM] = KernelSVM.from_svc(libsvm).decision_function(test_x)
    # Training has to meet each row with each support vector at least once.
    training.work = scoring.work = _scoring_work(x.shape[1], len(models[OURS][0].support_))
    for contest, goal in zip((training, scoring), goals, strict=True):
        contest[INTEL].target, contest[LIBSVM].target = goal
        for name, values in scores.items():
            contest[name].remark(f"test AUROC {roc_auc_score(test_y, values):.4f}")
        contest[OURS].remark(f"{len(models[OURS][0].support_):,} support vectors")
        yield contest


def compression(setting: Setting, train: Sample, test: Sample) -> Contest:
    """Race our exact model against its compression, at the default tolerance on training rows."""
    (x, y), (test_x, test_y), whole = train, test, f"{OURS}, exact model"
    model = KernelSVM(gamma="scale", class_weight="balanced", solver="exact", device=setting.device)
    model.fit(x, y)
    started = time.perf_counter()
    smaller = model.compress(x)
    seconds, reached = time.perf_counter() - started, smaller.compression_
    title = f"Compressed RBF scoring, US panel, {len(test_x):,} rows"
    contest = Contest(title, len(test_x), "rows", _scoring_work(x.shape[1], reached.vectors))
    models = {OURS: smaller, whole: model}
    contest.race({n: partial(m.decision_function, test_x) for n, m in models.items()}, 5 * REPEATS)
    aurocs = {name: roc_auc_score(test_y, contest[name].result) for name in models}
    for name, vectors in ((OURS, reached.vectors), (whole, reached.vectors_before)):
        contest[name].remark(f"test AUROC {aurocs[name]:.4f}; {vectors:,} vectors")
    test_error = np.sqrt(np.mean((contest[OURS].result - contest[whole].result) ** 2))
    contest[OURS].remark(f"error {reached.error:.4f} as reported, {test_error:.4f} on test rows")
    contest[OURS].remark(f"compressed in {seconds:.1f} s")
    if not setting.quick:  # a fifth of the rows have a fifth of the vectors, but as many landmarks
        contest[whole].target = 15
    assert abs(aurocs[OURS] - aurocs[whole]) < 0.001
    return contest


def _scoring_work(features: int, vectors: int) -> Work:
    return Work(0, (features + 13) / 2 * vectors)


def nystrom(setting: Setting) -> Iterator[Contest]:
    rows, peer = setting.size(1_000_000, 100_000), "scikit-learn Nystroem + LinearSVC"
    contenders = {OURS: "squared_hinge", f"{OURS}, hinge loss": "hinge", peer: "peer"}
    _fit_elsewhere(setting, "hinge", 2000)
    times = {}
    for size, names in ((rows, list(contenders)), (10 * rows, list(contenders)[:2])):
        contest = Contest(
            f"Nyström, 7 features, {LANDMARKS} landmarks, {size:,} rows",
            size,
            "rows",
            Work(56, 10 * LANDMARKS),
        )
        for name in names:
            for _ in range(REPEATS if name == OURS else 1):
                seconds, auroc, peak = _fit_elsewhere(setting, contenders[name], size)
                contest.record(name, seconds, peak)
            seconds = contest[name].median
            contest[name].remark(f"test AUROC {auroc:.4f}")
            contest[name].result = auroc
            if size > rows:
                contest[name].remark(f"{seconds / times[name]:.1f} times as long as a tenth")
            times[name] = seconds
        if peer in names:
            contest[peer].target = 5
            assert abs(contest[OURS].result - contest[peer].result) < 0.002
        yield contest


def _fit_elsewhere(setting: Setting, loss: str, rows: int) -> tuple[float, float, int]:
    """Fit in a separate process, so that the peak memory, data included, is that of this fit."""
    process = run_module("benchmarks.svm", loss, rows, setting.device)
    return *process.json, process.peak_bytes


def _fit_here(loss: str, rows: int, device: str) -> None:
    (x, y), (test_x, test_y) = noisy_classes(rows, 7, 0), noisy_classes(200_000, 7, 1)
    if loss == "peer":  # with LinearSVC's default and quickest loss, the squared hinge
        features = Nystroem(gamma=1 / 7, n_components=LANDMARKS, random_state=0)
        model = make_pipeline(features, LinearSVC(class_weight="balanced", dual=False, tol=1e-3))
    else:
        model = KernelSVM(
            "rbf", 1, 1 / 7, "balanced", "nystrom", device, landmarks=LANDMARKS, loss=loss
        )
    contest = Contest("", rows, "rows")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.fit(x[:2000], y[:2000])
        contest.race({loss: partial(model.fit, x, y)}, 1)
    print([contest[loss].seconds[0], roc_auc_score(test_y, model.decision_function(test_x))])


def ranked_panel(path: Path) -> tuple[Sample, Sample]:
    """Return six ratios as ranks, with real defaults, for the years up to 2011 and from 2012."""
    import pandas as pd

    panel = pd.read_csv(path)
    tops = "gross_profit", "ebit", "total_liabilities", "current_assets", "sales", "receivables"
    bottoms = (
        "sales",
        "total_assets",
        "total_assets",
        "current_liabilities",
        "current_liabilities",
        "sales",
    )
    ratios = pd.concat(
        [panel[a] / panel[b].where(panel[b] > 0) for a, b in zip(tops, bottoms, strict=True)],
        axis=1,
    )
    early = (panel.year < 2012).to_numpy()
    ranks = QuantileTransformer(random_state=0).fit(ratios[early]).transform(ratios)
    x, y = np.nan_to_num(ranks, nan=0.5), panel.default.to_numpy()
    return (x[early], y[early]), (x[~early], y[~early])


if __name__ == "__main__":
    _fit_here(sys.argv[1], int(sys.argv[2]), sys.argv[3])
