"""How good the analysis is with no settings, beside no QC, plain VarQC, and titanlib with gridpp.

It needs the extra ``benchmarks``, and the real data in the folder that VARQC_DATA names.

A twin's score is its rms error over that of the analysis that is told the statistics and which data
are bad, with its standard error over the seeds. There, no QC and plain VarQC are told the
statistics too.
A real case's is the mean absolute error of 5-fold cross-validation, over all the stations.
There varqc estimates its statistics once from all the data, as ``--cross-validate`` does. The peers
get the settings that do best on the first two twins that are scored, or on the first split.
"""

import argparse
import functools
import itertools
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import xarray as xr

import varqc
from benchmarks import _check_and_interpolate as peers
from benchmarks._bayes import posterior_mean
from benchmarks.checks import print_table
from cases import balance, lows, surface
from cases import levels as level_twins
from cases import winds as wind_twins
from cases.bob import STORM, SURFACE
from cases.networks import LAT, LON, SEVEN, SMOOTH, Twin, twin
from cases.observation_errors import BIASED, REGIONAL, SHARED, ErrorTwin, error_twin
from cases.stretched import stretched_twin
from varqc import checks
from varqc.settings import Settings
from varqc.workflow._model import Data
from varqc.workflow._screening import screen
from varqc.workflow.errors import departure_covariance, settle_errors
from varqc.workflow.read import cases_by_time, open_inputs

METHODS = {"no QC": {"qc": "none"}, "plain VarQC": {"adaptive": False}, "no settings": {}}
HEADER = ["", *METHODS, "titanlib and gridpp"]
FIRST_SEED = 100
"""The method's constants were chosen on seeds under 10."""
TWINS = SEVEN | {"smooth": SMOOTH}
BOB_SPLITS = 10
_STATISTICS = ["sigma_b", "sigma_o", "length", "shapes", "height_representativeness", "terrain"]
_STATISTICS += ["lapse_rate", "transform", "transform_offset", "lower", "upper", "correlation"]
_STATISTICS += ["stretch"]
DATA = Path(os.environ.get("VARQC_DATA", "../shared/data"))


def score(errors: Sequence[float], told: Sequence[float]) -> str:
    """The ratio of the two rms errors, and its standard error by the delta method."""
    ours, theirs = np.square(errors), np.square(told)
    ratio = np.sqrt(ours.sum() / theirs.sum())
    spread = np.std(ours / ours.mean() - theirs / theirs.mean(), ddof=1) / np.sqrt(len(ours))
    return f"{ratio:.3f} ± {ratio * spread / 2:.3f}"


def twins(kinds: Sequence[str], seeds: int) -> Iterator[list[str]]:
    north, east = (a.ravel() for a in np.meshgrid(LAT, LON, indexing="ij"))
    nodes = pd.DataFrame({"lat": north, "lon": east, "height": 0.0, "background": 0.0})

    def of_peers(case: Twin, choice: peers.Choice) -> float:
        reports = case.as_files()[1].assign(observed=case.values, height=0.0, background=0.0)
        return case.error(peers.analysed(reports, nodes, choice).reshape(case.truth.shape))

    def of_varqc(case: Twin) -> list[float]:
        states = [case.analyse(penalty=one).state for one in (varqc.Gaussian(), None)]
        states.append(varqc.analyse_dataset(*case.as_files(), variable="x").analysis.x)
        return [case.error(state) for state in states]

    for kind in kinds:
        options = TWINS[kind]
        cases = [twin(FIRST_SEED + number, 600, **options) for number in range(seeds)]
        choice = peers.best(lambda one, some=cases[:2]: sum(of_peers(case, one) for case in some))
        errors = list(np.transpose([of_varqc(case) for case in cases]))
        errors.append([of_peers(case, choice) for case in cases])
        told = [case.error(case.told()) for case in cases]
        yield [kind, *(score(own, told) for own in errors)]
        if "bad" in options and "weather" not in options:
            law = functools.partial(
                posterior_mean, share=options["bad"], one_sided="one_sided" in options
            )
            least = [case.error(law(case)) for case in cases]
            print(f"The posterior mean scores {score(least, told)}", file=sys.stderr)


def alone(title: str, cases: list[ErrorTwin], **settings: object) -> list[str]:
    """A row that has only the column for no settings."""
    runs = (varqc.analyse_dataset(*case.as_files(), variable="x", **settings) for case in cases)
    errors = [case.field.error(run.analysis.x) for case, run in zip(cases, runs, strict=True)]
    return [title, "", "", score(errors, [case.field.error(case.told) for case in cases]), ""]


def errors_of_observation(seeds: int) -> Iterator[list[str]]:
    """Twins whose errors are shared or vary by region."""
    for kind in SHARED + REGIONAL:
        cases = [error_twin(2 * FIRST_SEED + number, kind) for number in range(seeds)]
        yield alone(f"Errors of observation: {kind}", cases)


def biased(seeds: int) -> Iterator[list[str]]:
    """Twins in which one of two networks reads too high."""
    trusted = {"types": {"official": {"where": {"network": "official"}, "bias_o": 0}}}
    for kind in BIASED:
        cases = [error_twin(2 * FIRST_SEED + number, kind) for number in range(seeds)]
        yield alone(f"Networks: {kind}", cases)
        yield alone("The same, told which to trust", cases, config=trusted)
        yield alone("The same, with --bias-o 0", cases, bias_o=0)


def stretched(seeds: int) -> Iterator[list[str]]:
    """Twins whose background errors reach further in one direction."""
    for ratio in (1.5, 2, 5):
        cases = [stretched_twin(2 * FIRST_SEED + number, ratio) for number in range(seeds)]
        yield alone(f"Stretched {ratio} to 1", cases)
        yield alone("The same, with --stretch none", cases, stretch="none")


def winds(seeds: int) -> Iterator[list[str]]:
    """Twins of a wind on one level."""
    for kind, options in wind_twins.WINDS.items():
        cases = [wind_twins.twin(2 * FIRST_SEED + number, **options) for number in range(seeds)]
        told = [case.error(case.told()) for case in cases]
        for title, settings in (("", {}), (", with --shapes none", {"shapes": "none"})):
            errors = [case.error(case.analysed(**settings)) for case in cases]
            yield [f"Winds: {kind}{title}", "", "", score(errors, told), ""]
        jax.clear_caches()


def wrong_lows(seeds: int) -> Iterator[list[str]]:
    """Twins whose background has a low wrong, each over the same run with that low right."""
    for kind, true in lows.LOWS.items():
        seeded = (2 * FIRST_SEED + number for number in range(seeds))
        errors = np.transpose([lows.errors(one, varqc.analyse_dataset, **true) for one in seeded])
        yield [f"The low is {kind}", "", "", score(*errors), ""]


def couplings(seeds: int) -> Iterator[list[str]]:
    """Twins of height and wind, whose errors are more or less geostrophic."""
    for coupling in (1.0, 0.7, 0.4, 0.0):
        cases = [balance.twin(2 * FIRST_SEED + number, coupling) for number in range(seeds)]
        told = np.transpose([case.errors(case.told()) for case in cases])
        for title, settings in (("", {}), (", with --coupling 1", {"coupling": 1})):
            errors = np.transpose([case.errors(case.analysed(**settings)) for case in cases])
            scores = map(score, errors, told)
            yield [f"A coupling of {coupling:g}{title}", "", "", " and ".join(scores), ""]
        jax.clear_caches()


def levels(seeds: int) -> Iterator[list[str]]:
    """Twins on many levels, scored over all of them and then on the one that fares worst."""
    kinds = itertools.product(level_twins.ERRORS.items(), level_twins.NETWORKS.items())
    for (kind, parts), (network, sizes) in kinds:
        cases = [level_twins.twin(2 * FIRST_SEED + n, parts, *sizes) for n in range(seeds)]
        told = np.array([case.errors(case.told) for case in cases])
        for title, settings in (("", {}), (", with --shapes none", {"shapes": "none"})):
            errors = np.array([case.errors(case.analysed(**settings).analysis.t) for case in cases])
            whole = score(*(np.linalg.norm(own, axis=1) for own in (errors, told)))
            worst = np.max(np.linalg.norm(errors, axis=0) / np.linalg.norm(told, axis=0))
            yield [f"Errors {kind}, {network}{title}", "", "", f"{whole} and {worst:.2f}", ""]
            jax.clear_caches()


def folds_of(feedback: pd.DataFrame, splits: int) -> np.ndarray:
    """Which rows each fold withholds, in shape (splits, 5, rows). A place is withheld whole."""
    place = feedback.groupby([feedback.lat.round(2), feedback.lon.round(2)]).ngroup().to_numpy()
    deals = [np.random.default_rng(n).permutation(place.max() + 1) % 5 for n in range(splits)]
    return np.array([deal[place] == np.arange(5)[:, None] for deal in deals])


def withheld(predict: Callable[[np.ndarray], np.ndarray], folds: np.ndarray) -> np.ndarray:
    """What ``predict(out)`` gives for the rows that each fold withholds: (splits, rows)."""
    found = np.zeros(folds[:, 0].shape)
    for own, split in zip(found, folds, strict=True):
        for out in split:
            own[out] = predict(out)
    return found


def errors_of_peers(feedback: pd.DataFrame, folds: np.ndarray, **kinds: bool) -> np.ndarray:
    reports = feedback.assign(height=feedback.get("elevation [m]", 0.0))

    def errors(choice: peers.Choice, folds: np.ndarray) -> np.ndarray:
        found = withheld(lambda out: peers.analysed(reports[~out], reports[out], choice), folds)
        return np.abs(found - reports.observed.to_numpy())

    return errors(peers.best(lambda choice: errors(choice, folds[:1]).mean(), **kinds), folds)


def from_files(
    background: xr.Dataset, table: pd.DataFrame, variable: str, **kinds: bool
) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """The feedback with no settings, and each method's absolute errors over one split."""
    whole = varqc.analyse_dataset(background, table, variable=variable)
    taking_part = whole.feedback.status.isin(["used", "rejected"]).to_numpy()
    table, feedback = table[taking_part], whole.feedback[taking_part]
    statistics = {key: whole.summary["settings"][key] for key in _STATISTICS}
    passive = {"types": {"withheld": {"where": {"withheld": "yes"}, "passive": True}}}

    def error(settings: dict[str, object], out: np.ndarray) -> np.ndarray:
        marked = table.assign(withheld=np.where(out, "yes", "no"))
        options = statistics | {"adaptive": not settings} | settings
        found = varqc.analyse_dataset(
            background, marked, variable=variable, config=passive, **options
        ).feedback
        return (found.observed - found.analysis).abs()[out]

    folds = folds_of(feedback, 1)
    errors = [withheld(functools.partial(error, settings), folds) for settings in METHODS.values()]
    return feedback, [*errors, errors_of_peers(feedback, folds, **kinds)]


def at_the_stations(
    background: xr.Dataset, table: pd.DataFrame, variable: str
) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """The same over ten splits, which is affordable with the field at the stations as the state."""
    feedback = varqc.analyse_dataset(background, table, variable=variable).feedback
    with open_inputs(background, [table], Settings(variable)) as inputs:
        ((case,),) = cases_by_time(inputs)
    case = settle_errors(screen(case))
    (own,) = case.variables.values()
    described = departure_covariance(case, [Data.at(own, own.taking_part)])
    S = described.dense()
    feedback = feedback.loc[own.rows.number[own.taking_part]]
    d, sigma = (feedback.observed - feedback.background).to_numpy(), feedback.sigma_o.to_numpy()
    B, H = varqc.DenseCovariance(S - np.diag(sigma**2)), np.eye(len(d))

    def linear(out: np.ndarray, weight: np.ndarray | float = 1.0) -> np.ndarray:
        doubt = np.diag(sigma[~out] ** 2 * (1 / np.maximum(weight, 1e-14) - 1))
        return S[np.ix_(out, ~out)] @ np.linalg.solve(S[np.ix_(~out, ~out)] + doubt, d[~out])

    def plain(out: np.ndarray) -> np.ndarray:
        stations = varqc.Observations(np.where(out, np.nan, d), sigma, H)
        return np.asarray(varqc.analyse(np.zeros(len(d)), B, stations).state)[out]

    def adaptive(out: np.ndarray) -> np.ndarray:
        verdict = checks.leave_one_out(np.where(out, np.nan, d), described)
        return linear(out, verdict.weight[~out])

    folds = folds_of(feedback, BOB_SPLITS)
    errors = [np.abs(withheld(method, folds) - d) for method in (linear, plain, adaptive)]
    return feedback, [*errors, errors_of_peers(feedback, folds)]


def row(title: str, errors: list[np.ndarray]) -> list[str]:
    return [title, *(f"{own.mean():.3f}" for own in errors)]


def bob() -> Iterator[list[str]]:
    forecast = xr.load_dataset(DATA / "bob1991" / "forecast_1991081900.nc")
    table = pd.concat([pd.read_csv(DATA / "bob1991" / name) for name in SURFACE], ignore_index=True)
    for time in forecast.time.values[1:5]:
        reports, hour = table[pd.to_datetime(table.time) == time], f"{pd.Timestamp(time):%HZ}"
        feedback, errors = at_the_stations(forecast.sel(time=time), reports, "mslp=mslp_hPa")
        yield row(f"Bob, {hour}, hPa", errors)
        if hour in ("18Z", "00Z"):
            near = (feedback.lat.between(40, 46) & feedback.lon.between(-75, -66)).to_numpy()
            yield row("near the storm", [own[:, near] for own in errors])
        named = feedback[feedback.station_id.isin([*STORM, "WBK", "VCQL", "BUZM", "PVD"])]
        fates = (f"{one.station_id} {one.pge:.2f}" for one in named.itertuples())
        print(f"{(feedback.status == 'rejected').sum()} rejected. PGE:", *fates, file=sys.stderr)


def europe() -> Iterator[list[str]]:
    for terrain in (False, True):
        feedback, errors = from_files(*surface.europe(DATA, terrain=terrain), heights=True)
        yield row(f"Europe, {'with' if terrain else 'no'} terrain, K", errors)
        high = feedback.status[feedback["elevation [m]"] > 1500]
        print(
            f"{(high == 'rejected').sum()} of {len(high)} high stations rejected", file=sys.stderr
        )


def radolan() -> Iterator[list[str]]:
    feedback, errors = from_files(*surface.radolan(DATA), rain=True)
    yield row("Rain, mm", errors)
    wet = feedback.status[feedback.observed >= 1]
    print(f"{(wet == 'rejected').sum()} of {len(wet)} wet gauges rejected", file=sys.stderr)


def main() -> None:
    seeded = {"errors": errors_of_observation, "lows": wrong_lows}
    seeded |= {part.__name__: part for part in (biased, stretched, winds, couplings, levels)}
    real = {part.__name__: part for part in (bob, europe, radolan)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(["twins", *seeded, *real]))
    parser.add_argument("--twins", nargs="+", choices=TWINS, default=TWINS, help="only these")
    parser.add_argument("--seeds", type=int, default=100, help="how many of each twin")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", UserWarning)
    parts = {"twins": functools.partial(twins, options.twins, options.seeds)}
    parts |= {name: functools.partial(part, options.seeds) for name, part in seeded.items()}
    parts |= real
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"there is no part {min(unknown)}; choose from {', '.join(parts)}")
    print_table(HEADER, (own for name in options.parts or parts for own in parts[name]()))


if __name__ == "__main__":
    main()
