"""Imports point down, go through each package's ``__init__``, and form no circle."""

import ast
import graphlib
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
    ["departures", "reference", "settings"],
    ["estimation"],
    ["checks"],
    ["diagnostics"],
    ["testing"],
    ["io"],
    ["demo", "report"],
    ["workflow"],
    ["cli"],
    ["__init__", "__main__"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
REQUIRED = {"jax", "optax", "numpy", "scipy", "varqc", *sys.stdlib_module_names}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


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


def modules_imported_by(module):
    """The modules of varqc that it imports anywhere, even in a function or only for typing."""
    for parts in imports(MODULES[module]):
        if parts[0] == "varqc":
            name = ".".join(parts)
            yield name if name in MODULES else name.rpartition(".")[0]


def part_of(module):
    return module.removeprefix("varqc.").partition(".")[0]


def test_packages_use_each_other_through_their_init():
    inside = [
        (module, target)
        for module in MODULES
        for target in modules_imported_by(module)
        if target.count(".") > 1 and part_of(target) != part_of(module)
    ]
    assert inside == []


def test_imports_form_no_circle():
    graph = {module: set(modules_imported_by(module)) for module in MODULES}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


@pytest.mark.parametrize(
    ("folder", "barred"),
    [("tests", {"benchmarks"}), ("benchmarks", {"tests"}), ("cases", {"tests", "benchmarks"})],
)
def test_tests_and_benchmarks_share_only_the_cases(folder, barred):
    paths = list((Path(__file__).parents[1] / folder).rglob("*.py"))
    assert paths
    assert [path for path in paths if barred & {top for top, *_ in imports(path)}] == []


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
