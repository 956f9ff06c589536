"""Every page in a real browser, with long names and amounts in trillions, and as a workbook."""

import html
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import obligor
from obligor.portfolio.synthetic import portfolio_batches
from obligor.report.page import Page
from tests.economy.test_fitting import planted
from tests.provisioning.plain import random_tape
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")

WIDTHS = {"laptop": 1280, "phone": 360, "print": 700}  # the last is A4 within its margins
LONG = "Vereinigte_Donaudampfschifffahrtsgesellschaften_und_Nachfolger"
# This runs in the browser, on a frame of each page at each width.
FAULTS = """
function faults(frame) {
  const page = frame.contentDocument, width = page.documentElement.clientWidth, found = [];
  if (page.documentElement.scrollWidth > width + 1) found.push("the page is wider than the window");
  for (const box of page.querySelectorAll(".figures div, dd, dt, h1, h2, p, li, td, th"))
    if (box.scrollWidth > box.clientWidth + 1)
      found.push("text leaves its box: " + box.textContent);
  for (const image of page.images) if (!image.naturalWidth) found.push("a chart does not load");
  if (!page.querySelector("h1")) found.push("the page is empty");
  return found.slice(0, 3).map(fault => frame.name + ": " + fault);
}
onload = () => {
  const found = [...document.querySelectorAll("iframe")].flatMap(faults);
  document.body.textContent = JSON.stringify(found);
};
"""


def faults_of(pages, folder):
    """A frame gives each page its width, and for print the page's own rules are switched on."""
    frames = []
    for page in pages:
        for device, width in WIDTHS.items():
            text = page.read_text()
            text = text.replace("@media print", "@media all") if device == "print" else text
            where = f'name="{page.stem}, {device}" width="{width}"'
            frames.append(f'<iframe {where} srcdoc="{html.escape(text)}"></iframe>')
    (folder / "frames.html").write_text(
        f'<meta charset="utf-8"><script>{FAULTS}</script>{"".join(frames)}'
    )
    browser = [
        shutil.which("chromium"),
        "--headless",
        "--no-sandbox",
        f"--user-data-dir={folder}/profile",
    ]
    browser += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    shown = subprocess.run(
        [*browser, "--dump-dom", (folder / "frames.html").as_uri()],
        capture_output=True,
        text=True,
        check=True,
        timeout=300,
    )
    return json.loads(html.unescape(re.search("<body>(.*)</body>", shown.stdout, re.S)[1]))


def write_every_page():
    history = next(portfolio_batches(4000, listed_share=0.5)).to_pandas()
    history = history.assign(firm_id=LONG + history.firm_id, sector=history.sector + LONG)
    history.to_parquet(panel := f"{LONG}.parquet", index=False)
    firms = history.drop_duplicates("firm_id").drop(
        columns=["year", "default", "ead", "lgd", "maturity"]
    )
    firms = firms.assign(group_id=[f"{LONG} {k % 30}" for k in range(len(firms))])
    for seed, date in enumerate(("2026-12-17", "2026-12-18")):
        tape = (
            random_tape(len(firms), seed)
            .filter(regex="^(?!pd|sector)")
            .assign(firm_id=firms.firm_id.to_numpy())
        )
        tape.assign(drawn=tape.drawn * 1e11, currency="IDR").to_parquet(f"tape-{date}.parquet")
        firms.assign(market_cap=firms.market_cap / (1 + seed)).to_parquet(
            f"{date}.parquet", index=False
        )
    firms[:5][["firm_id"]].assign(
        pd=0.1, reason=LONG * 2, author=LONG, start="2026-01-01", end="2027-01-01"
    ).to_csv("o.csv", index=False)
    scenarios = {LONG: {"factor_shift": [-1, -2, -1], "weight": 0.4}, "calm": {"weight": 0.6}}
    Path("s.toml").write_text(f"[{LONG}]\nfactor_shift = [-1, -2]\nweight = 1\n")
    book = {
        "source": "2026-12-18.parquet",
        "exposures": "tape-2026-12-18.parquet",
        "model": "reference",
    }
    config = {
        "input": "{as_of}.parquet",
        "exposures": "tape-{as_of}.parquet",
        "output": "nights",
        "model": "reference",
    }
    config |= {"overrides": "o.csv", "scenarios": "s.toml", "provision": True}
    for date, options in (
        ("2026-12-17", {}),
        ("2026-12-18", {}),
        ("2026-12-18", {"redo": True, "reason": LONG}),
    ):
        night = obligor.run(config, date, **options)
    shutil.copy(night.reports / "report.html", "run.html")
    prices = pd.DataFrame(
        {"date": pd.bdate_range("2025", periods=150), "firm_id": LONG, "default_point": 8e12}
    )
    prices["market_cap"] = 5e12 * np.exp(np.random.default_rng(0).normal(0, 0.03, 150).cumsum())
    rates, economy = planted()
    scored = obligor.score(history, model="reference")
    commands = {
        "check": {"source": panel},
        "calibrate": {"prices": prices, "rate": 0.03},
        "train": {"source": panel, "kind": "hybrid", "folds": 2},
        "compare": {"source": panel, "kinds": ["logit", "lda"], "folds": 2},
        "validate": {"source": scored, "by": "sector"},
        "explain": {"source": book["source"], "model": "reference", "what_if": {"loss": 0.1}},
        "macro": {"rates": rates, "history": economy, "variables": "growth(house_prices)"},
        "stress": book | {"scenarios": scenarios, "reverse": 9e13},
        "simulate": book | {"years": 3, "paths": 2000},
        "provision": book
        | {"scenarios": scenarios, "previous": "nights/_reports/2026-12-17/provision.parquet"},
        "history": {"nights": "nights", "firms": list(firms.firm_id[:2])},
        "migrate": {"source": scored},
    }
    for name, options in commands.items():
        getattr(obligor, name)(report=f"{name}.html", **options)
    pages = [Path(f"{name}.html").resolve() for name in ("run", *commands)]
    assert len(pages) == len(list((ROOT / "engine").rglob("*_page.py"))) + 1  # and the night's
    return pages


@pytest.mark.servers
def test_no_text_leaves_its_place_on_a_laptop_a_phone_or_in_print(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    workbooks, write = [], Page.write

    def write_both(page, path):
        workbooks.append(tmp_path / f"{len(workbooks)}.xlsx")
        write(page, path)
        write(page, workbooks[-1])

    monkeypatch.setattr(Page, "write", write_both)
    pages = write_every_page()
    assert all(len(pd.read_excel(each, None, engine="openpyxl")) > 1 for each in workbooks)
    assert " tn IDR" in pages[0].read_text()
    assert faults_of(pages, tmp_path) == []
    spoilt = (
        pages[0]
        .read_text()
        .replace("</style>", "dd { white-space: nowrap; letter-spacing: 1em }</style>")
    )
    (tmp_path / "spoilt.html").write_text(spoilt)
    assert any(
        "text leaves its box" in fault for fault in faults_of([tmp_path / "spoilt.html"], tmp_path)
    )


def test_a_workbook_has_every_row_and_digit_and_no_formula(tmp_path):
    page = Page("=1+1")
    rows = [{"firm_id": "=A1", "pd": k / 7e4, "interval": (0.1, 0.2)} for k in range(300)]
    for title in ("Losses: [a/b]", "Losses: [a/b]", "History"):
        page.table(title, rows)
    page.write(tmp_path / "page.xlsx")
    sheets = pd.read_excel(tmp_path / "page.xlsx", None, engine="openpyxl")
    assert list(sheets) == ["Summary", "Losses a b", "Losses a b 2", "History 2"]
    assert sheets["Summary"].columns[0] == "=1+1"
    assert sheets["History 2"].PD.tolist() == pytest.approx([row["pd"] for row in rows], rel=1e-14)
    assert set(sheets["History 2"]["Firm ID"]) == {"=A1"}
