"""The penalties that each stage minimises."""

import functools

import jax

from varqc._arrays import cast
from varqc._errors import InputError
from varqc._hasty import jit
from varqc.cost import Cost
from varqc.minimise._schedule import Stage
from varqc.penalties import Huber, Inflated, Penalty, Screened, has_qc, verdict


@functools.partial(jit, static_argnames="stage")
def stage_penalties(cost: Cost, *, stage: Stage) -> list[Penalty]:
    return [
        cast(_adapted(penalty, stage), one.values.dtype).prepared(one.values)
        for one, penalty in zip(cost.observations, cost._penalties, strict=True)
    ]


@jit
def screened_penalties(cost: Cost, control: jax.Array) -> list[Penalty]:
    """Those of a vqc stage. ``cost`` and ``control`` are as the stage before left them."""
    penalties: list[Penalty] = []
    parts = zip(cost.observations, cost._penalties, cost._marked(cost._z(control)), strict=True)
    for one, judge, z in parts:
        if judge.rejects_modes:
            raise InputError(
                f"A vqc stage drops rejected data, but the penalty of {one.name!r} "
                "rejects modes, not levels. Leave out that stage, or use CorrelatedFlat."
            )
        pge, _, rejected = verdict(judge, z, one.reject_above)
        penalties.append(Screened(one.penalty.gaussian(), z, rejected, pge))
    return penalties


def _adapted(penalty: Penalty, stage: Stage) -> Penalty:
    if stage.name == "gaussian":
        penalty = penalty.gaussian()
    if stage.name == "huber" and has_qc(penalty):
        penalty = Huber(threshold=stage.threshold)
    if stage.prior_factor != 1:
        penalty = penalty.with_prior_times(stage.prior_factor)
    return penalty if stage.inflation == 1 else Inflated(penalty, stage.inflation)
