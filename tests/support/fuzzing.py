"""Spoilt inputs for each of our readers. Whatever the bytes, there is a result or an `InputError`.

tests/properties/test_readers.py tries a few of each, and tools/fuzz.py tries them for minutes.
"""

import contextlib
import functools
import io
import json
import re
import tempfile
import warnings
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
from hypothesis import strategies as st

import obligor
from tests.release.surface import STORED
from tests.support import hull

TABLE = (
    "firm_id,date,sector,Market cap (EUR m),equity_vol,default_point,maturity,ead,default,more\n"
    'a,2024-03-31,"Oil, gas",3,80%,10,2026-01-01,1,0,007\n'
    "b,2024-12-31,Retail,30.5,0.4,10,2027-01-01,2,1,1.5\n"
    "Total,,,33.5,,20,,3,,\n"
)
TEXTS = [
    TABLE,
    TABLE.replace(",", ";").replace("more\n", "more\n;;;m;%;m;;000;;\n"),
    "@relation r\n@attribute market_cap x\n@attribute 'equity_vol' x\n@attribute default_point "
    "x\n@data\n3,0.8,10\n?,1,2\n",
    '{"firm_id": 1, "market_cap": 3, "equity_vol": 0.8, "default_point": "10", "more": [1]}\n' * 2,
]
FED = (
    "Scenario Name,Date,3-month Treasury rate,Dow Jones Total Stock Market Index (Level),"
    "Market Volatility Index (Level)\nActual,2030 Q4,4,500,16\nSlump,2031 Q1,2,400,36\n"
)
WORDS = [
    *"\n\r\t ,;|\"'#%.-=[]{}:<>/\\019\x00\ufeffé３²",
    *(
        "1e999",
        "-1",
        "nan",
        "inf",
        "true",
        "9" * 25,
        "null",
        "[]",
        "{}",
        '""',
        "sep=",
        "Total",
        "(%)",
        "pd",
        "year",
        "0001-01-01",
        "9999 Q4",
    ),
]
_NUMBERS = (b"0", b"1", b"-1", b"0.5", b"-0.999999", b"1e-320", b"1e308", b"nan", b"9" * 25)
_WORD = st.sampled_from([word.encode() for word in WORDS]) | st.binary(max_size=3)
_JSON = st.sampled_from(
    [
        None,
        True,
        -1,
        0,
        1,
        2,
        10**30,
        0.5,
        1e308,
        "",
        "x",
        "pd",
        [],
        [0],
        ["x"],
        {},
        {"$map": {}},
        {"$float": "nan"},
        {"$array": 0},
    ]
)


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, member in files.items():
            archive.writestr(name, member)
    return content.getvalue()


def unzipped(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@st.composite
def spoilt(draw, content):
    """Some stretches are replaced by a word, or by a copy of another stretch.

    Or only a number changes, which leaves the syntax whole and so gets further.
    """
    random = draw(st.randoms(use_true_random=True))
    if random.random() < 0.4 and (numbers := list(re.finditer(rb"-?\d[\d.]*", content))):
        start, end = random.choice(numbers).span()
        return content[:start] + random.choice(_NUMBERS) + content[end:]
    for _ in range(random.choice([1, 1, 2, 4])):
        start, other = (random.randint(0, len(content)) for _ in range(2))
        word = (
            draw(_WORD) if random.random() < 0.8 else content[other : other + random.randint(1, 60)]
        )
        content = (
            content[:start] + word + content[start + random.choice([0, 1, 3] * 6 + [20, 10**6]) :]
        )
    return content


@functools.cache
def _workbook():
    book = openpyxl.Workbook()
    for row in (
        ["Book"],
        ["firm_id", "market_cap", "equity_vol (%)", "default_point"],
        ["a", 3, 0.8, 10],
        ["b", "#REF!", "80", 1e1],
    ):
        book.active.append(row)
    book.active["C3"].number_format = "0%"
    book.save(content := io.BytesIO())
    return content.getvalue()


@st.composite
def workbooks(draw):
    files = unzipped(_workbook())
    name = draw(
        st.sampled_from([None, "xl/worksheets/sheet1.xml", *(n for n in files if "theme" not in n)])
    )
    return zipped(files | {name: draw(spoilt(files[name]))}) if name else draw(spoilt(_workbook()))


@st.composite
def model_files(draw):
    content = draw(st.sampled_from(sorted((STORED / "models").glob("*.obligor")))).read_bytes()
    files, random = unzipped(content), draw(st.randoms(use_true_random=True))
    if (choice := random.random()) < 0.1:
        return draw(spoilt(content))
    if choice < 0.5:
        name = random.choice(list(files))
        at = random.randrange(len(files[name]) - 8)
        flipped = files[name][:at] + random.randbytes(4) + files[name][at + 4 :]
        return zipped(files | {name: flipped if choice < 0.4 else draw(spoilt(files[name]))})
    part = description = json.loads(files["model.json"])
    part = part["model"]
    while True:
        key = random.choice(list(part) if isinstance(part, dict) else range(len(part)))
        if not (isinstance(part[key], dict | list) and part[key]) or random.random() < 0.15:
            break
        part = part[key]
    part[key] = draw(_JSON)
    return zipped(files | {"model.json": json.dumps(description)})


def _read_book(path):
    obligor.score(path, path.with_name("out.parquet"), rate=0.05)
    obligor.stress(path, scenarios="market-crash", rate=0.05)


def _read_scenarios(path):
    obligor.stress(hull(sector="Retail"), scenarios=path)


@functools.cache
def _book():
    return pd.read_csv(STORED / "models" / "book.csv")[:6]


def _read_model(path):
    model = obligor.load_model(path)
    obligor.score(_book(), model=model, premium=True)
    obligor.stress(_book(), model=model, scenarios="profit-squeeze")
    obligor.explain(_book(), model=model, samples=1)


def _any_of(texts):
    return st.sampled_from([text.encode() for text in texts]).flatmap(spoilt)


_SCENARIOS = STORED / "inputs" / "scenarios"
# The name of each reader's file, its contents, and how a user comes to read it.
READERS = {
    "text": ("in.csv", _any_of(TEXTS), _read_book),
    "workbook": ("in.xlsx", workbooks(), _read_book),
    "scenario toml": (
        "in.toml",
        _any_of([_SCENARIOS.with_suffix(".toml").read_text()]),
        _read_scenarios,
    ),
    "scenario table": (
        "in.csv",
        _any_of([_SCENARIOS.with_suffix(".csv").read_text(), FED]),
        _read_scenarios,
    ),
    "model": ("in.obligor", model_files(), _read_model),
}


def is_accepted(reader, content):
    name, _, read = READERS[reader]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        Path(folder, name).write_bytes(content)
        with contextlib.suppress(obligor.InputError):
            read(Path(folder, name))
            return True
    return False
