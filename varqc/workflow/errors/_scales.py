"""The two scales that the error of a field on several levels may have, as shapes."""

import numpy as np

from varqc.estimation import PlainFit, supported_scales
from varqc.settings import ByLevel
from varqc.workflow._model import Variable
from varqc.workflow.errors._beyond import carried_on
from varqc.workflow.errors._candidates import SHORTEST
from varqc.workflow.errors._metres import LevelScale
from varqc.workflow.errors._shapes import Found

_LEAST_SHARE = 1 / 30
"""Of either of the plain fit's lengths. It serves where the grid sets no limit."""
_SHALLOWEST = 3.5
"""Times the rms distance of the rows from the grid's levels. For rows at any height, that is the
levels' spacing, at which interpolation between them loses up to 4% of a scale's variance."""


def two_scales(variable: Variable, fits: list[PlainFit]) -> Found | None:
    """Those that the departures support beyond their components' plain fits; or None."""
    plain, scale = fits[0], LevelScale.of(variable)
    if plain.vertical_length is None or not np.ptp(plain.sample.log_p):
        return None
    least = (
        max(SHORTEST * plain.cell, _LEAST_SHARE * plain.length),
        max(_SHALLOWEST * _off_levels(variable, plain), _LEAST_SHARE * plain.vertical_length),
    )
    if (found := supported_scales(fits, least)) is None:
        return None
    levels, stated = scale.levels(plain).tolist(), variable.choices["vertical_length"]
    sigmas = [ByLevel(zip(levels, one.sigma_b.tolist(), strict=True)) for one in found.scales]
    shapes = [
        {"kind": "scale", "sigma": sigma, "length": one.length}
        | ({} if stated else {"vertical_length": scale.in_metres(one.vertical_length)})
        for one, sigma in zip(found.scales, carried_on(variable, sigmas), strict=True)
    ]
    return Found(shapes, None, found.sigma_o)


def _off_levels(variable: Variable, plain: PlainFit) -> float:
    """The rms distance of the fitted data from the nearest of the grid's levels, in their ln p."""
    if not variable.fields or variable.axis is None:
        return 0.0
    levels = LevelScale.of(variable).log_pressure(variable.axis.values)
    return float(np.sqrt(np.square(plain.sample.log_p[:, None] - levels).min(axis=1).mean()))
