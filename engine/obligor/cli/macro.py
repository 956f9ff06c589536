from typing import Annotated

from cyclopts import Parameter

import obligor
from obligor.cli.options import PLAIN_INPUT, Input, Json, OptionalOutput, Report, show
from obligor.economy.result import MacroFit, backtest_peaks
from obligor.report import terminal


def macro(
    rates: str,
    /,
    *,
    output: OptionalOutput = None,
    history: str | None = None,
    variables: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    until: str | None = None,
    report: Report = None,
    as_json: Json = False,
    reading: Input = PLAIN_INPUT,
) -> None:
    """Fit the link from the economy to default rates, for stress and simulate.

    Args:
        rates: A dated table with a default or delinquency rate. Or yearly counts of obligors and
            defaults, perhaps by rating, which also give the asset correlation.
        output: Write the link to this TOML file.
        history: A dated table of macro variables, such as the Fed's Historic Domestic.
        variables: Terms such as gdp_growth, 'A - B', 'change(unemployment)' or 'growth(A)'.
            Default: the change in unemployment, and the BBB spread.
        until: Fit on the periods up to this date, quarter or year.
    """
    result = obligor.macro(
        rates,
        output,
        history=history,
        variables=variables or (),
        until=until,
        report=report,
        **reading.arguments(),
    )
    show(result, as_json, lambda result: show_fit(result, output))


def show_fit(result: MacroFit, output: str | None) -> None:
    terminal.line(f"Fitted {result.series}" + (f" into {output}" if output else ""), "bold")
    terminal.grid(result.figures.items(), "ll")
    terminal.records("The change in Φ⁻¹ of the rate, each period", result.coefficients)
    peaks = backtest_peaks(result)
    terminal.records("Backtests: the peak of the next nine quarters, over the start", peaks)
    terminal.records("Grades", result.grades)
    terminal.notes(result.notes)
