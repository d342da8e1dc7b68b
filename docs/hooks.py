"""The pages that MkDocs adds to the site: the README, the changelog, the notebooks and the API."""

import importlib
import json
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
MODULES = ["", ".checks", ".diagnostics", ".radiosonde", ".reference", ".report", ".testing"]


def notebook_page(path: Path) -> str:
    """A notebook as Markdown, with the text and the pictures that it has stored."""
    parts = []
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        for output in cell.get("outputs", []):
            data = output.get("data", {"text/plain": output.get("text", "")})
            if picture := "".join(data.get("image/png", "")).strip():
                parts.append(f"![The cell's plot](data:image/png;base64,{picture})")
            else:
                parts.append(f"```text\n{''.join(data['text/plain']).rstrip()}\n```")
    return "\n\n".join(parts).replace("](../docs/", "](../")


def api_page(name: str) -> str:
    """An entry for each public class and function of a module, which mkdocstrings fills in."""
    module = importlib.import_module(name)
    members = [member for member in module.__all__ if callable(getattr(module, member))]
    return "\n\n".join([f"# {name}", *(f"::: {name}.{member}" for member in members)])


def generated_pages() -> dict[str, str]:
    """The text of each page that is not in docs/, by its path in the site."""
    pages = {}
    for page, source in {"index.md": "README.md", "changelog.md": "CHANGELOG.md"}.items():
        pages[page] = (ROOT / source).read_text(encoding="utf-8").replace("](docs/", "](")
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        pages[f"notebooks/{path.stem}.md"] = notebook_page(path)
    for module in MODULES:
        pages[f"api/varqc{module}.md"] = api_page(f"varqc{module}")
    return pages


def on_files(files, config):
    """Add the generated pages, and list them where the navigation names their folder."""
    pages = generated_pages()
    for path, text in pages.items():
        files.append(File.generated(config, path, content=text))
    for section in config.nav:
        for title, entry in section.items():
            if isinstance(entry, str) and entry.endswith("/"):
                section[title] = [path for path in pages if path.startswith(entry)]
    return files


def on_page_markdown(markdown, **_):
    """Point links that suit a code host at the site's own pages."""
    markdown = re.sub(r"\]\((?:\.\./)?(notebooks/[\w-]+)\.ipynb\)", r"](\1.md)", markdown)
    markdown = markdown.replace("](../README.md", "](index.md")
    return re.sub(r"\]\((?:\.\./)?CHANGELOG\.md", "](changelog.md", markdown)
