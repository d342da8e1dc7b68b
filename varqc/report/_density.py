"""The densities that an analysis assumed, for one datum, in units of σ_o."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from varqc import penalties
from varqc._arrays import Floats
from varqc._pytree import replace
from varqc.grids import VerticalCoordinate
from varqc.penalties import METHODS, FlatGrossErrors, Penalty
from varqc.report._products import Products
from varqc.report._sampling import spread
from varqc.settings import ByLevel

Z = np.linspace(-100, 100, 4001)
_STEP = Z[1] - Z[0]
_SAMPLE = 40

_rho = jax.jit(lambda penalty, z: penalty.rho(z))


def of_penalty(penalty: Penalty) -> Floats | None:
    """The density at Z, with the median of any parameter that varies; None if it has none."""
    if isinstance(penalty, FlatGrossErrors):
        prior, width = (np.nanmedian(np.asarray(a)) for a in (penalty.prior, penalty.half_width))
        return (1 - prior) * _normal(1) + prior / (2 * width) * (np.abs(Z) <= width)
    if isinstance(penalty, penalties.Gaussian):
        return _normal(1)
    typical = {key: np.nanmedian(np.asarray(getattr(penalty, key))) for key in penalty.per_datum}
    try:
        density = np.exp(-np.asarray(_rho(replace(penalty, **typical), Z), float))
    except NotImplementedError:
        return None
    return density / (density.sum() * _STEP)


def of_rows(run: Products, label: str, rows: pd.DataFrame) -> tuple[Floats, Floats | None]:
    """The densities of observation error and of O − B, as means over a sample of the rows.

    The second is the first convolved with the background's error. Stored outputs give that error
    only by the setting σ_b, so for them it is None where balance adds to it.
    """
    order = np.lexsort((rows["pressure"].to_numpy(), pd.factorize(rows["type"])[0]))
    errors, departures, vertical = [], [], run.vertical(label)
    parameters = run.summary.get("quality_control", {}).get("parameters", {})
    fitted = parameters.get(run.origins[label][0], {})
    known: dict[tuple[Any, ...], Any] = {}
    for row in rows.iloc[order[spread(len(rows), _SAMPLE)]].itertuples():
        method = run.setting(label, row.type, "qc")
        build, keys = METHODS.get(method, METHODS["flat"])
        given = {
            key: _at(run.setting(label, row.type, key), row.pressure, vertical) for key in keys
        }
        given |= {key: fitted[key] for key in given if given[key] is None and key in fitted}
        if (case := (method, *given.values())) not in known:
            known[case] = of_penalty(build(**given))
        errors.append(known[case])
        sigma_b = row.sigma_b
        if np.isnan(sigma_b) and not _is_balanced(run, label):
            sigma_b = _at(run.setting(label, row.type, "sigma_b"), row.pressure, vertical) or np.nan
        if sigma_b > 0:
            blur = _normal(max(sigma_b / row.sigma_o, _STEP))
            departures.append(np.convolve(errors[-1], blur[blur > 1e-12], "same") * _STEP)
    return np.mean(errors, axis=0), np.mean(departures, axis=0) if departures else None


def _normal(sigma: float) -> Floats:
    return np.exp(-((Z / sigma) ** 2) / 2) / (sigma * np.sqrt(2 * np.pi))


def _at(setting: Any, level: float, vertical: VerticalCoordinate) -> float | None:
    """The value of a recorded setting at a level, or its median where the level is unknown."""
    if not isinstance(setting, dict):
        return setting
    table = ByLevel({float(key): value for key, value in setting.items()})
    at = table.along(vertical, "A setting").at(np.array(level))
    return float(at if np.isfinite(at) else np.median(list(setting.values())))


def _is_balanced(run: Products, label: str) -> bool:
    balance, wind = run.settings["balance"], label != run.origins[label][0]
    in_metres = run.units(label) in ("m", "gpm", "dam")
    return (balance != "none" and wind) or (balance == "hydrostatic" and not in_metres)
