"""Imports point down, and the engine needs no extras."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import varqc

PACKAGE = Path(varqc.__file__).parent
LAYERS = [
    ["grids", "radiosonde"],
    ["covariance", "operators", "penalties"],
    ["cost"],
    ["minimise"],
    ["analysis"],
    ["reference"],
    ["checks"],
    ["diagnostics"],
    ["testing"],
    ["io", "report"],
    ["workflow"],
    ["cli"],
    ["__init__", "__main__"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
REQUIRED = {"jax", "optax", "numpy", "scipy", "varqc", *sys.stdlib_module_names}


def height(part):
    """The private helpers at the top of the package lie under everything."""
    return -1 if part.startswith("_") and part not in HEIGHT else HEIGHT[part]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize(
    "part",
    sorted(
        p.name for p in PACKAGE.glob("[!.]*") if p.suffix == ".py" or (p / "__init__.py").exists()
    ),
)
def test_imports_point_down(part):
    own = part.removesuffix(".py")
    for path in [PACKAGE / part] if part != own else (PACKAGE / part).rglob("*.py"):
        for top, *rest in imports(path):
            if height(own) < HEIGHT["io"]:
                assert top in REQUIRED, path
            if top == "varqc" and rest[0] != own:
                assert height(rest[0]) < max(height(own), 0), (path, rest)


def test_importing_varqc_loads_no_extra_and_changes_no_setting():
    script = """
import sys, jax
before = dict(jax.config.values)
import varqc, varqc.cli._main
assert dict(jax.config.values) == before
extras = {"xarray", "pandas", "netCDF4", "pyproj", "cf_units", "matplotlib", "tqdm"}
assert not extras & set(sys.modules), extras & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
