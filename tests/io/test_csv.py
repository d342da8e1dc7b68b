"""Writing tables."""

import numpy as np
import pandas as pd
import pyarrow as pa

from varqc.io import write_csv


def test_every_kind_of_column_is_written_as_pandas_writes_it(tmp_path):
    random, size = np.random.default_rng(0), 70_000
    numbers = random.normal(size=size) * 10.0 ** random.integers(-20, 20, size)
    numbers[:9] = 0, -0.0, 1, 1e-4, 999_999, 1e16, np.nan, np.inf, -np.inf
    words = ["a", "", None, "b,c", 'say "so"', "two\nlines", " space", "Zürich", "-1.5", "+2e3"]
    table = pd.DataFrame(
        {
            "double": numbers,
            "rounded, and named with a comma": random.normal(0, 100, size).round(1),
            "single": numbers.astype(np.float32),
            "whole": np.arange(size),
            "whole or not": pd.array(np.resize([1, None], size), "Int64"),
            "flag": numbers > 0,
            "objects": pd.Series(np.resize(np.array(words, object), size), dtype=object),
            "strings": pd.array(np.resize(np.array(words, object), size), "string"),
            "seldom repeated": [word and f"{word}{n}" for n, word in enumerate(words * 7000)],
            "often repeated": np.resize(numbers[:20], size),
            "mixed": np.resize(np.array([1, "a", 2.5, None], object), size),
            "category": pd.Categorical(np.resize(np.array(["x", None], object), size)),
            "time": pd.to_datetime(np.resize(["2020-01-01 00:00", "2020-01-01 06:30", None], size)),
            "nothing": None,
            "arrow": pd.array(np.resize(np.array(words, object), size), pd.ArrowDtype(pa.string())),
            "bytes": b"\xff,\x01",
            "big-endian": np.arange(size).astype(">i4"),
        }
    )
    for rows in (table, table[:0]):
        write_csv(rows, tmp_path / "table.csv")
        expected = rows.to_csv(index=False, lineterminator="\n")
        assert (tmp_path / "table.csv").read_bytes().split(b"\n") == expected.encode().split(b"\n")
