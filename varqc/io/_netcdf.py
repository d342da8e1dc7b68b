"""Opening a whole NetCDF file or Zarr store, and decoding what can be decoded of its times."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from varqc._errors import InputError
from varqc._memory import require_memory
from varqc.io._formats import damaged
from varqc.io._times import times
from varqc.io._validity import default_fills

_UNTIMED: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
_TIME_NAMES = ("time", "times", "valid_time", "date", "datetime")


def open_netcdf(path: Path) -> xr.Dataset:
    """The root group, whose values are read when they are needed."""
    with _reading(path):
        return xr.open_dataset(path, engine="netcdf4", **_UNTIMED)


def open_zarr(path: Path) -> xr.Dataset:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # such as that its metadata are not consolidated
            return xr.open_dataset(path, engine="zarr", **_UNTIMED)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"Cannot read {path} as Zarr ({error}). It must be a whole group, whose arrays name "
            "their dimensions as xarray's do."
        ) from None


def load_groups(path: Path) -> dict[str, xr.Dataset]:
    """The root, under the name "", and each group in it."""
    with _reading(path):
        require_memory(3.0 * path.stat().st_size, f"Reading {path}", "Keep fewer times.")
        content = path.read_bytes()
        if content.startswith(b"CDF"):
            return {"": xr.load_dataset(path, engine="netcdf4", **_UNTIMED)}
        # From memory, since HDF5 can crash on the strings of a file that the caller has open too.
        with netCDF4.Dataset("observations", memory=content) as file:
            return {
                name: xr.open_dataset(xr.backends.NetCDF4DataStore(group), **_UNTIMED).load()
                for name, group in {"": file, **file.groups}.items()
            }


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        _require_whole(path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)  # such as two fill values
            yield
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise damaged(path, "NetCDF", error) from None


def decoded(dataset: xr.Dataset) -> xr.Dataset:
    """With values unpacked and times read. A time that cannot be read spoils no other."""
    packing = {"scale_factor", "add_offset", "_FillValue", "missing_value"}
    if any(not packing.isdisjoint(v.attrs) for v in dataset.variables.values()):
        dataset = xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)
    clocks = {str(key): _as_times(str(key), v) for key, v in dataset.variables.items()}
    read = {key: clock for key, clock in clocks.items() if clock is not None}
    named = {key for key in read if key in dataset.coords or key.casefold() in _TIME_NAMES}
    return dataset.assign(read).set_coords(named)


def _as_times(name: str, variable: xr.Variable) -> xr.Variable | None:
    units = str(variable.attrs.get("units", "")).strip()
    rest = {key: a for key, a in variable.attrs.items() if key not in ("units", "calendar")}
    if variable.dtype.kind in "Mm":
        return None
    try:
        if months := re.fullmatch(r"(?i)months? since (\d{4})-(\d\d?)-0?1\b[ T0:.Z]*", units):
            if (variable.values % 1).any():  # a part of a month has no agreed length
                return None
            start = np.datetime64(f"{months[1]}-{int(months[2]):02}")
            return xr.Variable(variable.dims, (start + variable.values.astype(int)).astype("M8[s]"))
        if re.search(r"(?i) since ", units):
            unwritten = default_fills(variable.values, variable.encoding | variable.attrs)
            variable = variable.where(~unwritten) if unwritten.any() else variable.copy(deep=False)
            variable.attrs["units"] = re.sub(r"(?i)^.* since ", lambda m: m[0].lower(), units)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about calendars that need cftime
                return xr.coders.CFDatetimeCoder().decode(variable, name).load()
        if units == "day as %Y%m%d.%f":
            day, part = np.divmod(variable.values.ravel().astype(float), 1)
            values = pd.to_datetime(day.astype(int).astype(str), format="%Y%m%d")
            values = (values + pd.to_timedelta(part, "D")).round("min").to_numpy()
            return xr.Variable(variable.dims, values.reshape(variable.shape), rest)
        if name.casefold() in _TIME_NAMES and variable.ndim <= 1:
            values = times(np.char.replace(variable.values.astype(str).ravel(), "_", " "), name)
            if not np.isnat(values).any():
                return xr.Variable(variable.dims, values.reshape(variable.shape), rest)
    except (ValueError, OverflowError, TypeError):
        pass
    return None


def _require_whole(path: Path) -> None:
    """The netCDF library reads zeros beyond the end of a classic file, and says nothing."""
    with path.open("rb") as file:
        version = file.read(4)
        if version in (b"CDF\x01", b"CDF\x02"):
            from scipy.io import netcdf_file

            file.seek(0)
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    netcdf_file(file, mmap=True).close()
            except (ValueError, TypeError, IndexError, KeyError):
                raise ValueError("it is shorter than its header says") from None
    if version == b"CDF\x05":
        with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as raw:
            if raw.nbytes > path.stat().st_size:
                raise ValueError("it is shorter than its header says")
