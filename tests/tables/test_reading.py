"""Files as people save them."""

import datetime
import gzip
import json
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import obligor
from obligor.columns.options import ReadOptions
from obligor.tables.formats.text.stream import TextStream
from obligor.tables.opening import open_source
from tests.support import HULL, HULL_PD

CLEAN = """\
firm_id,date,sector,market_cap,equity_vol,net_income,default
001690,2024-03-31,Énergie,1234.5,0.351,-1200,1
NA,2024-12-31,Retail,2000000,0.4,,0
"""
ROWS = [
    dict(zip(CLEAN.split()[0].split(","), row, strict=True))
    for row in (
        ("001690", datetime.date(2024, 3, 31), "Énergie", 1234.5, 0.351, -1200.0, 1),
        ("NA", datetime.date(2024, 12, 31), "Retail", 2e6, 0.4, None, 0),
    )
]


@pytest.fixture
def read(tmp_path):
    def rows_and_notes(content, name="in.csv", **options):
        if content is not None:
            (tmp_path / name).write_bytes(
                content if isinstance(content, bytes) else content.encode()
            )
        source = open_source(tmp_path / name, ReadOptions(**options))
        return source.whole().frame.to_pylist(), " ".join(source.notes)

    return rows_and_notes


def with_cells(*pairs, text=CLEAN):
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


SAME = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{repr(d): CLEAN.replace(",", d) for d in (";", "\t", "|", ", ")},
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n\n")},
    "no last line end": CLEAN.strip(),
    "decimal comma": with_cells(
        ",", ";", "1234.5", "1.234,5", "0.", "0,", "2000000", "2.000.000", "-1200", "-1.200"
    ),
    "spaces": with_cells(
        ",",
        ";",
        "1234.5",
        "1\u00a0234,5 €",
        "0.351",
        "35,1 %",
        "0.4",
        "40%",
        "2000000",
        "2 000 000",
    ),
    "accounting": with_cells(
        "1234.5", '"$1,234.50"', "0.351", "35.1%", "-1200", '"(1,200)"', "2000000", "2'000'000"
    ),
    "minus": with_cells("-1200", "−1.2E3", ",,", ",n/a,"),
    "headers": with_cells(
        "firm_id", " Firm ID", "market_cap", "MarketCap", "equity_vol", "EQUITY-VOL "
    ),
    "titles and notes": "Loan book, March\n\n" + CLEAN + "\nSource: our ledger\n",
    "padded": "Loan book,,,,,,\n,,,,,,\n" + CLEAN + ",,,,,,\nNote: in millions,,,,,,\n",
    "sep": "sep=;\n" + CLEAN.replace(",", ";"),
    **{
        a: with_cells(",1\n", f",{a}\n", ",0\n", f",{b}\n")
        for a, b in (("+1", "-1"), ("TRUE", "false"), ("Yes", "no"))
    },
    **{
        a: with_cells("2024-03-31", a, "2024-12-31", b)
        for a, b in (
            ("31/03/2024", "31/12/2024"),
            ("3/31/24", "12/31/24"),
            ("31.3.2024", "20241231"),
            ("2024 Q1", "Q4 2024"),
            ("31-Mar-2024", '"December 31, 2024"'),
            ("2024-03-31T00:00:00Z", "2024-12"),
            ("31MAR2024", "45657"),
        )
    },
    "arff": "% a\n@RELATION r\n"
    + "".join(f"@attribute '{n}' x\n" for n in ROWS[0])
    + "@data\n"
    + with_cells(CLEAN.split()[0], "% b", "Retail", "'Retail'", ",,", ",?,"),
    "json lines": "".join(
        json.dumps({k: v for k, v in r.items() if v is not None}, default=str) + "\n" for r in ROWS
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_rows_however_they_are_saved(read, name):
    assert read(SAME[name])[0] == ROWS


def test_what_is_left_out_or_guessed_is_said(read):
    assert read(CLEAN)[1] == ""
    assert "2 lines of titles or notes" in read(SAME["padded"])[1]
    assert "--encoding" in read(SAME["cp1252"])[1]
    assert "named Total" in read(CLEAN + "Total,,,9,,,\n")[1]
    assert read(CLEAN + "Acme Ltd,,,,,,\n")[0][2]["firm_id"] == "Acme Ltd"


def test_a_file_without_a_header(read):
    body = CLEAN.split("\n", 1)[1]
    assert read(body.replace(",", "\t"), names=list(ROWS[0]))[0] == ROWS
    assert read(" .5   -1.25  1\n 2.5  3  -1\n", names="a,b,default")[0][1] == {
        "a": 2.5,
        "b": 3,
        "default": 0,
    }
    with pytest.raises(obligor.InputError, match="Name its 7 columns with --names"):
        read(body)


def test_spaces_in_names_are_no_delimiter(read):
    assert read("Trade Date,Share Price,Trade Date Cash\nA b,1,2\n")[0] == [
        {"Trade Date": "A b", "Share Price": 1, "Trade Date Cash": 2}
    ]


def test_workbooks(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("Firms")
    for row in (
        ["Loan book"],
        [],
        list(ROWS[0]),
        *(list(row.values()) for row in ROWS),
        [],
        ["Source: ledger"],
    ):
        sheet.append(row)
    book.save(tmp_path / "in.xlsx")
    assert read(None, "in.xlsx")[0] == ROWS
    book.copy_worksheet(sheet)
    book.save(tmp_path / "in.xlsx")
    assert read(None, "in.xlsx", sheet="firms")[0] == read(None, "in.xlsx", sheet="3")[0] == ROWS
    with pytest.raises(obligor.InputError, match="--sheet"):
        read(None, "in.xlsx")
    sheet["XFD1048576"] = 1
    book.save(tmp_path / "in.xlsx")
    with pytest.raises(obligor.InputError, match="stray cell"):
        read(None, "in.xlsx", sheet="Firms")


def test_limits(read, tmp_path, monkeypatch):
    with pytest.raises(obligor.InputError, match="20,000 is the limit"):
        read(",".join(f"c{k}" for k in range(20_001)) + "\n")
    with pytest.raises(obligor.InputError, match="300,000 columns"):
        read(";".join(f"c{k}" for k in range(300_000)) + "\n")
    with pytest.raises(obligor.InputError, match="line of more than 4 MiB"):
        read("a,b\n" + "x" * (5 << 20))
    monkeypatch.setattr("obligor.tables.formats.text.sheet_xml.LARGEST_UNPACKED", 1000)
    with zipfile.ZipFile(tmp_path / "in.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 1001)
    with pytest.raises(obligor.InputError, match="unpacks to more than"):
        read(None, "in.xlsx")


@pytest.mark.parametrize(
    ("content", "message", "options", "first"),
    [
        ('firm_id,sales\na,"1,234"\n', "--decimal point or", {"decimal": "comma"}, 1.234),
        ("firm_id;sales\na;1.234\n", "--decimal point or", {"decimal": "comma"}, 1234),
        (
            "firm_id,sector\na,Энергия\n".encode("cp1251"),
            "--encoding",
            {"encoding": "cp1251"},
            "Энергия",
        ),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(read, content, message, options, first):
    with pytest.raises(obligor.InputError, match=message):
        read(content)
    assert list(read(content, **options)[0][0].values())[1] == first


def test_an_ambiguous_date_stays_text_until_settled(read):
    rows, notes = read("firm_id,date\na,03/04/2020\n")
    assert (rows[0]["date"], "--dates dmy or" in notes) == ("03/04/2020", True)
    assert read(None, dates="mdy")[0][0]["date"] == datetime.date(2020, 3, 4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "x,2024-12-31,Food, drink,1,1,1,0\n", "Line 4 .* 8 cells.*quotes"),
        ('a,b\n1,"x\n2,y\n3,z\n', "Line 2 .* opens a quote"),
        ('{"a": 1}\n{"a": ', "Line 2 .* JSON"),
        ("a,b\né,ü\n".encode() + b"\xff,1\n", "not all in one encoding"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(read, content, message):
    with pytest.raises(obligor.InputError, match=message):
        read(content)


def test_surprises_far_down_a_large_file(command, monkeypatch):
    monkeypatch.setattr("obligor.tables.formats.text.stream.PIECE_BYTES", 1000)
    book = pd.DataFrame(
        HULL | {"count": 1, "ref": 7, "remark": 'a\n"b", c'}, index=range(900), dtype=object
    )
    book.loc[700, "market_cap"] = "see note"
    book.loc[800, "count"] = 1.5
    book.loc[850, "ref"] = "007"
    book.to_csv("in.csv", index=False)
    summary = command("score", "in.csv", "-o", "out.parquet", "--json").json
    scored = pd.read_parquet("out.parquet")
    assert summary["statuses"] == {"ok": 899, "invalid_input": 1}
    assert "'see note' in row 701" in summary["notes"][0]
    assert (scored["count"][800], scored.ref[850], set(scored.remark)) == (
        1.5,
        "007",
        {'a\n"b", c'},
    )


def test_compustat_names(command):
    Path("in.csv").write_text("gvkey,tic,mkvalt,equity_vol,DLC,DLTT\n001690,NA,3,80%,6,8\n")
    summary = command(
        "score", "in.csv", "-o", "o.csv", "--rate", 0.05, "--percent", "equity_vol", "--json"
    ).json
    assert summary["riskiest"] == [{"row": 1, "firm_id": "001690", "pd": pytest.approx(HULL_PD)}]


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_text_cannot_run_as_a_formula(read, tmp_path, name):
    texts = ["=1+1", "+SUM(A1)", "-2+3", "@cmd", "'=x", "-5", "001690"]
    obligor.score(
        pa.table({"firm_id": texts, "=h": [-1.5] * 7} | {k: [v] * 7 for k, v in HULL.items()}),
        tmp_path / name,
    )
    if name == "out.csv":
        lines = (tmp_path / name).read_text().splitlines()
        assert [line.split(",")[:2] for line in lines[:2]] == [
            ['"firm_id"', '"\'=h"'],
            ['"\'=1+1"', "-1.5"],
        ]
        assert [line[1] for line in lines[1:]] == [*"'''''", "-", "0"]
        assert [row["firm_id"] for row in read(None, name)[0]] == texts
    else:
        sheet = openpyxl.load_workbook(tmp_path / name).active
        assert [(c.value, c.data_type) for c in sheet["A"][1:]] == [(text, "s") for text in texts]
        assert [(c.value, c.data_type) for c in sheet["B"][:2]] == [("=h", "s"), (-1.5, "n")]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_an_unknown_code_page_is_reported_with_its_line_in_the_file(tmp_path, end, pack):
    lines = ["firm_id,ead", *["Acme,1"] * 500, "Газпром,2"]
    (path := tmp_path / "in.csv").write_bytes(pack(end.join(lines).encode("cp1251")))
    with pytest.raises(obligor.InputError, match=r"see line 502\)"):
        list(TextStream(path, ReadOptions()).pieces(100))
