import gc
import os
from pathlib import Path

# The tests run in as many processes as there are cores, so more threads would only wait in turn.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax
import pytest

jax.config.update("jax_enable_x64", True)
gc.set_threshold(100_000)  # tracing makes so many objects that looking for cycles slows the tests

# Most of the tests' time would go on optimising machine code that runs once. To test that code
# instead, run `XLA_FLAGS= pytest`. The quick benchmarks always check its answers.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false "
    "--xla_cpu_parallel_codegen_split_count=1",
)


@pytest.fixture(scope="module", autouse=True)
def _room_to_compile():
    """Each compiled program takes memory maps, and Linux stops a process that has 65,530."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def data():
    """The folder of real data. Without it tests skip, unless VARQC_DATA promised it."""
    named = os.environ.get("VARQC_DATA")
    folder = Path(named or Path(__file__).parents[2] / "shared" / "data")
    if not (folder / "bob1991").is_dir():
        if named:
            pytest.fail(f"VARQC_DATA is {named}, but there is no bob1991 folder in it.")
        pytest.skip("Real data not found. Set VARQC_DATA to the folder that holds bob1991.")
    return folder


@pytest.fixture(scope="session", autouse=True)
def _cache_of_its_own(tmp_path_factory):
    """The command line keeps compiled programs. Tests must not use the user's, or add to them."""
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))
