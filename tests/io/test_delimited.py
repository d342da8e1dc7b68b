"""The quick ways of reading plain text agree with the general ones."""

from pathlib import Path

import numpy as np
import pandas as pd

from varqc.io._delimited import _split_any, _split_regular
from varqc.io._numbers import numbers

CELLS = ["", "", " ", "1.5", " -2", "a b ", "é", "\t", "NA", "007", "\xa0", "#", "\\", "\x0c"]


def test_regular_rows_are_split_as_any_others_are():
    random, regular = np.random.default_rng(0), 0
    for _ in range(600):
        delimiter, end = random.choice([",", ";", "\t", "|"]), random.choice(["\n", "\r\n", "\r"])
        widths = random.choice([3, 3, 3, 3, 3, 3, 3, 3, 0, 2, 4], random.integers(5))
        lines = [delimiter.join(random.choice(CELLS, width)) for width in widths]
        layout = end.join(lines) + str(end) * int(random.integers(3)), str(delimiter), 3, 2
        if quick := _split_regular(*layout):
            cells, lines, faults = _split_any(*layout, Path("table.csv"))
            assert quick[0].to_numpy().tolist() == cells.to_numpy().tolist()
            assert (quick[1].tolist(), quick[2]) == (lines.tolist(), faults)
            regular += 1
    assert regular > 150


def test_plain_numbers_are_read_to_the_last_bit():
    cells = [f"{value:.17f}" for value in np.random.default_rng(0).normal(size=1000)]
    cells += ["5.", ".5", "-0", "007"]
    values, unreadable = numbers(pd.Series([*cells, ""]), ".")
    assert values[:-1].tolist() == [*map(float, cells)]
    assert np.isnan(values[-1]) and not unreadable.any()
    assert numbers(pd.Series(["1-2", "1.2.3", "-", "."]), ".")[1].tolist() == [1, 1, 0, 0]
