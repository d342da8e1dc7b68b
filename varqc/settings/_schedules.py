"""The schedules that have names."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from varqc.minimise import Schedule

SCHEDULES = ("default", "thorough", "huber", "relaxed", "ramp", "vqc")


def named(name: str, first: int, varqc: int) -> "Schedule":
    """The schedule, with these iterations without and then with quality control."""
    from varqc.minimise import Schedule, Stage  # which loads JAX

    if name == "default":
        return Schedule(gaussian=first, varqc=varqc)
    if name == "thorough":
        return Schedule.thorough(gaussian=first, varqc=varqc)
    later = {
        "huber": [Stage("huber", first), Stage("varqc", varqc)],
        "relaxed": [Stage("varqc", varqc, inflation=factor) for factor in (4, 2, 1)],
        "ramp": [Stage("varqc", varqc, prior_factor=factor) for factor in (1e-8, 1e-4, 1)],
        "vqc": [Stage("varqc", varqc), Stage("vqc", varqc)],
    }
    return Schedule(stages=[Stage("gaussian", first), *later[name]])
