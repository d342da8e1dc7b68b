"""A small background and table. Up to eight rows on this grid share one compiled program."""

import numpy as np
import pandas as pd
import xarray as xr

import varqc
from varqc.cli._main import main
from varqc.settings import Settings
from varqc.workflow._screening import screen
from varqc.workflow.read import cases_by_time, open_inputs

TIME = "2020-01-02T12:00"
SETTINGS = {"variable": "mslp", "time": TIME, "sigma_b": 2, "length": 300, "sigma_o": 1}
FLAGS = [part for k, v in SETTINGS.items() for part in (f"--{k.replace('_', '-')}", str(v))]


def plane(lat, lon):
    return 1000 + 0.5 * lat - 0.25 * lon


def background():
    lat, lon = np.arange(40.0, 49), np.arange(-5.0, 6)
    values = plane(lat[:, None], lon) + np.array([50, 0])[:, None, None]
    times = np.array(["2020-01-02T06:00", TIME], "datetime64[ns]")
    return xr.Dataset(
        {"mslp": (("time", "lat", "lon"), values, {"units": "hPa"})},
        coords={"time": times, "lat": lat, "lon": lon},
    )


def table():
    """Four good stations and a bad one, E."""
    lat, lon = np.array([42, 43.5, 45, 46.25, 44.5]), np.array([-3, 1.5, -1, 2, 0.25])
    value = plane(lat, lon) + np.array([1, 2, 1.5, 0.5, -25])
    columns = {"station": list("ABCDE"), "time": TIME, "lat": lat, "lon": lon, "mslp_hPa": value}
    return pd.DataFrame(columns)


def run(dataset=None, rows=None, **changes):
    dataset, rows = background() if dataset is None else dataset, table() if rows is None else rows
    return varqc.analyse_dataset(dataset, rows, **SETTINGS | changes)


def compared(given, rows, variable, **flags):
    """The screened rows in their order, and the warnings. Nothing is compiled."""
    with open_inputs(given, [rows], Settings(variable, flags=flags)) as inputs:
        ((case,),) = cases_by_time(inputs)
    (own,) = (variable.rows for variable in screen(case).variables.values())
    return own[np.argsort(own.number)], [*inputs.warnings, *case.warnings]


def command(*arguments):
    try:
        return main([str(argument) for argument in arguments])
    except SystemExit as stop:
        return stop.code
