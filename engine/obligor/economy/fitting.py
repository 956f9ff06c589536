"""Fitting a link to observed series, and reporting on the fit."""

import math
from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa
from scipy.special import ndtr

from obligor.columns.source import Source
from obligor.economy.correlation import fit_correlation
from obligor.economy.link import Link
from obligor.economy.regression import Regression, Sample
from obligor.economy.result import MacroFit, Row
from obligor.economy.series import Counts, read_history, read_observed
from obligor.economy.terms import USUAL_TERMS, Term
from obligor.errors import InputError
from obligor.tables.values.dates import DateReader

SIGNIFICANCE = 0.05


def fit_link(
    rates: Source, history: Source | None, variables: Sequence[str], until: str | None
) -> tuple[Link, MacroFit]:
    observed, last_month = read_observed(rates), _month_of(until) if until else None
    link = Link("the link")
    result = MacroFit(
        input=rates.label, series=observed.name, signs_hold=None, notes=observed.notes
    )
    if history:
        terms = list(map(Term.parse, variables or USUAL_TERMS))
        economy, notes = read_history(history, terms)
        sample = Sample(observed.rates, economy, terms, history.label)
        last = len(sample.periods) - 1 if last_month is None else sample.row_at(last_month)
        link = sample.link(link.name, fit := sample.fit(last))
        result = _with_regression(result, sample, fit, link)
        result.notes += notes
    elif variables or not observed.counts:
        raise InputError("A link needs the economy's history. Give a dated table with --history.")
    if counts := observed.counts:
        kept = counts.years <= (math.inf if last_month is None else 1970 + (last_month - 11) // 12)
        counts = Counts(
            counts.years[kept], counts.grades, counts.firms[kept], counts.defaults[kept]
        )
        found = fit_correlation(counts, rates.label)
        link = replace(link, asset_correlation=found.value)
        result.asset_correlation, result.correlation_interval = found.value, found.interval
        totals = counts.firms.sum(axis=0), counts.defaults.sum(axis=0), found.pds.tolist()
        result.grades = [
            {"rating": grade, "obligor_years": round(firms), "defaults": round(defaults), "pd": pd}
            for grade, firms, defaults, pd in zip(counts.grades, *totals, strict=True)
        ]
        [pooled] = observed.rates.columns.values()
        years = zip(observed.counts.years.tolist(), pooled.tolist(), strict=True)
        result.observed = result.observed or [
            {"period": str(year), "rate": _known(rate)} for year, rate in years
        ]
    return link, result


def _month_of(until: str) -> int:
    [day] = DateReader("--until").read(pa.array([until])).to_pylist()
    if day is None:
        raise InputError(f"--until is a date, a quarter or a year, not {until!r}.")
    return int(12 * (day.year - 1970) + day.month - 1)


def _with_regression(result: MacroFit, sample: Sample, fit: Regression, link: Link) -> MacroFit:
    names = ["constant", *(term.name for term in sample.terms)]
    signs = [None, *(_verdict(e.term.sign, e.has_wrong_sign) for e in link.effects)]
    p_values = 2 * ndtr(-abs(fit.coefficients) / fit.errors.clip(1e-300))
    columns = names, fit.coefficients.tolist(), fit.errors.tolist(), p_values.tolist(), signs
    coefficients: list[Row] = [
        dict(zip(("term", "coefficient", "error", "p_value", "sign"), row, strict=True))
        for row in zip(*columns, strict=True)
    ]
    notes = link.sign_notes + [
        f"The effect of {row['term']} may be chance (p = {row['p_value']:.2f})."
        for row in coefficients[1:]
        if row["p_value"] > SIGNIFICANCE
    ]
    if unsigned := [term.name for term in sample.terms if not term.sign]:
        notes.append(f"To have the sign of {', '.join(unsigned)} checked, add :sign=+ or :sign=-.")
    if not (backtests := sample.backtests(int(fit.rows[-1]))):
        notes.append("The series are too short for a backtest, so the link is untried.")
    figures = {
        "rate": sample.rates,
        "change": sample.y,
        "fitted_change": sample.x @ fit.coefficients,
    }
    return replace(
        result,
        periods=len(fit.rows),
        fitted_from=sample.name_of(fit.rows[0]),
        fitted_to=sample.name_of(fit.rows[-1]),
        r_squared=fit.r_squared,
        lags=fit.lags,
        coefficients=coefficients,
        signs_hold=_signs_hold(link),
        backtests=backtests,
        observed=[
            {"period": sample.name_of(row)} | {k: _known(v[row]) for k, v in figures.items()}
            for row in range(len(sample.periods))
        ],
        notes=result.notes + notes,
    )


def _signs_hold(link: Link) -> bool | None:
    if any(effect.has_wrong_sign for effect in link.effects):
        return False
    return True if all(effect.term.sign for effect in link.effects) else None


def _verdict(expected: int, is_wrong: bool) -> str:
    return "WRONG" if is_wrong else "as expected" if expected else "unchecked"


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
