"""Where the rows, the header and the labels of a text file are."""

import csv
import io
import random
from pathlib import Path

import pytest

from obligor import InputError
from obligor.columns.options import ReadOptions
from obligor.tables.formats.text import row_ends, stream
from obligor.tables.opening import open_source


@pytest.fixture
def read(tmp_path):
    def rows_and_notes(content, **options):
        (tmp_path / "in.csv").write_bytes(content.encode())
        source = open_source(tmp_path / "in.csv", ReadOptions(**options))
        return source.whole().frame.to_pylist(), " ".join(source.notes)

    return rows_and_notes


def random_cell(draw, delimiter):
    words = ["ab", "é", " ", '"', '""', delimiter, "\n", "\r\n", "\r"]
    if draw.random() < 0.3:
        return draw.choice(['5" disk', 'a""', 'a "b" c"', "plain"])
    text = "".join(draw.choices(words, k=draw.randrange(5)))
    return " " * (draw.random() < 0.1) + '"' + text.replace('"', '""') + '"'


@pytest.mark.parametrize("seed", range(40))
def test_cells_are_those_of_the_csv_module_wherever_pieces_end(read, monkeypatch, seed):
    draw = random.Random(seed)
    delimiter, end = draw.choice(",;\t|"), draw.choice(["\n", "\r\n", "\r"])
    rows = [["left", "firm_id", "sales", "right"]] + [
        [random_cell(draw, delimiter), f"F{k}", str(k), random_cell(draw, delimiter)]
        for k in range(25)
    ]
    text = end.join(map(delimiter.join, rows)) + draw.choice([end, ""])
    parsed = csv.DictReader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
    )
    expected = [(row["left"].strip(), row["firm_id"], row["right"].strip()) for row in parsed]
    for size in (draw.randrange(8, 40), draw.randrange(40, 200), 1 << 20):
        monkeypatch.setattr(stream, "PIECE_BYTES", size)
        found = [(row["left"] or "", row["firm_id"], row["right"] or "") for row in read(text)[0]]
        assert found == expected


def test_the_last_row_of_any_text_ends_where_the_csv_module_says(monkeypatch):
    monkeypatch.setattr(row_ends, "WINDOW_BYTES", 4)
    draw = random.Random(0)
    for _ in range(3000):
        text = "".join(draw.choices('a,"" \n', k=draw.randrange(30)))
        lines = f"{text}a".splitlines(keepends=True)
        reader = csv.reader(lines, skipinitialspace=True)
        ends = [0, *(reader.line_num for _ in reader)]
        assert row_ends.last_row_end(text.encode(), ",") == len("".join(lines[: ends[-2]])), text


@pytest.mark.parametrize(
    "address", ["Unit 4, Block B, 12 High St,\nLeeds, UK", "Unit 4\nHigh St, Leeds, UK"]
)
def test_an_address_of_two_lines_is_one_cell(read, address):
    rows, _ = read(f'firm_id,sales,address\nA,1,x\nB,2,"{address}"\nC,3,y\n')
    assert [row["address"] for row in rows] == ["x", address, "y"]


@pytest.mark.parametrize("size", [16, 1 << 20])
@pytest.mark.parametrize(
    "body",
    ['A,1,"x\nB,2,y\n', 'A,1,"x\nB,2,y\nC,3,"z"\n', 'A,1,"x\nB,2,5"\n', 'A,1,"\nB,2,"\n', 'A,1,"x'],
)
def test_a_stray_quote_is_refused(read, monkeypatch, body, size):
    monkeypatch.setattr(stream, "PIECE_BYTES", size)
    with pytest.raises(InputError, match=r"Line 2 .* opens a quote"):
        read("firm_id,sales,memo\n" + body)


def test_a_stray_quote_in_a_long_file_is_not_called_a_long_line(read, monkeypatch):
    monkeypatch.setattr(stream, "LONGEST_LINE", 100)
    with pytest.raises(InputError, match=r"opens a quote .*A,1"):
        read('firm_id,sales,memo\nA,1,"x\n' + "B,2,y\n" * 50)


@pytest.mark.parametrize("at", [0, 3, 7])
@pytest.mark.parametrize(
    ("header", "usual", "odd"),
    [
        ("firm_id,ead,country,term,collateral", "F,100,DE,ST,None", "F,100,AT,LT,Cash"),
        ("Kunde,Betrag,a,b,c", "F,100,DE,ST,None", "F,100,Sector,Borrower,Cash"),
        ("firm_id,country,term,collateral", "F,DE,ST,None", "F,AT,LT,Cash"),
        ("firm_id;ead;tags", "F;100;none", "F;100;x,AT,LT,Cash"),
    ],
)
def test_a_row_of_data_is_not_the_header(read, header, usual, odd, at):
    rows, notes = read("\n".join([header, *[usual] * at, odd, *[usual] * (7 - at), ""]))
    assert (len(rows), list(rows[0]), notes) == (8, header.replace(";", ",").split(","), "")


def test_a_header_is_still_found_below_wide_titles(read):
    rows, _ = read("Report,Loan book,March\nRun,12,final\ngvkey,at,lt\n1,5,3\n")
    assert rows == [{"gvkey": "1", "at": 5, "lt": 3}]


def test_a_file_cut_inside_a_first_cell_is_refused(read):
    whole = "name,sales\nAcme Works Ltd,5\n"
    for cut in ("Acme Wo", "Acme", '"Acme Wo'):
        with pytest.raises(InputError, match=r"Line 3 .* cut off"):
            read(whole + cut)
    for note in ("Source: ledger", "Figures unaudited\n", "\nFigures unaudited"):
        rows, notes = read(whole + note)
        assert (len(rows), "1 line of titles or notes" in notes) == (1, True)


HEADER, BODY = "firm_id,sector,market_cap,equity_vol\n", "F1,Retail,500,0.4\nF2,Energy,60,0.3\n"


@pytest.mark.parametrize(
    "labels",
    [
        "Name,Industry,Market value of equity,Volatility of the share price",
        "Company name,Branche,Boersenwert,Schwankung",
        "IQ_COMPANY_ID,IQ_SECTOR,IQ_MCAP,IQ_SIGMA_1YR",
        "string,string,decimal,float64",
        "-,-,-,-",
        ",,---,—",
        'Who?,What?,Market value?,How risky?\n"{""Id"":1}","{""Id"":2}","{""Id"":3}","{""Id"":4}"',
        HEADER.strip(),
    ],
)
def test_rows_of_labels_are_left_out_with_a_note(read, labels):
    rows, notes = read(f"{HEADER}{labels}\n{BODY}")
    assert rows == read(HEADER + BODY)[0]
    assert notes.count("Left out a row of labels") == len(labels.splitlines())


def test_compustat_labels(read):
    labels = "Global Company Key,Data Year,Year,Assets - Total,Liabilities - Total (INR lakh)"
    rows, _ = read(f"gvkey,fyear,x,at,lt\n{labels}\n001690,2020,1,5,3\n")
    assert rows == [{"gvkey": "001690", "fyear": 2020, "x": 1, "at": 5, "lt (INR lakh)": 3}]


@pytest.mark.parametrize(
    "firm",
    [
        "Acme,Retail,n/a,n/a",
        "Acme,,,",
        "M,Mining,-,-",
        "Acme,Mining,sold,merged",
        "Firm A,Mining,delisted,suspended",
        "Global Company,Mining,delisted,delisted",
        "Acme,Mining,no market cap,no volatility",
        "Acme,Retail,market closed,halted",
        "Acme,Mining,#REF!,#VALUE!",
    ],
)
def test_a_firm_with_only_words_stays(read, firm):
    rows, _ = read(f"{HEADER}{firm}\n{BODY}")
    assert [row["firm_id"] for row in rows] == [firm.split(",")[0], "F1", "F2"]


@pytest.mark.parametrize(
    "under",
    [
        'Firm,Market value (EUR bn),"Volatility, in %",Default point in EUR m',
        "Firm,Market value,Volatility,Debt due this year\n-,EUR bn,%,EUR m",
        ",EUR bn,%,EUR m\ntext,float,float,float",
    ],
)
def test_units_under_the_header_reach_the_pd(command, under):
    header = "firm_id,market_cap,equity_vol,default_point"
    Path("a.csv").write_text(f"{header}\n{under}\nA,3,80,10000\n")
    Path("b.csv").write_text(f"{header}\nA,3,0.8,10\n")
    found, right = (
        command("score", name, "-o", "o.csv", "--rate", 0.05, "--json").json["riskiest"]
        for name in ("a.csv", "b.csv")
    )
    assert found == [right[0] | {"pd": pytest.approx(right[0]["pd"])}]


@pytest.mark.parametrize(
    ("text", "saved_in", "given", "used"),
    [
        ("a,b\n", "ascii", None, None),
        ("a,b\n", "ascii", "cp1250", None),
        ("a,b\n", "utf-16", None, "utf-16"),
        ("a,b\n", "utf-16-le", None, "utf-16-le"),
        ("a,é\n", "utf-8", None, "utf-8"),
        ("a,é\n", "cp1252", None, "cp1252"),
        ("a,ł\n", "cp1250", "cp1250", "cp1250"),
    ],
)
def test_a_stream_tells_the_encoding_that_it_used(tmp_path, text, saved_in, given, used):
    (tmp_path / "in.csv").write_bytes(text.encode(saved_in))
    source = stream.TextStream(tmp_path / "in.csv", ReadOptions(encoding=given))
    assert (b"".join(source.pieces()).decode(), source.encoding) == (text, used)
