"""Every example in the README and the docs runs, and prints what the page says it prints.

A page's ``python`` blocks share one namespace. A ``text`` block straight after one is its output.
Lines of ``sh`` blocks that start with ``varqc`` run too. All start beside the demo's input files.
"""

import re
import shlex
from pathlib import Path

import matplotlib
import pytest

from varqc.cli._main import main
from varqc.demo import generate, save_inputs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```$)?", re.S | re.M)


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def demo_inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    save_inputs(generate(), folder)
    return folder


WITH_EXAMPLES = [
    pytest.param(page, id=page.name, marks=[] if page == PAGES[0] else [pytest.mark.slow])
    for page in PAGES
    if BLOCK.search(text(page))
]


@pytest.mark.parametrize("page", WITH_EXAMPLES)
def test_examples(page, demo_inputs, tmp_path, monkeypatch, capsys):
    matplotlib.use("Agg")
    (tmp_path / "varqc-demo").symlink_to(demo_inputs)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, code, printed in BLOCK.findall(text(page)):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        else:
            for line in code.replace("\\\n", "").splitlines():
                if line.startswith("varqc "):
                    assert main(shlex.split(line)[1:]) == 0, capsys.readouterr().err
        output = capsys.readouterr().out
        if printed:
            assert output == printed


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", text(page), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target).lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text(PAGES[0])] == []


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^pytest.*", text(PAGES[0]), re.M)
    assert command in text(ROOT / ".ci" / "run").splitlines()
