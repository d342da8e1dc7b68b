"""A map of the sphere under which an isotropic correlation becomes longer in one direction."""

import dataclasses
from typing import Self

import numpy as np

from varqc._arrays import Floats, host_floats, require
from varqc._errors import InputError
from varqc.grids._geometry import compass, position_of, unit_vectors

_LEAST_COSINE = 0.5
"""Places make a region if they all lie within 60° of their middle."""


@dataclasses.dataclass(frozen=True)
class Stretch:
    """Correlations that reach further in one direction, as along a coast, a front or a current.

    A covariance's ``length`` is then the scale across that direction. The direction follows the
    great circle that has this bearing at (``lat``, ``lon``), and the circles parallel to it. It
    serves a region: the correlation is cut along a line on the far side of the Earth.

    Args:
        ratio: The scale along the direction, over that across it: from 1 to 100.
        bearing: The direction, in degrees clockwise from north. East–west is 90.
        lat, lon: Where the bearing holds, in degrees. The default is the middle of the grid, or of
            the data.

    Examples:
        >>> grid = varqc.LatLonGrid(lat=np.arange(-5, 6), lon=np.arange(-5, 6))
        >>> zonal = varqc.Stretch(ratio=3, bearing=90)
        >>> B = varqc.GridCovariance(grid, sigma=1.0, length=200, stretch=zonal)
        >>> correlation = B.dense()[60].reshape(grid.shape)  # with the middle node
        >>> print(f"3° east {correlation[5, 8]:.1f}, 3° north {correlation[8, 5]:.1f}")
        3° east 0.9, 3° north 0.5
    """

    ratio: float
    bearing: float
    lat: float | None = None
    lon: float | None = None

    def __post_init__(self) -> None:
        rules = {
            "ratio": (1, 100, "from 1 to 100; for a shorter scale, turn the bearing by 90"),
            "bearing": (-360, 360, "in degrees clockwise from north"),
            "lat": (-90, 90, "in degrees, from −90 to 90"),
            "lon": (-720, 720, "in degrees"),
        }
        if (self.lat is None) != (self.lon is None):
            raise InputError("A stretch has only one of lat and lon. Give both, or leave out both.")
        for key in list(rules)[: 2 if self.lat is None else 4]:
            object.__setattr__(self, key, _within(getattr(self, key), key, *rules[key]))

    def _placed(self, places: Floats, what: str) -> Self:
        """This stretch, at the middle of these unit vectors unless it has a place of its own."""
        if self.lat is not None:
            return self
        if (middle := middle_of_region(places)) is None:
            raise InputError(
                f"A stretch has one direction within a region, but {what} lie all over the Earth. "
                "Give the lat and lon at which its bearing holds, or leave it out."
            )
        return dataclasses.replace(self, lat=middle["lat"], lon=middle["lon"])

    def _applied(self, places: Floats, power: float = 1.0) -> Floats:
        """Unit vectors, drawn together along the direction. A ``power`` of −1 undoes that."""
        lat, lon, turn = np.array([self.lat, self.lon, np.radians(self.bearing)])
        frame = np.vstack([unit_vectors(lat, lon), compass(lat, lon, turn)[::-1]])
        outward, along, across = np.moveaxis(places @ frame.T, -1, 0)
        radius, angle = np.hypot(outward, along), np.arctan2(along, outward) / self.ratio**power
        return np.stack([radius * np.cos(angle), radius * np.sin(angle), across], axis=-1) @ frame


def stretched(places: Floats, stretch: Stretch | None, what: str = "the data") -> Floats:
    """Unit vectors, moved to where a correlation with this stretch is isotropic."""
    if stretch is None:
        return places
    if not isinstance(stretch, Stretch):
        raise InputError(
            f"stretch is {stretch!r:.60}, but must be such as varqc.Stretch(ratio=3, bearing=90)."
        )
    return stretch._placed(places, what)._applied(places)


def middle_of_region(places: Floats) -> dict[str, float] | None:
    """The ``lat`` and ``lon`` of the middle of some unit vectors; None if they span too much."""
    places = places[np.isfinite(places).all(axis=-1)]
    middle = places.sum(axis=0)
    if (places @ middle <= _LEAST_COSINE * np.linalg.norm(middle)).any():
        return None
    return {name: round(float(value), 1) + 0.0 for name, value in position_of(middle).items()}


def _within(value: float, key: str, least: float, most: float, rule: str) -> float:
    number = host_floats(value, name := f"The {key} of the stretch")
    if number.ndim:
        raise InputError(f"{name} has shape {number.shape}, but must be one number.")
    require(number, lambda a: (a >= least) & (a <= most), name, rule)
    return float(number)
