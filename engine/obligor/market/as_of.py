"""Balance sheets and rates as they were known on each day."""

import contextlib
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from obligor.columns.checks import Check
from obligor.columns.columns import Columns
from obligor.columns.screen import Screen
from obligor.columns.source import Source
from obligor.errors import InputError
from obligor.market.currencies import currencies_by_firm
from obligor.market.prices import read_dates, read_debt
from obligor.market.size_jumps import blip_notes, is_off_level, without_blips
from obligor.market.snapshot import debt_inputs
from obligor.market.yield_curve import tenors_of, yields_at
from obligor.tables.batch import Batch
from obligor.words import counted

_DAYS = 1 << 24  # a key is the firm's number times this, plus the day
_LONG_AGO = np.datetime64("1800-01-01")
_FREDS_RATES = re.compile(r"D?GS\d+(MO?)?|DTB\d\w*|TB\d\w+|DFF|FEDFUNDS|SOFR|IR\w+156N")


def day_keys(firms: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """Return int64 keys that sort by firm and then by date."""
    days = (dates.astype("M8[D]") - _LONG_AGO).astype(np.int64)
    return firms.astype(np.int64) * _DAYS + days  # Arrow's 32-bit positions would overflow


class Known(NamedTuple):
    """Figures, sorted by the firm and the day from which they were known."""

    keys: np.ndarray
    figures: np.ndarray  # a row for each kind of figure
    dated: bool  # whether the input has dates; if not, its figures hold on all days
    notes: list[str]
    rows: np.ndarray  # the input row that each key came from
    off_level: np.ndarray | None = None  # the rows of the input whose size jumps a thousandfold

    def rows_on(self, firms: np.ndarray, dates: np.ndarray) -> np.ndarray:
        """Return the latest input row known for each firm and date, or -1 if none was known."""
        (rows,), _ = self._replace(figures=self.rows[None]).on(firms, dates)
        return np.nan_to_num(rows, nan=-1).astype(np.int64)

    def on(self, firms: np.ndarray, dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the latest figures known for each firm and date, and their age in days.

        A figure is NaN if none was known yet.
        """
        if not len(self.keys):
            return np.full((len(self.figures), len(dates)), np.nan), np.zeros(len(dates), int)
        wanted = day_keys(firms, dates)
        at = np.searchsorted(self.keys, wanted, side="right") - 1
        found = (at >= 0) & (self.keys[at] // _DAYS == firms)
        age = np.where(found & self.dated, wanted - self.keys[at], 0)
        return np.where(found, self.figures[:, at], np.nan), age

    @property
    def firms(self) -> np.ndarray:
        return self.keys // _DAYS

    @property
    def dates(self) -> np.ndarray:
        return _LONG_AGO + (self.keys % _DAYS).astype("m8[D]")


def read_balance(
    source: Source, firms: pa.Array, lag: int, long_debt_weight: float
) -> tuple[Known, dict[str, str]]:
    """Read the balance sheets, and return their figures and each firm's currency.

    The figures are the default point and, if the input has it, the number of shares.
    """
    columns, batch, notes = source.columns, source.whole(source.columns.ours_and(())), []
    owners = np.zeros(len(batch), np.int64)
    if columns.find("firm_id") or len(firms) != 1:
        names = columns.texts(batch, "firm_id")
        owners = columns.positions(names, "firm_id", firms)
        if len(firms) and not (owners >= 0).any():
            raise InputError(
                f"No firm of {source.label} (such as {names[:2].to_pylist()}) has prices (which "
                f"are for {firms[:2].to_pylist()} and so on). Use the same identifiers in both, "
                "or name each file's column with --column firm_id=NAME, once for each."
            )
    dated = bool(columns.find("date") or columns.find("year"))
    dates = np.full(len(batch), _LONG_AGO)
    if dated:
        dates = columns.dates(batch, "date" if columns.find("date") else "year") + np.timedelta64(
            lag, "D"
        )
    else:
        notes.append(f"{source.label} has no date, so its figures are taken for all days.")
    figures = [read_debt(columns, batch, long_debt_weight)]
    if columns.find("shares"):
        figures.append(columns.numbers(batch, "shares"))
    named = firms.take(pa.array(owners, mask=owners < 0))
    currencies = currencies_by_firm(columns, batch, named, debt_inputs(columns)[0])
    notes += [f"{source.label}: {note}" for note in Screen.whole(columns, batch) + source.notes]
    sheets = _known(source, owners, dates, np.array(figures), dated, notes)
    if columns.options.runs(Check.JUMPS):
        sheets = _checked_for_jumps(sheets, columns, batch, firms)
    return sheets, currencies


def _checked_for_jumps(sheets: Known, columns: Columns, batch: Batch, names: pa.Array) -> Known:
    """Undo blips in the share count, and mark the sheets that seem to be in another unit.

    A jump in the debt is only marked, because a firm may well repay nearly all of it.
    """
    firm, (debt, *shares) = sheets.firms, sheets.figures
    is_off, notes = is_off_level(firm, debt), sheets.notes
    with contextlib.suppress(InputError):  # Merton's model does not need the assets
        is_off |= is_off_level(firm, columns.numbers(batch, "total_assets")[sheets.rows])
    if shares:
        shares[0], blips = without_blips(firm, shares[0])
        notes = notes + blip_notes(names, firm[blips])
    return sheets._replace(
        figures=np.array([debt, *shares]),
        notes=notes,
        off_level=sheets.rows[is_off] if is_off.any() else None,
    )


def read_rates(source: Source, horizon: float) -> Known:
    if tenors_of(source.columns):
        dates, rates = yields_at(source, horizon)
        notes = [f"Read as yields in percent, and taken at the {horizon:g}-year tenor."]
    else:
        dates, rates, notes = _one_series(source)
    notes = [f"{source.label}: {note}" for note in notes + source.notes]
    given = ~np.isnan(rates)  # a holiday is blank
    firms = np.zeros(given.sum(), np.int64)
    return _known(source, firms, dates[given], rates[None, given], True, notes)


def _one_series(source: Source) -> tuple[np.ndarray, np.ndarray, list[str]]:
    columns, batch = source.columns, source.whole()
    if not columns.find("risk_free_rate") and len(columns.names) == 2:  # as FRED saves a series
        [name] = set(columns.names) - {columns.find("date") or columns.names[0]}
        chosen = {**columns.options.columns, "risk_free_rate": name}
        source.columns = columns = Columns(
            columns.names, replace(columns.options, columns=chosen), columns.label
        )
    rates, dates = columns.numbers(batch, "risk_free_rate"), read_dates(columns, batch)
    _refuse_freds_percentages(columns, rates[~np.isnan(rates)])
    return dates, rates, Screen.whole(columns, batch)


def _refuse_freds_percentages(columns: Columns, rates: np.ndarray) -> None:
    """Raise an error if a FRED series with no stated unit seems to be in percent.

    In years of low rates, percentages are small enough to pass for fractions, so the test is that
    no rate has more than two decimals.
    """
    name = columns.require("risk_free_rate")
    is_freds = _FREDS_RATES.fullmatch(name) or "observation_date" in columns.names
    if (
        is_freds
        and rates.any()
        and not columns.units.stated(name)
        and (rates.round(2) == rates).all()
    ):
        raise InputError(
            f"{name} in {columns.label} looks like percentages, as FRED gives them: {rates[-1]:g} "
            f"would mean {rates[-1]:.0%}. Add --percent '{name}'; or --fraction '{name}' if it is "
            "right as it is."
        )


def _known(
    source: Source,
    firms: np.ndarray,
    dates: np.ndarray,
    figures: np.ndarray,
    dated: bool,
    notes: list[str],
) -> Known:
    usable = np.isfinite(figures[0]) & (dates >= _LONG_AGO)
    if skipped := int((~usable & (firms >= 0)).sum()):
        notes.append(
            f"{source.label}: Left out {counted(skipped, 'row')} with no date, or with a figure "
            "that is missing or out of range. The previous valid row applies instead. Correct "
            "the date or the figure to have such a row used."
        )
    rows = np.flatnonzero(usable & (firms >= 0))
    keys = day_keys(firms[rows], dates[rows])
    order = np.argsort(keys, kind="stable")
    keys, rows = keys[order], rows[order]
    figures = figures[:, rows]
    same = np.isclose(figures[:, 1:], figures[:, :-1], rtol=1e-12, atol=0, equal_nan=True)
    if len(clashes := np.flatnonzero(~same.all(axis=0) & (keys[1:] == keys[:-1]))):
        first, second = rows[clashes[0] : clashes[0] + 2] + 1
        raise InputError(
            f"Rows {first:,} and {second:,} of {source.label} give different figures for the same "
            "date. Delete one."
        )
    return Known(keys, figures, dated, notes, rows)
