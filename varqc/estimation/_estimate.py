"""The statistics of an analysis, estimated from its background departures."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats
from varqc.covariance import find_kernel
from varqc.estimation._plain import FEWEST_DATA, fit_plain, refuse_any, undetermined
from varqc.estimation._sample import Layout, Sample
from varqc.estimation._tails import Flat, Points, Residuals, fit_flat, fit_huber
from varqc.grids import Stretch


class Group(NamedTuple):
    """The data of one type at one level. A value that varies among them is their median."""

    type: Any
    pressure: float | None
    size: int
    sigma_o: float
    prior: float
    half_width: float
    left: float
    right: float


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """What ``estimate`` found. Whatever was given comes back as it was.

    Attributes:
        sigma_b: One value or, with ``pressure``, one for each of ``levels``.
        length, vertical_length: In km and ln p. The second is None for data at one pressure.
        levels: The pressures that the data were grouped by, or None.
        sigma_o, prior, half_width, left, right: σ_o, the A and l of GaussianFlat, and the points
            of Huber. They are shaped like d, and valid even where it is missing.
        groups: The same five as a table, with a row for each type and level that has data:
            ``(type, pressure, size, sigma_o, prior, half_width, left, right)``.
        uncertainty: The relative standard error of each of ``sigma_b``, ``sigma_o``, ``length``
            and ``vertical_length`` that was estimated; for a σ, of its mean over the data.
    """

    sigma_b: float | Floats
    length: float
    vertical_length: float | None
    levels: Floats | None
    sigma_o: Floats
    prior: Floats
    half_width: Floats
    left: Floats
    right: Floats
    groups: tuple[Group, ...]
    uncertainty: dict[str, float]

    def __repr__(self) -> str:
        shown = []
        for name in ("sigma_b", "sigma_o", "length", "vertical_length", "prior", "half_width"):
            if (value := getattr(self, name)) is not None:
                ends = dict.fromkeys(f"{end:.4g}" for end in (np.nanmin(value), np.nanmax(value)))
                shown.append(f"{name}={' to '.join(ends)}")
        return f"Estimate({', '.join(shown)})"


def estimate(
    d: ArrayLike,
    *,
    lat: ArrayLike,
    lon: ArrayLike,
    pressure: ArrayLike | None = None,
    levels: ArrayLike | None = None,
    types: ArrayLike | None = None,
    sigma_b: ArrayLike | None = None,
    sigma_o: ArrayLike | None = None,
    length: float | None = None,
    vertical_length: float | None = None,
    prior: ArrayLike | None = None,
    half_width: ArrayLike | None = None,
    correlation: str = "soar",
    smoothness: float | None = None,
    stretch: Stretch | None = None,
    report_correlation: ArrayLike | None = None,
    resolution: float | None = None,
) -> Estimate:
    """Estimate whichever of σ_b, σ_o and the lengths is not given, and the tails of the errors.

    It maximises the likelihood of each departure given its trusted neighbours, allowing that it
    may be a gross error. It runs on the host, and does not depend on the order of the data. Exact
    repeats count once, and of more than 6000 data it uses a sample. If the data are too few, or
    leave a value undetermined, it raises InputError.

    Args:
        d: The background departures y − H(x_b) of one variable; NaN if missing.
        lat, lon: In degrees. These and the other arrays broadcast to ``d``.
        pressure: Of each datum. The σ and the tails are then estimated by level.
        levels: The pressures to group by; each datum joins the nearest in ln p, and the σ are
            interpolated between them. The default is the pressures present or, if there are more
            than 20, ten that span them.
        types: A label for each datum. σ_o and the tails are then estimated by type.
        sigma_b, sigma_o: Known errors, of all data or of each. NaN in ``sigma_o`` means unknown.
        length, vertical_length: Known scales, in km and ln p.
        prior, half_width: The A and l that the analysis will use, if it is not to use those
            estimated. The σ then cover every datum that it will keep. NaN means unknown.
        correlation, smoothness, stretch: As for GridCovariance.
        report_correlation: The correlation of observation errors along the last axis of ``d``,
            of shape (levels, levels) or (reports, levels, levels), as for CorrelatedFlat.
        resolution: The spacing of the analysis grid, in km. An estimated σ_o then includes the
            part of the background error that interpolation from such a grid cannot represent.

    Examples:
        >>> random = np.random.default_rng(0)
        >>> places = {"lat": random.uniform(30, 60, 300), "lon": random.uniform(-20, 30, 300)}
        >>> S = varqc.checks.DepartureCovariance(**places, sigma_b=2, sigma_o=1, length=300)
        >>> d = np.linalg.cholesky(S.dense()) @ random.normal(size=300)
        >>> found = varqc.diagnostics.estimate(d, **places)
        >>> print(f"{found.sigma_b:.0f} {found.sigma_o[0]:.0f}")
        2 1
    """
    arrays = {"lat": lat, "lon": lon, "pressure": pressure, "sigma_b": sigma_b, "sigma_o": sigma_o}
    plain = fit_plain(
        d,
        arrays | {"prior": prior, "half_width": half_width},
        observed=d,
        kernel=find_kernel(correlation, smoothness),
        stretch=stretch,
        length=length,
        vertical_length=vertical_length,
        types=types,
        levels=levels,
        report_correlation=report_correlation,
        resolution=resolution,
    )
    refuse_any(undetermined(plain.uncertainty))
    everything, layout = plain.everything, plain.layout
    groups = len(layout.types) * len(layout.log_levels)
    tails = _tails(plain.fit.residuals, plain.sample, groups)[everything.group]
    held = np.column_stack([everything.prior, everything.half_width])
    tails[:, :2] = np.where(np.isnan(held), tails[:, :2], held)
    table = np.column_stack([plain.sigma_o, tails])
    columns = zip(Group._fields[3:], table.T, strict=True)
    return Estimate(
        sigma_b=plain.sigma_b,
        length=plain.length,
        vertical_length=plain.vertical_length,
        levels=layout.levels,
        groups=_groups(everything, layout, table),
        uncertainty=plain.uncertainty,
        **{name: plain.shaped(column) for name, column in columns},
    )


def _tails(residuals: Residuals, sample: Sample, groups: int) -> Floats:
    """A, l and Huber's points for each group, which leans on all the data as far as it must."""
    flat, points = fit_flat(residuals, Flat()), fit_huber(residuals, Points())
    table = np.tile([*flat, *points], (groups, 1))
    sizes = np.bincount(sample.group)
    for group in np.flatnonzero((sizes >= FEWEST_DATA) & (sizes < len(sample.d))):
        own = residuals.take(sample.group == group)
        table[group] = *fit_flat(own, flat), *fit_huber(own, points)
    return table


def _groups(sample: Sample, layout: Layout, table: Floats) -> tuple[Group, ...]:
    rows = []
    for group in np.unique(sample.group):
        kind, level = divmod(group, len(layout.log_levels))
        pressure = None if layout.levels is None else layout.levels[level].item()
        own = table[sample.group == group]
        rows.append(Group(layout.types[kind], pressure, len(own), *np.median(own, 0).tolist()))
    return tuple(rows)
