"""The settings of one run."""

import dataclasses
from typing import Any

from varqc._arrays import positive_scalar
from varqc._errors import InputError
from varqc.minimise import Schedule
from varqc.penalties._correlated_flat import checked_order
from varqc.penalties._gross import probability

QC_METHODS = ("flat", "none")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """``analyse_dataset`` says what each means."""

    sigma_b: float | None = None
    length: float | None = None
    correlation: str = "soar"
    vertical_length: float | None = None
    sigma_o: float | None = None
    qc: str = "flat"
    prior: float = 0.01
    half_width: float = 5.0
    iterations: tuple[int, int] = (30, 40)
    order: int | str = "operational"

    def __post_init__(self) -> None:
        for name in ("sigma_b", "length", "vertical_length", "sigma_o", "half_width"):
            if getattr(self, name) is not None:
                positive_scalar(getattr(self, name), with_flag(name))
        if probability(self.prior, with_flag("prior")).ndim:
            raise InputError(f"{with_flag('prior')} must be one number.")
        if self.qc not in QC_METHODS:
            raise InputError(
                f"{with_flag('qc')} is {self.qc!r}. Choose from {', '.join(QC_METHODS)}."
            )
        if not isinstance(self.iterations, tuple | list) or len(self.iterations) != 2:
            raise InputError(
                f"{with_flag('iterations')} is {self.iterations!r}, but must be two counts: "
                "Gaussian, then with quality control, such as 30,40."
            )
        checked_order(self.order)
        self.as_schedule()

    def required(self, name: str, meaning: str) -> Any:
        if getattr(self, name) is None:
            raise InputError(f"Give {with_flag(name)}: {meaning}.")
        return getattr(self, name)

    def as_schedule(self) -> Schedule:
        return Schedule(gaussian=self.iterations[0], varqc=self.iterations[1])


def with_flag(name: str) -> str:
    """A setting's name in Python and on the command line, for a message that serves both."""
    return f"{name} (--{name.replace('_', '-')})"
