"""The command line: exit statuses, messages and the demo."""

import re
import shlex
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

from tests.support.small_files import FLAGS, background, command, run, table
from varqc import InputError, _extras, demo
from varqc.cli import _cache


@pytest.fixture
def inputs(tmp_path):
    background().to_netcdf(tmp_path / "forecast.nc")
    table().to_csv(tmp_path / "reports.csv", index=False)
    return [tmp_path / "forecast.nc", tmp_path / "reports.csv"]


def test_the_command_does_what_the_call_does(inputs, tmp_path):
    arguments = [
        sys.executable,
        "-m",
        "varqc",
        "analyse",
        *inputs,
        *FLAGS,
        "--out",
        tmp_path / "out",
        "--no-report",
    ]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert "5 rows: 4 used, 1 rejected" in done.stdout
    assert not (tmp_path / "out" / "report.html").exists()
    stored = xr.load_dataset(tmp_path / "out" / "analysis.nc")
    assert stored.varqc_precision == "float64"
    xr.testing.assert_allclose(stored, run().analysis, rtol=1e-12)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--sigma-o", "0"], r"\(--sigma-o\) is 0, but must be positive"),
        (["--prior", "1.5"], r"\(--prior\) is 1.5"),
        (["--order", "high"], r"\(--order\) is 'high'"),
        (["--iterations", "1,2,3"], "two counts"),
        (["--variable", "mslp"], "mslp is given twice"),
        (["--sigma-o", "1,5"], "Cannot read '1,5' in --sigma-o"),
        (["--sigma-o", "slp=1"], "'slp'.* Did you mean mslp"),
        (["--cross-validate", "1"], "2 or more folds"),
        (["--cross-validate", "6"], "only 5 stations"),
        (["--member", "3"], "no ensemble members"),
        (["--date-order", "day"], "day-first"),
    ],
)
def test_bad_settings_exit_2_with_one_line(inputs, tmp_path, capsys, flags, message):
    assert command("analyse", *inputs, *FLAGS, *flags, "--out", tmp_path / "out") == 2
    assert re.fullmatch(f"varqc: error: .*{message}.*\n", capsys.readouterr().err)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["absent.nc", "reports.csv"], "no file .*absent.nc"),
        (["forecast.nc", "absent.csv"], "Cannot read .*absent.csv"),
        (["reports.csv", "forecast.nc"], "reports.csv as NetCDF"),
        (["cut.nc", "reports.csv"], "cut.nc as NetCDF"),
        (["forecast.nc", "feedback.csv"], "feedback.csv is an input"),
    ],
)
def test_bad_files_exit_2_and_are_named(inputs, tmp_path, capsys, names, message):
    (tmp_path / "cut.nc").write_bytes(inputs[0].read_bytes()[:2000])
    (tmp_path / "feedback.csv").write_bytes(inputs[1].read_bytes())
    assert command("analyse", *(tmp_path / name for name in names), *FLAGS, "--out", tmp_path) == 2
    assert re.search(message, capsys.readouterr().err)
    assert (tmp_path / "feedback.csv").read_bytes() == inputs[1].read_bytes()


def test_flags_settle_an_ambiguous_table_and_open_a_window(inputs, tmp_path, capsys):
    table().assign(time="02/01/2020 12:20").to_csv(inputs[1], index=False)
    arguments = ["analyse", *inputs, *FLAGS, "--out", tmp_path, "--no-report"]
    assert command(*arguments) == 2
    assert "--date-order day-first" in capsys.readouterr().err
    assert command(*arguments, "--date-order", "day-first", "--window", "0.5") == 0
    assert "5 rows: 4 used, 1 rejected" in capsys.readouterr().out
    assert command(*arguments, "--date-order", "month-first", "--window", "0.5") == 0
    assert "5 rows: 5 other_time" in capsys.readouterr().out


def test_the_decimal_mark_can_be_stated():
    rows = pd.DataFrame({"lat": ["45"], "lon": ["0"], "mslp": ["1,023"]})
    assert run(rows=rows, decimal="point").feedback.observed.item() == 1023


def test_a_failed_minimisation_exits_1(inputs, tmp_path, capsys):
    assert (
        command("analyse", *inputs, *FLAGS, "--sigma-o", "1e-200", "--out", tmp_path / "out") == 1
    )
    assert "non-finite" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_missing_extra_is_one_line(inputs, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(_extras, "_FILES", ("a_package_that_is_absent",))
    assert command("analyse", *inputs, *FLAGS, "--out", tmp_path) == 2
    assert re.fullmatch(r".*pip install .*\[files\].*\n", capsys.readouterr().err)


def test_a_cache_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert _cache.private_folder() == tmp_path / "varqc"
    (tmp_path / "varqc").chmod(0o777)
    assert _cache.private_folder() is None


@pytest.mark.slow
def test_the_demo_scores_itself_and_prints_the_command_that_repeats_it(tmp_path, capsys):
    folder = tmp_path / "the demo"
    assert command("demo", "--out", folder) == 0
    printed, warned = capsys.readouterr()
    assert not warned  # its gross errors are no storm
    no_qc, varqc = (re.search(f"{name} +(.*)", printed)[1].split() for name in ("no QC", "VarQC"))
    assert float(varqc[0]) < 0.6 * float(no_qc[0])
    assert (folder / "demo.png").read_bytes().startswith(b"\x89PNG")

    first = xr.load_dataset(folder / "analysis.nc")
    assert command(*shlex.split(printed.splitlines()[-1])[1:-1], tmp_path, "--no-report") == 0
    again = xr.load_dataset(tmp_path / "analysis.nc")
    xr.testing.assert_allclose(again, first, atol=1e-3, rtol=0)
    error = again.gh - xr.load_dataset(folder / "background.nc").gh_truth
    assert float(varqc[0]) == pytest.approx(float((error**2).mean() ** 0.5), abs=0.005)
    feedback = pd.read_csv(tmp_path / "feedback.csv")
    bad, rejected = feedback.corrupted, feedback.status == "rejected"
    counts = [(bad & rejected).sum(), (bad & ~rejected).sum(), (~bad & rejected).sum()]
    assert list(map(int, varqc[1:])) == counts
    assert counts[0] > 5 * (counts[1] + counts[2])

    background().to_netcdf(tmp_path / "background.nc")
    assert command("demo", "--out", tmp_path) == 2
    assert "would replace" in capsys.readouterr().err


def test_the_demo_leaves_the_outputs_of_a_check_alone(tmp_path):
    (tmp_path / "feedback.csv").write_text("mine")
    with pytest.raises(InputError, match=r"would replace .*feedback\.csv"):
        demo.save(demo.generate(), {}, tmp_path)
