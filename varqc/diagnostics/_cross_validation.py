"""Scoring an analysis against stations that it has not seen."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import jax
import numpy as np
from numpy.typing import ArrayLike

from varqc._arguments import as_count, as_labels
from varqc._arrays import Floats, Integers, State, on_device, require_broadcast
from varqc._errors import InputError
from varqc._pytree import replace
from varqc.analysis import Result, analyse
from varqc.cost import Cost, Covariances, Observations, ObservationSets, Part, Term, as_named_parts
from varqc.diagnostics._problem import host_cost
from varqc.minimise import Schedule

Stations = ArrayLike | Mapping[str, ArrayLike] | None
_Part = TypeVar("_Part", bound=Part)


@dataclasses.dataclass(frozen=True, eq=False)
class CrossValidation:
    """Each attribute is a dict by set. The scores include the gross errors among the data.

    Attributes:
        departure: y − H(x), from the analysis that withheld the datum; NaN if missing.
        background_departure: y − H(x_b), to compare it with.
        fold: Which analysis that was; −1 if missing.
    """

    departure: dict[str, Floats]
    background_departure: dict[str, Floats]
    fold: dict[str, Integers]

    @property
    def mean_absolute_error(self) -> dict[str, float]:
        return {name: _mean(np.abs(d)) for name, d in self.departure.items()}

    @property
    def rms_error(self) -> dict[str, float]:
        return {name: math.sqrt(_mean(d**2)) for name, d in self.departure.items()}

    def __str__(self) -> str:
        return "\n".join(
            f"{name}: mean absolute error {error:.3g} "
            f"(background {_mean(np.abs(self.background_departure[name])):.3g})"
            for name, error in self.mean_absolute_error.items()
        )


def cross_validate(
    background: State,
    covariance: Covariances,
    observations: ObservationSets,
    *,
    folds: int = 5,
    stations: Stations = None,
    schedule: Schedule | None = None,
    method: Callable[..., Result] = analyse,
    seed: int | None = None,
) -> CrossValidation:
    """Deal the stations into folds, and analyse once without each fold.

    Withheld values become NaN, so every fold runs the same compiled program. Passive sets are
    not scored.

    Args:
        background, covariance, observations, schedule: As for ``varqc.analyse``.
        folds: From 2 up to the number of stations.
        stations: A label for each report or each datum; for several sets, a dict of them by name.
            Data with one label are withheld together, whichever set they are in. By default each
            entry along a set's first axis is a station of its own.
        method: What to run, such as ``varqc.checks.adaptive_analysis``.
        seed: Shuffles the stations. By default they are dealt in the order of their labels, which
            parts neighbours where stations are numbered by region.
    """
    cost, sets = host_cost(background, covariance, observations), as_named_parts(observations)
    fold = dealt(cost.observations, stations, as_count(folds, "folds", 2), seed)
    departure = {name: np.full(own.shape, np.nan) for name, own in fold.items()}
    for k in range(folds):
        rest = [without_fold(one, fold, k) for one in sets]
        result = method(background, covariance, rest, schedule=schedule)
        result.status.raise_if_failed()
        for name, d in zip(fold, _differences(cost, result.increment), strict=True):
            departure[name] = np.where(fold[name] == k, d, departure[name])
    before = dict(zip(fold, map(np.asarray, cost._innovations), strict=True))
    return CrossValidation(departure, before, fold)


_differences = jax.jit(Cost._differences)


def without_fold(one: _Part, fold: dict[str, Integers], k: int) -> _Part:
    """The set with NaN for the data that were ``dealt`` to fold k."""
    if isinstance(one, Term) or one.passive:
        return one
    withheld = fold[str(one.name)] == k
    return replace(one, values=on_device(np.where(withheld, np.nan, one.values)))


def dealt(
    sets: list[Observations], stations: Stations, folds: int, seed: int | None = None
) -> dict[str, Integers]:
    """The fold of each datum, by set; −1 if it is missing."""
    present = {str(one.name): ~np.isnan(one.values) for one in sets}
    given = _labels({name: here.shape for name, here in present.items()}, stations)
    labels = [given[name][here] for name, here in present.items()]
    distinct, codes = as_labels(np.concatenate(labels or [[]]), "stations")
    if len(distinct) < folds:
        raise InputError(
            f"{folds} folds need as many stations with data, but there are {len(distinct)}. "
            "Ask for fewer folds."
        )
    if seed is not None:
        codes = np.random.RandomState(as_count(seed, "seed")).permutation(len(distinct))[codes]
    fold = {name: np.full(here.shape, -1) for name, here in present.items()}
    parts = np.split(codes % folds, np.cumsum([len(own) for own in labels])[:-1])
    for (name, here), part in zip(present.items(), parts, strict=True):
        fold[name][here] = part
    return fold


def _labels(shapes: dict[str, tuple[int, ...]], stations: Stations) -> dict[str, Any]:
    if stations is None:
        stations, start = {}, 0
        for name, shape in shapes.items():
            rows = np.arange(start, start := start + math.prod(shape[:1]))
            stations[name] = rows.reshape(shape[:1] + (1,) * (len(shape) - 1))
    elif not isinstance(stations, Mapping):
        stations = dict.fromkeys(list(shapes)[:1], stations)
    if absent := [name for name in shapes if name not in stations]:
        raise InputError(
            f"stations has no labels for {absent[0]!r}. Give a dict with the keys {list(shapes)}."
        )
    labels = {}
    for name, shape in shapes.items():
        own = np.asarray(stations[name])
        if own.shape == shape[:1]:  # one for each report, even if there are as many levels
            own = own.reshape(own.shape + (1,) * (len(shape) - 1))
        require_broadcast(own.shape, shape, "stations", f"the values of {name!r}")
        labels[name] = np.broadcast_to(own, shape)
    return labels


def _mean(values: Floats) -> float:
    present = values[~np.isnan(values)]
    return float(present.mean()) if present.size else math.nan
