"""An analysis whose quality control is the leave-one-out check, with its local scale."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats, State, is_traced
from varqc._errors import InputError
from varqc._pytree import replace
from varqc.analysis import Result, analyse, as_schedule
from varqc.checks._departures import (
    couples_levels,
    departures,
    error_correlation,
    innovations_of,
    joined,
)
from varqc.checks._leave_one_out import leave_one_out
from varqc.checks._problem import BUDDIES
from varqc.checks._problem import Covariances as DepartureCovariances
from varqc.cost import Covariances, Observations, ObservationSets, as_named_sets
from varqc.minimise import UNTIL_CONVERGED, Progress, Schedule, Stage
from varqc.penalties import (
    CorrelatedFlat,
    CorrelatedGaussian,
    Gaussian,
    GaussianFlat,
    JointFlat,
    MarkovFlat,
    Reweighted,
    Tolerant,
    has_qc,
    stated,
)

_FLAT = (GaussianFlat, JointFlat, CorrelatedFlat, MarkovFlat)
"""The penalties whose model of gross errors is the leave-one-out check's own."""

_REASONS = ("expected", "expected_sigma", "scale", "prior", "half_width")

Judgement = dict[str, Any]
"""Attributes of the leave-one-out verdict for one set, in the shape of its values."""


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
    scale_prior: float | None = None,
) -> Result:
    """``varqc.analyse``, with each datum judged by what its neighbours predict for it.

    ``leave_one_out`` gives each datum a probability of gross error and a weight, and one linear
    analysis with those weights follows. It keeps a storm that the background missed, and rejects a
    lone error that VarQC would fit. A penalty's ``prior`` and ``half_width`` are fitted to the
    departures unless it was given them. It cannot be traced.

    That holds for GaussianFlat, JointFlat, CorrelatedFlat and MarkovFlat. Any other penalty J
    makes its own decisions: VarQC starts from the linear analysis, with α² J(z/α) for the local
    scale α.

    Args:
        background, covariance, observations, schedule, progress: As for ``varqc.analyse``.
        S: The covariance of the departures of the sets that are not passive, flattened and joined
            in order. The default is the matrix from ``departures``; beyond a few thousand data,
            pass a DepartureCovariance.
        buddies, smoothing, scale_prior: As for ``leave_one_out``.

    Returns:
        A Result whose status and history are of the stages that follow the Gaussian one. The
        feedback of each set that is not passive also has ``expected``, ``expected_sigma``,
        ``scale``, ``prior``, ``half_width`` and ``scale_prior``, as ``leave_one_out`` gives them.

    Examples:
        >>> y = [1.0, -2.0, 20.0]  # the last is a gross error
        >>> sensors = varqc.Observations(y, 1.0, np.eye(3), name="sensors")
        >>> result = varqc.checks.adaptive_analysis(np.zeros(3), np.eye(3), [sensors])
        >>> print(result.feedback["sensors"].rejected)
        [False False  True]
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
        d = innovations_of(background, covariance, sets)
    active = [one for one in sets if not one.passive]
    judged = judgements(d, S, active, buddies=buddies, smoothing=smoothing, scale_prior=scale_prior)
    weighed, final = list(sets), list(sets)
    for number, one in enumerate(sets):
        if _is_checked(one):
            own = judged[str(one.name)]
            weighed[number] = final[number] = replace(one, penalty=_reweighted(one, own))
            if type(one.penalty) not in _FLAT:
                final[number] = replace(one, penalty=_tolerant(one, own["scale"]))

    start, before = None, sum(stage.iterations for stage in early) or UNTIL_CONVERGED
    after = sum(stage.iterations for stage in late)
    if before == UNTIL_CONVERGED and all(a is b for a, b in zip(weighed, final, strict=True)):
        before = 0  # J is quadratic, so it needs no start
    else:
        start = analyse(
            background,
            covariance,
            weighed,
            schedule=_only(schedule, [Stage("varqc", before)]),
            progress=progress and _of_whole(progress, 0, before + after),
        )
    result = analyse(
        background,
        covariance,
        final,
        schedule=_only(schedule, late),
        start=start,
        progress=progress and _of_whole(progress, before, before + after),
    )
    explained = {
        name: replace(
            result.feedback[name], **{key: own[key] for key in (*_REASONS, "scale_prior")}
        )
        for name, own in judged.items()
    }
    return replace(result, feedback=result.feedback | explained)


def judgements(
    d: Floats, S: DepartureCovariances, sets: Sequence[Observations], **options: Any
) -> dict[str, Judgement]:
    """The verdict of ``leave_one_out`` on each of the sets whose departures are ``d``, by name."""
    verdict = leave_one_out(d, S, **options, **_described(sets))
    ends = np.cumsum([one.values.size for one in sets])
    return {
        str(one.name): {
            key: getattr(verdict, key)[end - one.values.size : end].reshape(one.values.shape)
            for key in ("pge", "weight", *_REASONS)
        }
        | {"scale_prior": verdict.scale_prior}
        for one, end in zip(sets, ends, strict=True)
    }


def _of_whole(progress: Progress, earlier: int, total: int) -> Progress:
    """For one of several analyses that report as one."""
    return functools.wraps(progress)(lambda done, _: progress(earlier + done, total))


def _is_checked(one: Observations) -> bool:
    return not one.passive and has_qc(one.penalty)


def _described(sets: Sequence[Observations]) -> dict[str, Any]:
    """The arguments of ``leave_one_out`` that describe each datum of the sets."""
    parts: list[dict[str, ArrayLike]] = []
    for number, one in enumerate(sets):
        given: dict[str, ArrayLike] = {"sigma_o": one.sigma, "group": number}
        opening = np.arange(one.values.shape[-1]) == 0 if couples_levels(one) else True
        given |= {
            "report": opening,
            "together": opening if isinstance(one.penalty, JointFlat) else True,
        }
        if isinstance(one.penalty, _FLAT):
            given |= {name: stated(one.penalty, name) for name in ("prior", "half_width")}
        else:
            given |= {"prior": np.where(one.penalty.can_reject(), np.nan, 0), "half_width": np.nan}
        parts.append({k: np.broadcast_to(v, one.values.shape) for k, v in given.items()})
    described = {key: joined([part[key] for part in parts]) for key in parts[0]}
    # So far these two mark the first datum of each report.
    return described | {key: described[key].cumsum() for key in ("report", "together")}


def _reweighted(one: Observations, judgement: Judgement) -> Reweighted:
    gaussian, shape = one.penalty.gaussian(), one.values.shape
    if type(gaussian) is Gaussian:
        correlation = None
    elif isinstance(gaussian, CorrelatedGaussian):
        correlation = np.asarray(gaussian.correlation)
    else:
        correlation = error_correlation(one)
        correlation = correlation.reshape(*shape, -1) if correlation.shape[-1] > 1 else None
    return Reweighted(gaussian, np.nan_to_num(judgement["weight"]), judgement["pge"], correlation)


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
