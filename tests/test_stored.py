"""What an earlier release stored still opens, and still means the same.

Each numbered folder of ``stored`` is one version: generated inputs, a settings file and the outputs
of ``varqc analyse background.nc stations.csv --config settings.toml``. The station history has
versions of its own, in the folders named after it. Never regenerate any of them.
"""

import json
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import varqc
from tests.support.small_files import command
from varqc.io._history import HISTORY_FORMAT
from varqc.io._outputs import FORMAT
from varqc.report import html

STORED = Path(__file__).parent / "stored"
each_version = pytest.mark.parametrize("folder", [STORED / str(n) for n in range(1, FORMAT + 1)])


def outputs(folder):
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    return xr.load_dataset(folder / "analysis.nc"), pd.read_csv(folder / "feedback.csv"), summary


def keys(tree, path=()):
    for key, value in tree.items():
        yield (*path, key)
        if isinstance(value, dict):
            yield from keys(value, (*path, key))


@each_version
@pytest.mark.parametrize("settings", ["settings.toml", "summary.json"])
def test_the_stored_settings_give_all_that_was_stored(folder, settings, tmp_path, monkeypatch):
    monkeypatch.chdir(folder)
    inputs = "background.nc", "stations.csv", "--config", settings
    assert command("analyse", *inputs, "--out", tmp_path, "--no-report") == 0
    (analysis, feedback, summary), (stored, rows, facts) = outputs(tmp_path), outputs(folder)
    assert stored.varqc_format == facts["varqc_format"] == int(folder.name)
    xr.testing.assert_allclose(analysis[list(stored)], stored, rtol=0, atol=0.01)
    assert set(stored.attrs) <= set(analysis.attrs)
    pd.testing.assert_frame_equal(feedback[rows.columns], rows, rtol=0, atol=0.01)
    assert set(keys(facts)) <= set(keys(summary))


@each_version
def test_stored_outputs_can_be_read_as_inputs_and_drawn(folder):
    errors = {"sigma_b": 2, "sigma_o": 1, "length": 300}
    checked = varqc.check_dataset(
        folder / "analysis.nc",
        folder / "feedback.csv",
        method="background",
        variable="mslp=observed",
        **errors,
    )
    assert list(checked.feedback.station[checked.feedback.status == "rejected"]) == ["E"]
    assert "<td>E</td>" in html(*outputs(folder)).replace(' class="text"', "")


@pytest.mark.parametrize("version", range(1, HISTORY_FORMAT + 1))
def test_a_stored_station_history_is_taken_up(version):
    """In the eight times that it has seen, station 007 read 4 too high and =E was always wrong."""
    path = STORED / f"station-history-{version}" / "station_history.csv"
    stored = pd.read_csv(path, dtype={"station": str})
    stored = stored.set_index(stored.station.str.lstrip("'").replace("7", "007"))
    reports = stored[["lat", "lon"]].assign(x=stored.bias, time="2020-01-03T00:00").reset_index()
    checked = varqc.check_dataset(
        None,
        reports,
        method="leave-one-out",
        variable="x",
        station_history=path,
        sigma_b=2,
        sigma_o=1,
        length=200,
    )
    given = checked.feedback.set_index("station").loc[stored.index]
    assert given.bias["007"] > 3 and given.prior["=E"] > 0.5
    pd.testing.assert_frame_equal(given[["bias", "prior"]], stored[["bias", "prior"]], atol=0.01)
    assert list(checked.station_history.reports) == [9] * len(stored)
