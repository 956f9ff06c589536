"""A whole validation beside scikit-learn's AUROC alone."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn.metrics import roc_auc_score

import obligor
from benchmarks.harness import OURS, Contest, Setting, Work, portfolio
from benchmarks.merton import MARKET


def contests(setting: Setting) -> Iterator[Contest]:
    rows, peer = setting.size(10_000_000, 1_000_000), "scikit-learn, roc_auc_score"
    book = portfolio(rows, listed_share=1, dirt=0, columns=[*MARKET, "default"])
    scored = obligor.score(book).select(["pd", "default"]).combine_chunks()
    contest = Contest(f"Validation of {rows:,} rows", rows, "rows", Work(16, 25))
    auroc = partial(roc_auc_score, scored["default"].to_numpy(), scored["pd"].to_numpy())
    contest.race({OURS: partial(obligor.validate, scored), peer: auroc}, 3)
    np.testing.assert_allclose(contest[OURS].result.auroc, contest[peer].result, 1e-12)
    contest[peer].target = 1
    yield contest
