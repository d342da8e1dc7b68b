"""The public interface is what public.txt pins.

A line there is a promise to users. Add lines, or options with defaults; never take one away.
``python -m tests.test_public`` prints the interface as it now is.
"""

import argparse
import dataclasses
import importlib
import inspect
from pathlib import Path

import varqc
from varqc.cli import _analyse, _check, _demo
from varqc.settings import KEYS

HERE = Path(__file__).parent
NAMES = ["", ".checks", ".diagnostics", ".radiosonde", ".reference", ".report", ".testing"]
MODULES = [importlib.import_module(f"varqc{name}") for name in NAMES]
NOT_BUILT_BY_USERS = (
    Exception,
    varqc.Result,
    varqc.Feedback,
    varqc.History,
    varqc.Status,
    varqc.Posterior,
)


def public():
    for module in MODULES:
        for name in sorted(module.__all__):
            if callable(value := getattr(module, name)):
                yield module, name, value


def parameters(function):
    def plain(one):
        default = one.default.__name__ if inspect.isfunction(one.default) else one.default
        return one.replace(annotation=one.empty, default=default)

    own = inspect.signature(function).parameters.values()
    return inspect.Signature([plain(one) for one in own if one.name != "self"])


def interface():
    for module, name, value in public():
        path = f"{module.__name__}.{name}"
        if not inspect.isclass(value):
            yield f"{path}{parameters(value)}"
            continue
        is_result = dataclasses.is_dataclass(value) and value not in (varqc.Schedule, varqc.Stage)
        hidden = is_result or issubclass(value, NOT_BUILT_BY_USERS) or value is varqc.Grid
        yield path if hidden else f"{path}{parameters(value)}"
        for member in sorted({*vars(value), *getattr(value, "__dataclass_fields__", ())}):
            if not member.startswith("_"):
                found = getattr(value, member, None)
                yield f"{path}.{member}{parameters(found) if inspect.isroutine(found) else ''}"
    for command in (_analyse, _check, _demo):
        command.add_arguments(parser := argparse.ArgumentParser(add_help=False))
        for flag in sorted(parser._option_string_actions):
            yield f"varqc {command.__name__.rpartition('_')[2]} {flag}"
    for name in sorted(KEYS):
        yield f"setting {name} = {KEYS[name].default!r}"


def test_the_interface_is_as_pinned():
    assert list(interface()) == (HERE / "public.txt").read_text(encoding="utf-8").splitlines()


def test_every_name_has_a_docstring_and_is_in_the_reference():
    page = (HERE.parent / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [
        name for _, name, value in public() if f"`{name}`" not in page or not value.__doc__
    ] == []


if __name__ == "__main__":
    print(*interface(), sep="\n")
