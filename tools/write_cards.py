"""Write the card of each shipped model to docs/cards, with the code of `train --report`.

    python -m tools.write_cards DATA

DATA is the folder of real data sets. A shipped model has seen all years, so the figures out of time
are those of its recipe, fitted on the early ones.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import obligor
from benchmarks.abroad import other_firms
from obligor.report.model_card_page import write_model_card
from tools.fit_reference import FIRST_YEAR, RECIPES, TEST_FROM, fit_reference

FOLDER = Path(__file__).parents[1] / "docs" / "cards"
LIMITS = (
    "Abroad, this model is only a starting point. It has seen no firm outside the US and no "
    "private firm, and a hybrid that is fitted on a lender's own defaults ranks better.",
    "A default here is a bankruptcy filing. Missed payments are more frequent: give --base-rate.",
    "The model is not for banks and insurers.",
    "The panel's volatility is a crude one from annual values, so the model leans on it little.",
)
OF_ONE_MODEL = {
    "reference-1": "This model knows no size and was not taught events. Prefer reference-2.",
    "reference-2": "Tiny listed firms seldom file for bankruptcy, and small private ones often do. "
    "So under $100m of assets the PD is never below that without size, and is too high for this "
    "panel's tiny firms on purpose.",
}
WHY_LEFT_OUT = f"The years before {FIRST_YEAR} record too few defaults."
ELSEWHERE = (
    "AUROC on firms of other sources. The own hybrid is fitted on that data's defaults, and judged "
    "in five folds. Altman's Z'' does without retained earnings where the data has none."
)


def write_cards(data: Path) -> None:
    panel, elsewhere = data / "us_panel.csv.gz", other_firms(data)
    FOLDER.mkdir(exist_ok=True)
    for name in RECIPES:
        with tempfile.TemporaryDirectory() as scratch:
            twin = fit_reference(panel, TEST_FROM, name, Path(scratch, "card.html"))
        card, shipped = twin.fitted["card"], obligor.load_model(name)
        whole = shipped.fitted["figures"][0]
        card["judged"] = (
            f"The same recipe, fitted on the years before {TEST_FROM} and judged on the others"
        )
        card["data"] = {
            "Read": card["data"]["Read"],
            "Left out": f"{card['data']['Left out']}. {WHY_LEFT_OUT}",
            "Fitted on": f"{whole['rows']:,} rows with {whole['bad']} defaults",
            "The test's fit": card["data"]["Fitted on"],
            "The test's rows": card["data"]["Held out"],
        }
        write_model_card(
            FOLDER / f"{name}.html",
            replace(shipped, fitted=shipped.fitted | {"card": card}),
            {"Abroad, and on a real book": (elsewhere, ELSEWHERE)},
            [*LIMITS, OF_ONE_MODEL[name]],
        )


if __name__ == "__main__":
    write_cards(Path(sys.argv[1]))
