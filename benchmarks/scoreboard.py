"""How good the analysis is with no settings, beside no QC, plain VarQC, and titanlib with gridpp.

Name any of twins, bob, europe and radolan to run only those. It needs the extra ``benchmarks``,
and the real data in the folder that VARQC_DATA names.

A twin's score is its rms error over that of the analysis that is told the statistics and which data
are bad. A real case's is the mean absolute error of 5-fold cross-validation, over all the stations.
Each method estimates its statistics once from all the data, as ``--cross-validate`` does. The peers
get the settings that do best on the first two twins that are scored, or on the first split.
"""

import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import xarray as xr

import varqc
from benchmarks import _check_and_interpolate as peers
from benchmarks.checks import print_table
from cases import surface
from cases.bob import STORM, SURFACE
from cases.networks import LAT, LON, SEVEN, Twin, twin

METHODS = {"no QC": {"qc": "none"}, "plain VarQC": {"adaptive": False}, "no settings": {}}
HEADER = ["", *METHODS, "titanlib and gridpp"]
SEEDS = range(100, 110)
"""The method's constants were chosen on seeds under 10."""
BOB_SPLITS = 10
DATA = Path(os.environ.get("VARQC_DATA", "../shared/data"))


def twins() -> Iterator[list[str]]:
    north, east = (a.ravel() for a in np.meshgrid(LAT, LON, indexing="ij"))
    nodes = pd.DataFrame({"lat": north, "lon": east, "height": 0.0, "background": 0.0})

    def of_peers(case: Twin, choice: peers.Choice) -> float:
        reports = case.as_files()[1].assign(observed=case.values, height=0.0, background=0.0)
        return case.error(peers.analysed(reports, nodes, choice).reshape(case.truth.shape))

    def of_varqc(case: Twin, settings: dict[str, object]) -> float:
        return case.error(varqc.analyse_dataset(*case.as_files(), variable="x", **settings).analysis.x)

    for kind, options in SEVEN.items():
        cases = [twin(seed, 600, **options) for seed in SEEDS]
        choice = peers.best(lambda one, some=cases[:2]: sum(of_peers(case, one) for case in some))
        errors = [[of_varqc(case, settings) for case in cases] for settings in METHODS.values()]
        errors.append([of_peers(case, choice) for case in cases])
        told = np.linalg.norm([case.error(case.told()) for case in cases])
        yield [kind, *(f"{np.linalg.norm(own) / told:.3f}" for own in errors)]


def withheld_errors(
    background: xr.Dataset, table: pd.DataFrame, variable: str, splits: int, **kinds: bool
) -> tuple[pd.DataFrame, np.ndarray]:
    """The feedback with no settings, and absolute errors of shape (methods, splits, its rows)."""
    feedback = varqc.analyse_dataset(background, table, variable=variable).feedback
    taking_part = feedback.status.isin(["used", "rejected"]).to_numpy()
    table, feedback = table[taking_part], feedback[taking_part].reset_index(drop=True)
    station = feedback.groupby([feedback.lat.round(2), feedback.lon.round(2)]).ngroup().to_numpy()
    deals = [np.random.default_rng(n).permutation(station.max() + 1) % 5 for n in range(splits)]
    folds = [deal[station] == np.arange(5)[:, None] for deal in deals]

    errors = np.zeros((len(METHODS) + 1, splits, len(table)))
    passive = {"types": {"withheld": {"where": {"withheld": "yes"}, "passive": True}}}
    for method, settings in zip(errors, METHODS.values(), strict=False):
        summary = varqc.analyse_dataset(background, table, variable=variable, **settings).summary
        (estimated,) = summary["estimated"].values()
        repeated = settings | {key: summary["settings"][key] for key in _RECORDED}
        assert set(estimated) - {"uncertainty"} <= set(_RECORDED)
        for own, fold in zip(method, folds, strict=True):
            for out in fold:
                marked = table.assign(withheld=np.where(out, "yes", "no"))
                found = varqc.analyse_dataset(
                    background, marked, variable=variable, config=passive, **repeated
                ).feedback
                own[out] = (found.observed - found.analysis).abs()[out]

    reports = feedback.assign(height=feedback.get("elevation [m]", 0.0))

    def of_peers(fold: np.ndarray, choice: peers.Choice) -> np.ndarray:
        found = np.zeros(len(reports))
        for out in fold:
            found[out] = peers.analysed(reports[~out], reports[out], choice)
        return np.abs(found - reports.observed.to_numpy())

    choice = peers.best(lambda one: of_peers(folds[0], one).mean(), **kinds)
    errors[-1] = [of_peers(fold, choice) for fold in folds]
    return feedback, errors


_RECORDED = ("sigma_b", "sigma_o", "length", "shapes", "height_representativeness", "adaptive")
_RECORDED += ("terrain", "lapse_rate", "transform", "transform_offset", "lower", "upper")


def row(title: str, errors: np.ndarray) -> list[str]:
    return [title, *(f"{own.mean():.3f}" for own in errors)]


def bob() -> Iterator[list[str]]:
    forecast = xr.load_dataset(DATA / "bob1991" / "forecast_1991081900.nc")
    table = pd.concat([pd.read_csv(DATA / "bob1991" / name) for name in SURFACE], ignore_index=True)
    for time in forecast.time.values[1:5]:
        reports, hour = table[pd.to_datetime(table.time) == time], f"{pd.Timestamp(time):%HZ}"
        feedback, errors = withheld_errors(forecast.sel(time=time), reports, "mslp=mslp_hPa", BOB_SPLITS)
        yield row(f"Bob, {hour}, hPa", errors)
        if hour in ("18Z", "00Z"):
            near = (feedback.lat.between(40, 46) & feedback.lon.between(-75, -66)).to_numpy()
            yield row("near the storm", errors[..., near])
        named = feedback[feedback.station_id.isin([*STORM, "WBK", "VCQL", "BUZM", "PVD"])]
        fates = (f"{one.station_id} {one.pge:.2f}" for one in named.itertuples())
        print(f"{(feedback.status == 'rejected').sum()} rejected. PGE:", *fates, file=sys.stderr)


def europe() -> Iterator[list[str]]:
    for terrain in (False, True):
        feedback, errors = withheld_errors(*surface.europe(DATA, terrain=terrain), 2, heights=True)
        yield row(f"Europe, {'with' if terrain else 'no'} terrain, K", errors)
        high = feedback.status[feedback["elevation [m]"] > 1500]
        print(f"{(high == 'rejected').sum()} of {len(high)} high stations rejected", file=sys.stderr)


def radolan() -> Iterator[list[str]]:
    feedback, errors = withheld_errors(*surface.radolan(DATA), 2, rain=True)
    yield row("Rain, mm", errors)
    wet = feedback.status[feedback.observed >= 1]
    print(f"{(wet == 'rejected').sum()} of {len(wet)} wet gauges rejected", file=sys.stderr)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", UserWarning)
    parts = {part.__name__: part for part in (twins, bob, europe, radolan)}
    print_table(HEADER, (own for name in sys.argv[1:] or parts for own in parts[name]()))


if __name__ == "__main__":
    main()
