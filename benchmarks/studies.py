"""The studies behind the private-firm models on the US panel, and what a model costs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import obligor
from benchmarks.harness import (
    OURS,
    REPEATS,
    Contest,
    Findings,
    Setting,
    Work,
    portfolio,
    us_panel,
    write_portfolio,
)
from benchmarks.merton import BOOK
from obligor.metrics.discrimination import Discrimination
from obligor.models.ratios import RATIOS
from obligor.training.hybrid_features import OF_ACCOUNTS

TEST_FROM, THRESHOLDS, LISTED_SHARE = 2012, (0.1, 0.2, 0.3), 0.2
KINDS = ("logit", "lda", "linear", "additive", "rbf")
MARKET_DATA = ("market_cap", "equity_vol", "equity_return")


def contests(setting: Setting) -> Iterator[Contest | Findings]:
    if path := us_panel():
        panel = obligor.score(path, method="naive", drift="equity")
        shares = [
            {"threshold": t, "high_risk_share": pc.mean(pc.greater(panel["pd"], t)).as_py()}
            for t in THRESHOLDS
        ]
        yield Findings("Listed firm-years that the market labels high risk", shares)
        panel = panel.select(panel.column_names[:-6])
        yield niklis(setting, panel)
        yield peers(setting, panel)
    yield from mixed_book(setting, setting.size(10_000_000, 1_000_000))


def niklis(setting: Setting, panel: pa.Table) -> Findings:
    rows = []
    for kind in KINDS:
        for threshold in (*THRESHOLDS, None):
            label = f"market PD > {threshold:.0%}" if threshold else "real defaults"
            rows.append(
                {"kind": kind, "fitted_on": label}
                | _held_out(setting, panel, panel, kind=kind, market_labels=threshold)
            )
    return Findings(f"AUROC on real defaults from {TEST_FROM}, fitted on the years before", rows)


def peers(setting: Setting, panel: pa.Table) -> Findings:
    firm = np.asarray(panel["firm_id"].combine_chunks().dictionary_encode().indices)
    hidden = np.random.default_rng(0).random(firm.max() + 1)[firm] > LISTED_SHARE
    for name in MARKET_DATA:
        panel = panel.set_column(
            panel.column_names.index(name), name, pc.if_else(hidden, None, panel[name])
        )
    cases: list[dict[str, Any]] = [
        {"kind": "peers", "features": f} for f in ("peer_pd", "peer_pd_average")
    ]
    cases.append({"kind": "peers", "features": "peer_pd", "encoder": "autoencoder"})
    cases += [
        {"kind": k, "features": f}
        for k in ("logit", "additive", "forest")
        for f in ("ratios", "ratios,peer_pd")
    ]
    rows = [
        {"encoder": "pca"} | case | _held_out(setting, panel, panel.filter(hidden), **case)
        for case in cases
    ]
    rows = [
        {key: row[key] for key in ("kind", "features", "encoder", "auroc", "ks")} for row in rows
    ]
    return Findings(
        f"Peers: held-out firms whose market data is hidden, with {LISTED_SHARE:.0%} left listed",
        rows,
    )


def _held_out(
    setting: Setting, training: pa.Table, judged: pa.Table, **options: Any
) -> dict[str, float]:
    # Folds serve the calibration alone here, which no ranking depends on.
    model = obligor.train(training, test_from=TEST_FROM, folds=2, device=setting.device, **options)
    later = judged.filter(pc.field("year") >= TEST_FROM)
    scored = obligor.score(later, model=model, model_only=True, device=setting.device)
    scored = scored.filter(scored["score"].is_valid())
    score, bad, year = (scored[name].to_numpy() for name in ("score", "default", "year"))
    overall = Discrimination(score, bad)
    by_year = {
        str(y): Discrimination(score[year == y], bad[year == y]).auroc for y in np.unique(year)
    }
    return {"auroc": overall.auroc, "ks": overall.ks} | by_year


def mixed_book(setting: Setting, rows: int) -> Iterator[Contest]:
    items = [item for name in OF_ACCOUNTS for item in RATIOS[name].items]
    columns = list(dict.fromkeys([*BOOK, *MARKET_DATA, *items]))
    source = write_portfolio(setting.folder / "book.parquet", rows, columns)
    history, model = portfolio(50_000, seed=1), setting.folder / "model.obligor"
    score = "score", source, "-o", setting.folder / "pd.parquet"
    for kind, years, longest in (("hybrid", "1,2,3,4,5", 1.5), ("additive", "1", 2)):
        title = f"{rows:,} mixed rows from Parquet to Parquet: {kind} model, horizons {years}"
        contest = Contest(title, rows, "rows", Work(400, 700))
        obligor.train(history, model, kind=kind, horizons=list(map(int, years.split(","))))
        contenders = {
            OURS: setting.command(*score, "--model", model, "--horizons", years),
            "Merton alone": setting.command(*score),
        }
        contest.race(contenders, REPEATS)
        mixed, listed = (contest[name].result.json for name in contenders)
        assert mixed["scored"] > 0.99 * rows > 2 * listed["scored"]
        contest["Merton alone"].target = 1 / longest
        yield contest
