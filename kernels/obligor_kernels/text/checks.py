"""A small job for each loop over text."""

import numpy as np

from obligor_kernels.text.decimals import short_decimals
from obligor_kernels.text.hashing import text_hashes
from obligor_kernels.text.rows import FLOAT, QUOTED, Column, delimited_rows
from obligor_kernels.text.splitting import split_rows


def run_every_loop() -> None:
    cells = split_rows(b"A,1.5\nB,2\n", ",", 2)
    assert cells
    names, amounts = cells
    text_hashes(names)
    present = np.ones(2, bool)
    columns = Column(QUOTED, names, present), Column(FLOAT, short_decimals(amounts), present)
    delimited_rows(columns, ",")
