"""What the command loads, and what it keeps between runs."""

import os
import subprocess
import sys

import pytest

from varqc import _names
from varqc.cli import _cache
from varqc.covariance import KERNELS
from varqc.penalties import METHODS


def python(script, *arguments, **environment):
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


@pytest.mark.parametrize(
    ("arguments", "status"),
    [("--help", 0), ("--version", 0), ("analyse --help", 0), ("check a.csv", 2), ("anlyse", 2)],
)
def test_help_and_usage_errors_load_no_jax(arguments, status):
    script = """
import sys
from varqc.cli import main
try:
    main()
finally:
    print("jax" in sys.modules)
"""
    done = python(script, *arguments.split())
    assert (done.returncode, done.stdout.split()[-1]) == (status, "False")


def test_the_command_does_not_let_xarray_import_libraries_that_it_only_asks_about(tmp_path):
    for name in ("dask", "pint"):
        (tmp_path / f"{name}.py").write_text(f"print('{name}')\nraise ImportError")
    script = """
import sys
from varqc.cli import _main

def main():
    import numpy as np, xarray as xr
    print(xr.Dataset(coords={"x": np.arange(3)}).isel(x=np.array(1)).x.item())

_main.main = main
getattr(_main, sys.argv[1])()
"""
    path = os.pathsep.join([str(tmp_path), *sys.path])
    assert "dask" in python(script, "main", PYTHONPATH=path).stdout
    assert python(script, "command", PYTHONPATH=path).stdout == "1\n"


def test_the_help_names_every_kernel_and_method():
    assert (tuple(KERNELS), tuple(METHODS)) == (_names.KERNEL_NAMES, _names.METHOD_NAMES)


def test_pruning_keeps_the_latest_entries_and_all_that_is_not_an_entry(tmp_path):
    for age, name in enumerate(["a-cache", "b-cache", "c-cache", "notes.txt"]):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    os.utime(tmp_path / "c-cache", (2000, 900))
    _cache.prune(tmp_path, 250)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a-cache", "c-cache", "notes.txt"]


def test_a_damaged_entry_is_replaced_in_silence(tmp_path):
    script = """
import pathlib, sys, jax
from varqc.cli import _demo, main

def run(out):
    double = jax.jit(lambda x: 2 * x)
    double(1.0)
    (entry,) = pathlib.Path(sys.argv[1], "varqc").iterdir()
    entry.write_bytes(entry.read_bytes()[:50])
    jax.clear_caches()
    print(double(2.0), entry.stat().st_size > 50)

_demo.run = run
main(["demo"])
"""
    done = python(script, str(tmp_path), XDG_CACHE_HOME=str(tmp_path))
    assert (done.stdout, done.stderr) == ("4.0 True\n", "")
