"""The schedules that have names. Each takes the iterations without, then with, quality control."""

from collections.abc import Callable

from varqc.minimise import Schedule, Stage


def _huber(first: int, varqc: int) -> Schedule:
    return Schedule(stages=[Stage("gaussian", first), Stage("huber", first), Stage("varqc", varqc)])


def _relaxed(first: int, varqc: int) -> Schedule:
    relaxing = [Stage("varqc", varqc, inflation=factor) for factor in (4, 2, 1)]
    return Schedule(stages=[Stage("gaussian", first), *relaxing])


def _ramp(first: int, varqc: int) -> Schedule:
    rising = [Stage("varqc", varqc, prior_factor=factor) for factor in (1e-8, 1e-4, 1)]
    return Schedule(stages=[Stage("gaussian", first), *rising])


def _vqc(first: int, varqc: int) -> Schedule:
    return Schedule(stages=[Stage("gaussian", first), Stage("varqc", varqc), Stage("vqc", varqc)])


SCHEDULES: dict[str, Callable[[int, int], Schedule]] = {
    "default": lambda first, varqc: Schedule(gaussian=first, varqc=varqc),
    "thorough": lambda first, varqc: Schedule.thorough(gaussian=first, varqc=varqc),
    "huber": _huber,
    "relaxed": _relaxed,
    "ramp": _ramp,
    "vqc": _vqc,
}
