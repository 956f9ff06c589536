"""`obligor.macro`: the link from the economy to default rates."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from obligor.api.files import FileOutput, with_files
from obligor.columns.columns import check_all_matched
from obligor.columns.options import Reading, ReadOptions
from obligor.economy.fitting import fit_link
from obligor.economy.result import MacroFit
from obligor.system.paths import output_path
from obligor.tables.opening import open_source
from obligor.tables.protocols import Readable

_IN_THE_FILE = (
    "series",
    "fitted_from",
    "fitted_to",
    "periods",
    "r_squared",
    "correlation_interval",
)


@with_files()
def macro(
    rates: Readable,
    output: FileOutput | None = None,
    *,
    history: Readable | None = None,
    variables: str | Sequence[str] = (),
    until: str | int | None = None,
    report: FileOutput | None = None,
    **reading: Unpack[Reading],
) -> MacroFit:
    """Fit the link from the economy to default rates, for `stress` and `simulate`.

    Args:
        rates: A dated table with a default or delinquency `rate`. Or yearly counts of `obligors`
            and `defaults`, perhaps by `rating`, which also give the asset correlation.
        output: Write the link to this TOML file.
        history: A dated table of macro variables, such as the Fed's Historic Domestic. A section
            that is labelled as projections is left out.
        variables: Terms such as "gdp_growth", "A - B", "change(unemployment)" or "growth(A)".
            Default: the change in unemployment and the BBB spread.
        until: Fit on the periods up to this date, quarter or year.
        report: Write an HTML page with charts to this file, or its tables to an .xlsx.
        **reading: How to read the inputs: see `Reading`.

    Returns:
        The `MacroFit`.

    Examples:
        >>> import pandas as pd
        >>> counts = {"year": range(2020, 2026), "firms": 1000, "defaults": [4, 30, 9, 15, 6, 22]}
        >>> round(obligor.macro(pd.DataFrame(counts), "link.toml").asset_correlation, 2)
        0.06
    """
    how = replace(ReadOptions.of(reading), percent_headers=True, one_of_several=True)
    observed = open_source(rates, how)
    economy = None if history is None else open_source(history, how.for_side("history"))
    check_all_matched([source.columns for source in (observed, economy) if source])
    terms = [variables] if isinstance(variables, str) else variables
    link, result = fit_link(observed, economy, terms, None if until is None else str(until))
    if report:
        from obligor.report.macro_page import write_macro_page

        write_macro_page(output_path(report), result)
    if output:
        fitted = {"rates": Path(result.input).name, "history": economy and Path(economy.label).name}
        fitted |= {name: getattr(result, name) or None for name in _IN_THE_FILE}
        link.write(
            output_path(output),
            fitted | {"errors": [row["error"] for row in result.coefficients] or None},
        )
    return result
