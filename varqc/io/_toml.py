"""A TOML file as people save it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from varqc._errors import InputError
from varqc.io._text import read_text


def read_toml(path: Path) -> tuple[dict[str, Any], list[str]]:
    """Its contents, and any warnings."""
    text, warnings = read_text(path, "TOML")
    lines = re.split(r"\r\n?|\n", text.replace("\xa0", " "))  # as pasted from a web page
    try:
        return tomllib.loads("\n".join(lines)), warnings
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = lines[int(number[1]) - 1] if number else text.strip().splitlines()[-1]
        raise InputError(
            f"{path} is not valid TOML: {error}: {line.strip()!r:.100}. Give each key once, put "
            "text and times in straight quotes (single ones round a backslash), and write numbers "
            "as 0.5, with no units."
        ) from None
