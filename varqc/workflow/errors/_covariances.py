"""B on the grid and S = HBHᵀ + R at the data, both from a case's terms and its balance."""

from collections.abc import Iterable, Sequence

import jax
import numpy as np

from varqc._arrays import Integers, State
from varqc._errors import InputError
from varqc.cost import as_covariance
from varqc.covariance import (
    BalancedCovariance,
    BlockCovariance,
    Covariance,
    DiagonalCovariance,
)
from varqc.departures import DepartureCovariance, Signal
from varqc.settings import with_flag
from varqc.workflow._model import Case, Data, Variable, View
from varqc.workflow._platforms import platform_labels
from varqc.workflow.errors._observation import error_correlation
from varqc.workflow.errors._state import offsets_of, own_covariance, wind_covariance
from varqc.workflow.errors._terms import shared_terms, terms_of
from varqc.workflow.errors._views import view_of


class InUnits(Covariance):
    """A covariance in SI units, with the increments of some keys turned into their own."""

    def __init__(self, covariance: Covariance, factors: dict[str, float]) -> None:
        self.covariance, self.factors = covariance, factors
        self.control_size = covariance.control_size

    def __call__(self, control: jax.Array) -> State:
        increment = self.covariance(control)
        return increment | {key: increment[key] * factor for key, factor in self.factors.items()}


class Together(Covariance):
    """Independent parts, each of which gives some of the entries of a dict state."""

    def __init__(self, parts: list[Covariance]) -> None:
        self._parts = BlockCovariance({f"{k:04}": part for k, part in enumerate(parts)})
        self.control_size = self._parts.control_size

    def __call__(self, control: jax.Array) -> State:
        return {key: own for part in self._parts(control).values() for key, own in part.items()}


def background_covariance(case: Case) -> Covariance:
    """B for all the variables, over a dict state that is keyed by the fields' names."""
    if (supplied := case.supplied.covariance) is not None:
        return as_covariance(supplied)
    tied = [case.variables[name] for name in case.balanced]
    factors = {field.name: field.per_si_unit for one in tied for field in one.fields}
    blocks: dict[str, Covariance] = {}
    winds: list[Covariance] = []
    for variable in case.variables.values():
        if variable.couples_components:
            winds.append(wind_covariance(variable))
            continue
        unit = factors.get(variable.fields[0].name, 1.0)
        block = own_covariance(variable, unit, padded=case.adaptive)
        blocks |= {field.name: block for field in variable.fields}
        if offsets := offsets_of(variable):
            blocks[offsets.key] = DiagonalCovariance(sigma=offsets.sigma)
    rest = _in_balance(case, blocks, factors) if tied else as_covariance(blocks)
    return Together([*winds, rest]) if winds else rest


def _in_balance(case: Case, blocks: dict[str, Covariance], factors: dict[str, float]) -> Covariance:
    """B from each field's own part. ``factors`` has the tied fields' units per SI unit."""
    wind = case.variables[case.balanced[1]]
    height, u, v, *temperature = factors
    covariance = BalancedCovariance(
        wind.grid,
        height=blocks[height],
        wind=blocks[u],
        others={key: block for key, block in blocks.items() if key not in (height, u, v)},
        hydrostatic=temperature[0] if temperature else None,
        keys=(height, u, v),
        grid_relative=wind.grid_relative,
        coupling=case.coupling,
    )
    return InUnits(covariance, factors)


def departure_covariance(
    case: Case, parts: Sequence[Data], stations: Sequence[Integers] = ()
) -> DepartureCovariance:
    """S for flat lists of data in turn. Its entries for padding are arbitrary.

    ``stations`` has, for each list, labels of data that must not predict each other, or −1. By
    default they are those of platforms.
    """
    filled = [_unpadded(data) for data in parts]
    lat, lon, sigma_o, label = [], [], [], []
    stations = stations or [platform_labels(data, shared_reach(data.variable)) for data in parts]
    for number, data in enumerate(filled):
        lat.append(data.variable.rows.lat[data.rows])
        lon.append(data.variable.rows.lon[data.rows])
        sigma_o.append(data.take(data.variable.rows.columns["sigma_o"]))
        label.append(2 * number + data.components)
    return DepartureCovariance._of_signals(
        signals(case, parts, case.variables),
        error_correlation(parts),
        lat=np.hstack(lat),
        lon=np.hstack(lon),
        sigma_o=np.hstack(sigma_o),
        variable=np.hstack(label),
        station=np.hstack(
            [np.where(own < 0, -1, own * len(parts) + k) for k, own in enumerate(stations)]
        ),
    )


def shared_reach(variable: Variable) -> float:
    """In km: the distance within which rows share an error, and so may share a gross one."""
    return max((term.scale for term in shared_terms(variable)), default=0.0)


def signals(case: Case, parts: Sequence[Data], sources: Iterable[str]) -> list[Signal]:
    """HBHᵀ for flat lists of data in turn: a signal for each term of the ``sources`` they see."""
    found = []
    for source in (case.variables[name] for name in sources):
        views = [view_of(case, source, _unpadded(data)) or data.rows.size for data in parts]
        own = [
            view if data.variable.name == source.name else data.rows.size
            for data, view in zip(parts, views, strict=True)
        ]
        for terms, seen in ((terms_of, views), (shared_terms, own)):
            for term in terms(source) if any(isinstance(one, View) for one in seen) else ():
                each = [term.signal(source, one) if isinstance(one, View) else one for one in seen]
                found.append(Signal.joined(each))
    return found


def balanced(case: Case) -> tuple[str, ...]:
    """The height, the wind and perhaps the temperature that balance ties together; or none.

    A check has balance only if it is asked for and can apply, since a settings file that asks for
    it may serve a check of one of its variables.
    """
    balance, checking = case.settings.run["balance"], case.settings.command == "check"
    if balance == "none" or (checking and balance is None):
        return ()
    aloft = [one for one in case.variables.values() if one.on_pressure_levels]
    roles = ["height", "wind", "temperature"] if balance == "hydrostatic" else ["height", "wind"]
    found = [
        [one for one in aloft if one.quantity == role and one.is_wind == (role == "wind")]
        for role in roles
    ]
    tied = [one for some in found for one in some]
    if all(len(some) == 1 for some in found) and all(_same_grid(tied[0], one) for one in tied):
        return tuple(one.name for one in tied)
    if checking or (balance is None and not all(found)):
        return ()
    raise InputError(
        f"Balance needs one each of {', '.join(roles)}, with their units stated, on the same "
        f"grid and pressure levels. This run has {', '.join(v.name for v in tied) or 'none'}. "
        f"Change the variables, or set {with_flag('balance')} to none."
    )


def _same_grid(first: Variable, second: Variable) -> bool:
    ours, theirs = ([np.asarray(one.grid.pressure), *one.grid._nodes()] for one in (first, second))
    return all(map(np.array_equal, ours, theirs))


def _unpadded(data: Data) -> Data:
    """The data with a real row in the place of any padding."""
    return data._replace(rows=np.where(data.rows >= 0, data.rows, data.rows.max(initial=0)))
