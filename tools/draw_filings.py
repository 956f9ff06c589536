"""Draw the README's chart from the real data: python -m tools.draw_filings DATA_FOLDER"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.ticker import PercentFormatter

import obligor
from obligor.report.page import drawing


def main(data: Path) -> None:
    balance = data / "prices" / "balance.csv"
    inputs = {"balance": balance, "rates": data / "treasury_1y.csv", "percent": ["DGS1"]}
    inputs["model"] = "reference"
    weekly = obligor.calibrate(data / "prices" / "*_prices.csv", every="week", **inputs)
    filed = pd.read_csv(balance, index_col="firm_id", parse_dates=["filed"]).filed
    with drawing(2.8) as figure:
        axes = figure.add_subplot(xlabel="Days before the bankruptcy filing", ylabel="One-year PD")
        for firm, rows in weekly.to_pandas(date_as_object=False).groupby("firm_id"):
            axes.plot((filed[firm] - rows.date).dt.days, rows.pd, label=firm)
        axes.set(title="The reference model on four firms that failed", ylim=(0, None))
        axes.invert_xaxis()
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        figure.legend(loc="outside right center")
        figure.savefig(Path(__file__).parents[1] / "docs" / "filings.png", dpi=100)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
