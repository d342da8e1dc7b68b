"""The optional dependencies."""

import importlib.util
import json
import shlex
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from varqc._errors import InputError

_FILES = ("xarray", "pandas", "netCDF4", "pyproj", "cf_units", "matplotlib", "tqdm")
_FORMATS = {
    "GRIB": ("wmo", ("eccodes", "cfgrib")),
    "BUFR": ("wmo", ("eccodes",)),
    "xlsx": ("files", ("openpyxl",)),
    "Zarr": ("zarr", ("zarr",)),
    "Parquet": ("files", ("pyarrow",)),
}


def install_command(extra: str) -> str:
    """The command that adds an extra, from the clone, git URL or wheel that varqc came from."""
    from urllib.request import url2pathname  # slow to import, and needed only for this advice

    origin = _origin()
    url, arguments = origin.get("url", ""), [f"varqc[{extra}]"]
    if vcs := origin.get("vcs_info"):
        url = url.replace("file:///", "file://localhost/")  # older pips insist on a host here
        arguments = [f"varqc[{extra}] @ {vcs['vcs']}+{url}@{vcs['commit_id']}"]
    elif url.startswith("file:"):
        # If the source has gone, the bare name still serves: pip finds it already installed.
        if (path := Path(url2pathname(urlsplit(url).path))).exists():
            arguments = [f"{path}[{extra}]"]
            if origin.get("dir_info", {}).get("editable"):
                arguments.insert(0, "-e")
    elif url:
        arguments = [f"varqc[{extra}] @ {url}"]
    return shlex.join(["pip", "install", *arguments])


def _origin() -> dict[str, Any]:
    """The installer's record of where varqc came from (PEP 610), which may be empty."""
    from importlib import metadata

    try:
        return json.loads(metadata.distribution("varqc").read_text("direct_url.json") or "{}")
    except (metadata.PackageNotFoundError, ValueError):
        return {}


def missing_for_files() -> list[str]:
    return [name for name in _FILES if importlib.util.find_spec(name) is None]


def require_format(kind: str, path: object) -> None:
    extra, modules = _FORMATS.get(kind, ("", ()))
    for name in modules:
        if importlib.util.find_spec(name) is None:
            raise InputError(f"{path} is {kind}, which needs {name}: {install_command(extra)}")


def require_files() -> None:
    if missing := missing_for_files():
        raise InputError(f"Files and labelled data need {missing[0]}: {install_command('files')}")


def extra(name: str) -> Any:
    """A module of the ``files`` extra, for a layer that must not need it until it is asked to."""
    if importlib.util.find_spec(name) is None:
        raise InputError(f"This needs {name}: {install_command('files')}")
    return importlib.import_module(name)
