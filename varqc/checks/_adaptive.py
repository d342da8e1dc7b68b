"""VarQC whose tolerance follows the local spread of the departures."""

import dataclasses
import itertools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from varqc._arrays import Floats, State, is_traced
from varqc._errors import InputError
from varqc._pytree import replace
from varqc.analysis import Result, analyse, as_schedule
from varqc.checks._buddy import adaptive_buddy, tolerance_factor
from varqc.checks._clusters import rejected_clusters
from varqc.checks._departures import couples_levels, departures, innovations, joined
from varqc.checks._problem import BUDDIES
from varqc.checks._problem import Covariances as DepartureCovariances
from varqc.cost import Cost, Covariances, Observations, ObservationSets, as_named_sets
from varqc.minimise import Progress, Schedule, Stage
from varqc.penalties import Tolerant, has_qc


def adaptive_analysis(
    background: State,
    covariance: Covariances,
    observations: ObservationSets,
    *,
    S: DepartureCovariances | None = None,
    schedule: Schedule | None = None,
    progress: Progress | None = None,
    buddies: int = BUDDIES,
    smoothing: float = 2.0,
) -> Result:
    """``varqc.analyse``, for when the background may have missed a storm.

    The Gaussian stage takes the data that pass the adaptive buddy check, and any of its suspects
    that form ``rejected_clusters``. VarQC then starts from that analysis with all the data, each
    with the penalty α² J(z/α), where α is its ``tolerance_factor`` or 1 if that is greater. The
    result's status and history are of the stages with QC. It cannot be traced.

    Args:
        background, covariance, observations, schedule, progress: As for ``varqc.analyse``.
        S: The covariance of the departures of the sets that are not passive, flattened and joined
            in order. The default is the matrix from ``departures``; beyond a few thousand data,
            pass a DepartureCovariance.
        buddies, smoothing: As for ``adaptive_buddy``.
    """
    sets, schedule = as_named_sets(observations), as_schedule(schedule, started=False)
    if is_traced((background, covariance, sets)):
        raise InputError(
            "adaptive_analysis runs its check on the host, and cannot be traced. Call it outside "
            "jax.jit, jax.vmap and jax.grad, or use varqc.Tolerant with factors found beforehand."
        )
    stages = schedule._stages()
    early = list(itertools.takewhile(lambda stage: stage.name == "gaussian", stages))
    late = stages[len(early) :]
    if not late or not any(map(_is_checked, sets)):
        return analyse(background, covariance, sets, schedule=schedule, progress=progress)

    if S is None:
        d, S = departures(background, covariance, sets)
    else:
        d = innovations(Cost(background, covariance, sets))
    active = [one for one in sets if not one.passive]
    checked = joined([np.full(one.values.shape, _is_checked(one)) for one in active]) > 0
    verdict = adaptive_buddy(d, S, buddies=buddies, smoothing=smoothing)
    rejected = verdict.rejected & checked
    # The buddy check works inwards from a storm's edge, and one gap in the stations can stop it.
    for cluster in rejected_clusters(d, S, rejected=verdict.suspect, report=_reports(active)):
        rejected[cluster] = False
    factor = tolerance_factor(d, S, rejected=rejected, buddies=buddies, smoothing=smoothing)

    accepted, tolerant, first = [], [], 0
    for one in sets:
        own = slice(first, first + (0 if one.passive else one.values.size))
        first = own.stop
        if _is_checked(one):
            values = jnp.where(rejected[own].reshape(one.values.shape), jnp.nan, one.values)
            accepted.append(replace(one, values=values))
            tolerant.append(replace(one, penalty=_tolerant(one, factor[own])))
        else:
            accepted.append(one)
            tolerant.append(one)

    early = early or [Stage("gaussian", Schedule.gaussian)]
    before, after = (sum(stage.iterations for stage in part) for part in (early, late))
    start = analyse(
        background,
        covariance,
        accepted,
        schedule=_only(schedule, early),
        progress=progress and (lambda done, _: progress(done, before + after)),
    )
    return analyse(
        background,
        covariance,
        tolerant,
        schedule=_only(schedule, late),
        start=start,
        progress=progress and (lambda done, total: progress(before + done, before + total)),
    )


def _is_checked(one: Observations) -> bool:
    return not one.passive and has_qc(one.penalty)


def _reports(sets: Sequence[Observations]) -> Floats:
    """A label for each datum, which the levels of a coupled report share."""
    openings = []
    for one in sets:
        levels = one.values.shape[-1] if couples_levels(one) else 1
        openings.append(np.arange(one.values.size) % max(levels, 1) == 0)
    return joined(openings).cumsum()


def _only(schedule: Schedule, stages: Sequence[Stage]) -> Schedule:
    unset = Schedule()
    return dataclasses.replace(schedule, stages=stages, gaussian=unset.gaussian, varqc=unset.varqc)


def _tolerant(one: Observations, factor: Floats) -> Tolerant:
    """A report whose levels are coupled takes the root mean square of their factors."""
    factor = factor.reshape(one.values.shape)
    if couples_levels(one):
        levels = (~np.isnan(factor)).sum(axis=-1, keepdims=True)
        factor = np.sqrt(np.nansum(factor**2, axis=-1, keepdims=True) / levels.clip(1))
    return Tolerant(one.penalty, np.fmax(factor, 1).astype(one.values.dtype))
