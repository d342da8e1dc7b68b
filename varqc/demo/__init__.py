"""A generated case with a known truth. Only saving it needs the ``files`` extra."""

from pathlib import Path

from varqc.demo._twin import SETTINGS, Analysis, Twin, analyse, generate

__all__ = ["SETTINGS", "Analysis", "Twin", "analyse", "generate", "save", "save_inputs"]


def save(twin: Twin, analyses: dict[str, Analysis], folder: Path) -> list[Path]:
    """Write the background, the tables and a picture, and return their paths in that order."""
    from varqc.demo._files import write

    return write(twin, analyses, folder)


def save_inputs(twin: Twin, folder: Path) -> None:
    """Write the background and the tables alone, which takes no analysis."""
    from varqc.demo._files import input_writers

    for name, write in input_writers(twin).items():
        write(folder / name)
