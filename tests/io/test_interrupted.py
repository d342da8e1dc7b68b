"""A run that is killed, or meets a full disk, leaves the earlier outputs whole."""

import pickle
import signal
import subprocess
import sys

import pytest

from tests.support.small_files import run

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

CHILD = """
import os, pickle, resource, signal, sys
import pandas as pd
import varqc.io  # as in any run; one of its libraries writes a file when it is imported
import varqc

result, folder = pickle.load(sys.stdin.buffer), sys.argv[1]
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
for size in (0, 500, 5000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, unlimited[1]))
    try:
        result.write(folder)
    except varqc.InputError as error:
        print(error, "|", len(os.listdir(folder)), flush=True)
resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)

def half_written(table, path, **_):
    path.write_text("station,ti")
    os.kill(os.getpid(), signal.SIGKILL)

pd.DataFrame.to_csv = half_written
result.write(folder)
"""


@pytest.mark.slow
def test_a_full_disk_and_then_a_kill(tmp_path):
    def outputs():
        return {path.name: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()}

    run().write(tmp_path)
    before, later = outputs(), run(sigma_b=1)
    child = subprocess.run(
        [sys.executable, "-c", CHILD, tmp_path], input=pickle.dumps(later), capture_output=True
    )
    assert child.returncode == -signal.SIGKILL, child.stderr.decode()
    refusals = child.stdout.decode().splitlines()
    assert len(refusals) == 3
    assert all(line.endswith(f"choose another folder. | {len(before)}") for line in refusals)
    assert outputs() == before

    assert len(list(tmp_path.glob(".varqc-*"))) == 1
    later.write(tmp_path)
    assert outputs()["feedback.csv"] != before["feedback.csv"]
    assert {path.name for path in tmp_path.iterdir()} == set(before)
