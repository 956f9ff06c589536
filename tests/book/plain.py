"""A book's PDs and losses in plain pandas. Only the fitted numbers of a model are taken from it."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, ndtri

RATIOS = ["current_ratio", "ebit_to_assets"]


def debt_of(firms):
    return firms.current_liabilities + firms.long_term_debt / 2


def merton_pd(firms):
    """Solve both equations by nested bisection, for one year at the risk-free drift."""
    equity, equity_vol = firms.market_cap.to_numpy(), firms.equity_vol.to_numpy()
    debt = (debt_of(firms) * np.exp(-firms.risk_free_rate)).to_numpy()

    def root(is_too_low, low, high):
        for _ in range(56):
            middle = np.sqrt(low * high)
            low, high = np.where(is_too_low(middle), (middle, high), (low, middle))
        return middle

    def d1(assets, vol):
        return np.log(assets / debt) / vol + vol / 2

    def assets_at(vol):
        def is_too_low(assets):
            return assets * ndtr(d1(assets, vol)) - debt * ndtr(d1(assets, vol) - vol) < equity

        return root(is_too_low, equity, equity + debt)

    def is_too_calm(vol):
        assets = assets_at(vol)
        return assets * ndtr(d1(assets, vol)) * vol < equity * equity_vol

    vol = root(is_too_calm, equity_vol * equity / (equity + debt), equity_vol)
    return pd.Series(ndtr(vol - d1(assets_at(vol), vol)), firms.index)


def features(firms):
    equity, debt = firms.market_cap, debt_of(firms)
    vol = (equity * firms.equity_vol + debt * (0.05 + 0.25 * firms.equity_vol)) / (equity + debt)
    return {
        "current_ratio": firms.current_assets / firms.current_liabilities,
        "ebit_to_assets": firms.ebit / firms.total_assets,
        "naive_distance": np.log((equity + debt) / debt) / vol - vol / 2,
        "debt_to_market": debt / (equity + debt),
        "equity_return": firms.equity_return,
        "equity_vol": firms.equity_vol,
        "log_market_cap": np.log(equity),
        "log_assets": np.log(firms.total_assets),
        "liabilities_to_market": firms.total_liabilities / (equity + firms.total_liabilities),
        "market_to_assets": equity / firms.total_assets,
    }


def sum_of_curves(firms, names, curves, weights):
    values = features(firms)
    terms = [
        np.interp(values[name], c.knots, c.values) for name, c in zip(names, curves, strict=True)
    ]
    return pd.Series(weights[: len(terms)] @ terms, firms.index)


def logit_pd(firms, model):
    pipeline, curve = model.pooled.pipeline, model.pooled.calibration.log_odds
    linear = pipeline.classifier
    score = sum_of_curves(firms, RATIOS, pipeline.transform.curves, linear.weights)
    log_odds = np.interp(score + linear.intercept, curve.knots, curve.values)
    return pd.Series(expit(log_odds), firms.index)


def hybrid_pd(firms, model):
    size = np.log(firms.total_assets)

    def log_odds(part):
        names = [model.features.names[k] for k in part.features]
        is_level = np.equal(names, "log_assets")
        level, rest = (
            sum_of_curves(firms, names, part.curves, part.weights[:, 0] * among)
            for among in (is_level, ~is_level)
        )
        slope = np.interp(size, part.slope.knots, part.slope.values) if part.slope else 1
        return part.intercepts[0] + level + slope * rest

    def of_layer(listed, _, private):
        return log_odds(listed).where(firms.market_cap.notna(), log_odds(private))

    found = of_layer(*model.hybrid.parts)
    if floor := model.hybrid.floor:
        share = np.interp(size, floor.share.knots, floor.share.values)
        found += share * (of_layer(*floor.parts) - found).clip(lower=0)
    return expit(found)


def with_odds_factor(pds, factor):
    return expit(logit(pds) + np.log(factor))


def loans_with_pds(firms, loans, rates):
    """Return each loan with the PD of its borrower, and with its loss if the borrower defaults."""
    in_default = loans.groupby("firm_id").in_default.transform("any")
    pds = loans.firm_id.map(firms.groupby("firm_id").pd.max()).mask(in_default)
    exposure = loans.ead * loans.currency.map(rates)
    return loans.assign(pd=pds, in_default=in_default, exposure=exposure, loss=exposure * loans.lgd)


def expected_loss(loans, probit_shift=0.0):
    return (ndtr(ndtri(loans.pd) + probit_shift) * loans.loss).sum()
