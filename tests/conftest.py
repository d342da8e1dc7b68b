import os
from pathlib import Path

import jax
import pytest

jax.config.update("jax_enable_x64", True)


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
