"""The fit of one correlated background error and of σ_o, with which every estimate begins."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats, host_floats, positive_scalar
from varqc._errors import InputError
from varqc.covariance import Kernel, unresolved
from varqc.departures import Signal
from varqc.estimation._likelihood import Fit, Model, best_likelihood, fit, log_densities
from varqc.estimation._neighbours import Neighbourhoods, Statistics, witnesses
from varqc.estimation._sample import (
    Layout,
    Sample,
    copy_reach,
    dithered,
    gather,
    in_clusters,
    shuffled,
    spacing,
    thinned,
    with_sites,
)
from varqc.estimation._scoring import Density, student
from varqc.estimation._ties import Ties, find_ties, patch_size, worth_fitting
from varqc.grids import EARTH_RADIUS, Stretch, stretched

FEWEST_DATA, _FEWEST_PLACES = 30, 20
_MOST_UNCERTAINTY = 1.0
_FAR_LONGER = 3.0
_MOST_PATCHES = 2.0


@dataclasses.dataclass(frozen=True, eq=False)
class PlainFit:
    """The fit of one correlated error, with what a fit of tails or of further shapes needs.

    ``sigma_b``, the two lengths and ``uncertainty`` are as in Estimate.
    """

    everything: Sample
    sample: Sample
    """The data that were fitted."""
    layout: Layout
    ties: Ties
    kernel: Kernel
    cell: float
    """The spacing of the analysis grid in km, or 0."""
    reach: float
    """The distance in km within which data may be copies of one report."""
    patch: float
    """The usual distance in km to a place where the background has no error; or infinity."""
    model: Model
    fit: Fit
    vertical_length: float | None
    uncertainty: dict[str, float]
    given_sigma_b: Floats | None

    @property
    def sigma_b(self) -> Any:
        if (given := self.given_sigma_b) is not None:
            return given if given.ndim else given.item()
        values = self.model.values(self.fit.theta)[: self.model.levels]
        return values.item() if self.layout.levels is None else values

    @property
    def length(self) -> float:
        return float(self.model.values(self.fit.theta)[-2])

    @property
    def widest(self) -> float:
        """The greatest length of an error that does not follow the background.

        Scattered showers all depart one way, which would pass for an error that spans the dry land
        between them.
        """
        return _MOST_PATCHES * self.patch

    @property
    def slope_uncertainty(self) -> float:
        """The relative standard error of σ_b / L, on one level. It is often less than either's."""
        C = self.fit.covariance
        return math.sqrt(C[0, 0] + C[-2, -2] - 2 * C[0, -2])

    @functools.cached_property
    def sigma_o(self) -> Floats:
        """Of each of ``everything``, with what the grid cannot represent."""
        return self.sigma_o_beside([self.model.statistics(self.fit.theta, self.everything)])

    def sigma_o_beside(self, scales: Sequence[Statistics]) -> Floats:
        """The same, if the statistics of ``everything`` are the sum of these scales."""
        given = self.everything.sigma_o
        lost = sum(unresolved(self.kernel, self.cell / s.length) * s.sigma_b**2 for s in scales)
        total = self.ties.error_variance(scales[0].sigma_o ** 2) + lost
        return np.where(np.isnan(given), np.sqrt(total), given)

    @property
    def sample_sigma_o(self) -> Floats:
        """Of each of the data that were fitted, without that."""
        return self.model.statistics(self.fit.theta, self.sample).sigma_o

    @property
    def log_densities(self) -> Floats:
        """Of each of those, given its trusted neighbours, whether it is good or bad."""
        return log_densities(self.fit, self.sample_sigma_o)

    def robust(self, known: Sequence[Signal] = ()) -> tuple[Neighbourhoods, Density]:
        """What a richer model's likelihood is made from, with any further ``known`` signals.

        That is each datum's trusted neighbours, and Student's density beside the gross errors'.
        """
        unit, found = self.sample_sigma_o, self.fit
        sample = self.sample._replace(d=self.sample.d.clip(-1e9 * unit, 1e9 * unit))
        points = sample.points(self.length, self.vertical_length or 1.0)
        members = witnesses(points, found.trusted, sample.site, earlier=True)
        layout = self.layout._replace(known=[*self.layout.known, *known])
        gross = found.flat.prior * found.residuals.gross(found.flat.half_width) / unit
        return Neighbourhoods(sample, layout, members), student(found.flat.prior, gross)

    def gain_over(self, sigma_o: Floats) -> float:
        """In log-likelihood, over a fit that is given this σ_o, in the shape of the departures."""
        held = sigma_o.ravel()[self.sample.row]
        held = np.where(np.isnan(held), self.sample.sigma_o, held)
        return self._likelihood - self._best(self.sample._replace(sigma_o=held), self.layout)

    def gain_over_independence(self) -> float:
        """The same, over a fit in which the levels of a report share no error."""
        return self._likelihood - self._best(self.sample, self.layout._replace(reports=None))

    @functools.cached_property
    def _likelihood(self) -> float:
        return self._best(self.sample, self.layout)

    def _best(self, sample: Sample, layout: Layout) -> float:
        return best_likelihood(self.fit, sample, layout, self.kernel, self.model)

    def shaped(self, column: Floats) -> Floats:
        """Values for ``everything`` in the shape of the departures, with the median elsewhere."""
        whole = np.full(self.layout.shape, np.median(column))
        whole.flat[self.everything.row] = column
        return whole


def common_length(fits: Sequence[PlainFit]) -> float:
    """The length that gives the components' gradients their total variance, which is σ²/L².

    A mean of the lengths would follow the smoother component, and lose the other's detail.
    """
    variances = [np.nanmean(np.square(fit.sigma_b)) + np.finfo(float).tiny for fit in fits]
    return float(np.average([fit.length**-2.0 for fit in fits], weights=variances) ** -0.5)


def longest_length(kernel: Kernel) -> float:
    """In km. With it the correlation dies away half way round the Earth, as a valid one must."""
    return math.pi * EARTH_RADIUS / kernel.horizon


def fit_plain(
    d: ArrayLike,
    arrays: Mapping[str, ArrayLike | None],
    *,
    observed: ArrayLike,
    known: Sequence[Signal] = (),
    besides: Floats | None = None,
    kernel: Kernel,
    stretch: Stretch | None = None,
    length: float | None = None,
    vertical_length: float | None = None,
    types: ArrayLike | None = None,
    levels: ArrayLike | None = None,
    report_correlation: ArrayLike | None = None,
    resolution: float | None,
) -> PlainFit:
    """The term of the background error that the ``known`` signals leave over, and σ_o.

    ``arrays`` has lat and lon, and any of pressure, sigma_b, sigma_o, prior and half_width.
    ``observed`` has the values behind ``d``, which show any rounding or bound. ``besides`` is as
    in Layout. With a ``stretch``, the samples have the places to which it moves the data.
    """
    cell = 0.0 if resolution is None else positive_scalar(resolution, "resolution")
    arrays = dict.fromkeys(("pressure", "sigma_b", "sigma_o", "prior", "half_width")) | {**arrays}
    sigma_b, sigma_o = arrays["sigma_b"], arrays["sigma_o"]
    everything, layout = gather(d, arrays, types, levels, report_correlation)
    layout = layout._replace(known=known, besides=besides)
    if stretch is not None:
        moved = stretched(everything.place / EARTH_RADIUS, stretch)
        everything = everything._replace(place=EARTH_RADIUS * moved)
    sample = shuffled(everything)
    values = host_floats(observed, "d").ravel()[sample.row]
    ties = find_ties(values, sample.d)
    chosen = worth_fitting(ties, sample.place, FEWEST_DATA, _FEWEST_PLACES)
    patch = patch_size(ties, chosen, sample.place, values, sample.d)
    tied, sample = sample.row[ties.spike], sample.take(chosen)
    if ties.coarse:
        sample = dithered(sample, ties.step)
    deep = len(np.unique(sample.log_p)) > 1
    free = {
        "sigma_b": sigma_b is None,
        "sigma_o": sigma_o is None or bool(np.isnan(sample.sigma_o).any()),
        "length": length is None,
        "vertical_length": vertical_length is None and deep,
    }
    unknown = [name for name in free if free[name]]
    places, apart = spacing(sample)
    telling = ties.informative[chosen]
    require_enough = functools.partial(
        _require_enough, sample.d[telling], places, unknown, int((~ties.informative).sum())
    )
    require_enough(len(sample.d))
    first = [
        2 * apart if length is None else positive_scalar(length, "length"),
        0.4 if vertical_length is None else positive_scalar(vertical_length, "vertical_length"),
    ]
    model_from = functools.partial(
        Model, sample, layout, free=[free["length"], free["vertical_length"]]
    )
    model = model_from(np.array(first))
    sample = with_sites(thinned(sample, *first), copy_reach(apart))
    varied = ~np.isin(sample.row, tied)
    found = fit(sample, layout, kernel, model, varied)
    # A length that the grid cannot hold may be that of the towns in which the stations lie.
    if free["length"] and (short := model.values(found.theta)[-2]) < cell:
        clustered, centres = in_clusters(sample, cell / 2)
        if len(centres.d) >= _FEWEST_PLACES:
            wider = model_from(np.array([2 * spacing(centres)[1], first[1]]))
            between = fit(clustered, layout, kernel, wider, varied)
            known_well = between.covariance[-2, -2] < _MOST_UNCERTAINTY**2
            if known_well and wider.values(between.theta)[-2] > _FAR_LONGER * short:
                sample, model, found = clustered, wider, between
    if not telling.all() and found.trusted[varied].mean() < 0.5:
        require_enough(int(telling.sum()))  # it has fitted only those that made up the number
    return PlainFit(
        everything=everything,
        sample=sample,
        layout=layout,
        ties=ties,
        kernel=kernel,
        cell=cell,
        reach=copy_reach(apart),
        patch=patch,
        model=model,
        fit=found,
        vertical_length=model.values(found.theta)[-1].item() if deep else vertical_length,
        uncertainty=_uncertainty(found, model, sample, unknown),
        given_sigma_b=None if sigma_b is None else host_floats(sigma_b, "sigma_b"),
    )


def _require_enough(d: Floats, places: int, unknown: list[str], tied: int, count: int) -> None:
    """Raise unless ``count`` data can be fitted, of which the departures ``d`` are informative."""
    what = _listed(unknown) or "the tails of the errors"
    remedy = what if unknown else "the penalty its parameters yourself"
    if count < FEWEST_DATA or (places < _FEWEST_PLACES and unknown):
        besides = f" (besides {tied} that only repeat the background)" if tied else ""
        raise InputError(
            f"There are too few data to estimate {what}: {count} at {min(count, places)} places"
            f"{besides}, where at least {FEWEST_DATA} at {_FEWEST_PLACES} places are needed. "
            f"Give {remedy}."
        )
    if np.mean(d == np.median(d)) > 0.5:
        raise InputError(
            f"Most of the departures are the same, so they say nothing of {what}. Check that "
            f"the observations are independent of the background, or give {remedy}."
        )


def _uncertainty(found: Fit, model: Model, sample: Sample, unknown: list[str]) -> dict[str, float]:
    size = len(found.theta)
    columns = {
        "sigma_b": sample.level,
        "sigma_o": model.levels + sample.group[np.isnan(sample.sigma_o)],
        "length": np.array([size - 2]),
        "vertical_length": np.array([size - 1]),
    }
    errors = {}
    for name in unknown:
        share = np.bincount(columns[name], minlength=size) / max(1, len(columns[name]))
        errors[name] = float(np.sqrt(share @ found.covariance @ share))
    return errors


def undetermined(uncertainty: Mapping[str, float]) -> list[str]:
    """The statistics that are uncertain by a factor of about three, or more."""
    return [name for name, error in uncertainty.items() if error > _MOST_UNCERTAINTY]


def refuse_any(vague: list[str]) -> None:
    """Raise if there are any of these ``undetermined`` statistics."""
    if names := _listed(vague):
        raise InputError(
            f"These departures do not determine {names} to within a factor of three: they are too "
            f"few, or show too little correlation between neighbours. Give {names}."
        )


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
