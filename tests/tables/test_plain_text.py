"""Our own loops for reading text either agree with Python's, or leave the text to others."""

import csv
import io
import random

import numpy as np
import pyarrow as pa
import pytest

from obligor.tables.formats.text.copying import text_columns
from obligor.tables.values.cells import cells_of
from obligor.tables.values.numbers import MANY_CELLS, plain_numbers
from obligor_kernels.text.cells import Cells
from obligor_kernels.text.decimals import short_decimals
from obligor_kernels.text.splitting import split_rows


def split(text, width, delimiter=","):
    if not (lines := split_rows(text.encode(), delimiter, width)):
        return None
    columns = (column.to_pylist() for column in text_columns(lines, range(width)))
    return [list(row) for row in zip(*columns, strict=True)]


def by_python(text, delimiter=","):
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    return [[cell or None for cell in row] for row in rows]


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize(("delimiter", "line_end"), [(",", "\n"), (";", "\r\n"), ("\t", "\n")])
def test_plain_rows_are_split(quoting, delimiter, line_end):
    chance, text = random.Random(0), io.StringIO()
    cells = [
        "".join(chance.choices('a1 ,;\té"', k=chance.choice([0, 1, 5, 150]))) for _ in range(1505)
    ]
    writer = csv.writer(text, delimiter=delimiter, lineterminator=line_end, quoting=quoting)
    writer.writerows(np.reshape(cells, (-1, 5)))
    assert split(text.getvalue(), 5, delimiter) == by_python(text.getvalue(), delimiter)


def test_spoilt_rows_are_split_rightly_or_not_at_all():
    chance, taken = random.Random(1), 0
    for _ in range(5000):
        text = list('a,"b,c",\r\n"",1,"d"\n' * chance.choice([1, 5]))
        for _ in range(chance.choice([1, 2, 3])):
            at = chance.randrange(len(text))
            text[at : at + chance.choice([0, 1])] = chance.choice(["", *'",\n\r x'])
        if rows := split(text := "".join(text), 3):
            taken += 1
            assert rows == by_python(text), repr(text)
    assert 200 < taken < 4000


def read(cells):
    bounds, content = cells_of(pa.array(cells, pa.string()))
    return short_decimals(Cells(bounds, np.r_[content, np.full(16, ord("7"), np.uint8)]))


def test_short_decimals_are_the_floats_that_python_reads():
    chance, cells = random.Random(2), ["0", "-0", "5.", ".5", "007", "9" * 15]
    for _ in range(50_001):
        digits = "".join(chance.choices("0123456789", k=chance.randint(1, 14)))
        point = chance.randint(0, len(digits))
        cells.append(f"{chance.choice(['', '-'])}{digits[:point]}.{digits[point:]}")
    assert read(cells).tobytes() == np.array(list(map(float, cells))).tobytes()


@pytest.mark.parametrize(
    "cell",
    ["-", ".", "-.", "1.2.3", "1-", "--1", "+1", "1e5", " 1", "1,5", "9" * 16, "0." + "1" * 15],
)
def test_other_cells_are_left_to_arrow(cell):
    assert read(["1"] * 40 + [cell]) is None


def test_a_long_column_keeps_its_gaps():
    [column] = text_columns(split_rows(b"a,1.5\nb,\nc,-2\n" * MANY_CELLS, ",", 2), [1])
    assert plain_numbers(column[1:]).to_pylist() == ([1.5, None, -2] * MANY_CELLS)[1:]
