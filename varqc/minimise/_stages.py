"""The penalties that each stage minimises."""

import functools

import jax

from varqc._arrays import cast
from varqc.cost._cost import Cost
from varqc.minimise._schedule import Stage
from varqc.penalties import Gaussian, Huber, Penalty
from varqc.penalties._decided import Screened
from varqc.penalties._rescaled import Inflated


@functools.partial(jax.jit, static_argnames="stage")
def stage_penalties(
    cost: Cost, earlier: list[Penalty], control: jax.Array, *, stage: Stage
) -> list[Penalty]:
    """``earlier`` and ``control`` are as the stage before left them."""
    if stage.name == "vqc":
        parts = zip(cost.observations, earlier, cost._marked(cost._z(control)), strict=True)
        return [Screened(one.penalty.gaussian(), judge, z) for one, judge, z in parts]
    return [
        cast(_adapted(penalty, stage), control.dtype)._bound(one.values)
        for one, penalty in zip(cost.observations, cost._penalties, strict=True)
    ]


def has_qc(penalty: Penalty) -> bool:
    return not isinstance(penalty, Gaussian)


def _adapted(penalty: Penalty, stage: Stage) -> Penalty:
    if stage.name == "gaussian":
        penalty = penalty.gaussian()
    if stage.name == "huber" and has_qc(penalty):
        penalty = Huber(threshold=stage.threshold)
    if stage.prior_factor != 1:
        penalty = penalty._with_prior_times(stage.prior_factor)
    return penalty if stage.inflation == 1 else Inflated(penalty, stage.inflation)
