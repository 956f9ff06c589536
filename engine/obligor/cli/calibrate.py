import obligor
from obligor.api.calibrate import MoneyUnit
from obligor.cli.options import (
    ANY_HARDWARE,
    PLAIN_INPUT,
    Fx,
    Hardware,
    Input,
    Json,
    Output,
    Report,
    one_or_all,
    rates_or_table,
    show,
    whole_years,
)
from obligor.cli.score import show_summary
from obligor.market.windows import Estimator, Every, SeriesDrift


def calibrate(
    prices: list[str],
    /,
    *,
    output: Output,
    balance: list[str] | None = None,
    rates: list[str] | None = None,
    rate: float | None = None,
    fx: Fx = None,
    model: str | None = None,
    horizons: str = "1",
    base_rate: float | None = None,
    odds_factor: float | None = None,
    scale: str | None = None,
    method: Estimator = "iterative",
    drift: SeriesDrift = "risk-free",
    horizon: float = 1.0,
    window: int = 252,
    every: Every | None = None,
    min_days: int = 60,
    lag: int = 90,
    long_debt_weight: float = 0.5,
    money_unit: MoneyUnit | None = None,
    keep_jumps: bool = False,
    debt_jumps: bool = False,
    strict: bool = False,
    report: Report = None,
    as_json: Json = False,
    reading: Input = PLAIN_INPUT,
    hardware: Hardware = ANY_HARDWARE,
) -> None:
    """Estimate volatilities and PDs from daily prices.

    Args:
        prices: Prices or market values: a long table, a wide one, or a file for each firm.
        output: Its suffix gives the format.
        balance: Balance sheets: firm_id, date, debt and, to go with prices, shares. Or Yahoo's
            statements. May be repeated, or a pattern in quotes.
        rates: The risk-free rate by date, or the US Treasury's table of yields. Likewise.
        rate: One risk-free rate for all days, as a fraction.
        model: reference, or a file from obligor train. It gives the PD, from the estimates and any
            accounts in --balance; Merton's is then merton_pd.
        horizons: 1,3,...: years for which a hybrid gives cumulative PDs, as pd, pd_3y and so on.
        base_rate: Move the model's PDs to this mean over all rows.
        odds_factor: Multiply the model's odds by this instead.
        scale: With a model: master, or a file of grades. Default: the model's.
        method: iterative (Vassalou and Xing) or mle (Duan).
        drift: The assets' expected return; assets takes the estimated one.
        horizon: Years.
        window: Trading days in an estimate.
        every: Estimate at the end of each such period, and not only on the last day.
        min_days: The fewest daily returns that give an estimate.
        lag: Days from a balance sheet's date until it is known.
        long_debt_weight: The share of long-term debt in the default point.
        money_unit: That of the balance sheets. Default with CRSP's SHROUT: millions.
        keep_jumps: Count jumps that look like unadjusted splits as returns.
        debt_jumps: Count a change of debt as that day's move of the assets, as the papers do.
        strict: Fail on a row that cannot be scored.
    """
    summary = obligor.calibrate(
        prices,
        output,
        balance=one_or_all(balance),
        rates=one_or_all(rates),
        rate=rate,
        fx=rates_or_table(fx),
        model=model,
        horizons=whole_years(horizons),
        base_rate=base_rate,
        odds_factor=odds_factor,
        scale=scale,
        method=method,
        drift=drift,
        horizon=horizon,
        window=window,
        every=every,
        min_days=min_days,
        lag=lag,
        long_debt_weight=long_debt_weight,
        money_unit=money_unit,
        keep_jumps=keep_jumps,
        debt_jumps=debt_jumps,
        strict=strict,
        report=report,
        **hardware.arguments(),
        **reading.arguments(),
    )
    show(summary, as_json, show_summary)
