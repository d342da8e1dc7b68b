"""The statistics of an analysis, estimated from its background departures."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats, host_floats, positive_scalar
from varqc._errors import InputError
from varqc.covariance import Kernel, find_kernel, unresolved
from varqc.departures import Signal
from varqc.estimation._likelihood import Fit, Model, fit
from varqc.estimation._sample import Layout, Sample, dithered, gather, shuffled, spacing, thinned
from varqc.estimation._tails import Flat, Points, Residuals, fit_flat, fit_huber
from varqc.estimation._ties import Ties, find_ties

_FEWEST_DATA, _FEWEST_PLACES = 30, 20
_MOST_UNCERTAINTY = 1.0


class Group(NamedTuple):
    """The data of one type at one level. A value that was given is their median."""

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
        levels: The pressures to group by; each datum joins the nearest in ln p. The default is
            the pressures present or, if there are more than 20, ten that span them.
        types: A label for each datum. σ_o and the tails are then estimated by type.
        sigma_b, sigma_o: Known errors, of all data or of each. NaN in ``sigma_o`` means unknown.
        length, vertical_length: Known scales, in km and ln p.
        prior, half_width: The A and l that the analysis will use, if it is not to use those
            estimated. The σ then cover every datum that it will keep. NaN means unknown.
        correlation, smoothness: As for GridCovariance.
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
        known=(),
        kernel=find_kernel(correlation, smoothness),
        length=length,
        vertical_length=vertical_length,
        types=types,
        levels=levels,
        report_correlation=report_correlation,
        resolution=resolution,
        strict=True,
    )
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


class PlainFit(NamedTuple):
    """The fit of one correlated error, with what a fit of tails or of further shapes needs."""

    sigma_b: Any
    length: float
    vertical_length: float | None
    uncertainty: dict[str, float]
    """These four are as in Estimate."""
    everything: Sample
    sigma_o: Floats
    """Of each of ``everything``, with what the grid cannot represent."""
    sample: Sample
    sample_sigma_o: Floats
    """Of each of the data that were fitted, without that."""
    layout: Layout
    fit: Fit
    ties: Ties

    def shaped(self, column: Floats) -> Floats:
        """Values for ``everything`` in the shape of the departures, with the median elsewhere."""
        whole = np.full(self.layout.shape, np.median(column))
        whole.flat[self.everything.row] = column
        return whole


def fit_plain(
    d: ArrayLike,
    arrays: dict[str, ArrayLike | None],
    *,
    observed: ArrayLike,
    known: Sequence[Signal],
    kernel: Kernel,
    length: float | None,
    vertical_length: float | None,
    types: ArrayLike | None,
    levels: ArrayLike | None = None,
    report_correlation: ArrayLike | None,
    resolution: float | None,
    strict: bool,
) -> PlainFit:
    """The term of the background error that the ``known`` signals leave over, and σ_o.

    ``arrays`` has the arguments lat, lon, pressure, sigma_b, sigma_o, prior and half_width.
    ``observed`` has the values behind ``d``, which show any rounding or bound. Unless it is
    ``strict``, only σ_o must be determined.
    """
    cell = 0.0 if resolution is None else positive_scalar(resolution, "resolution")
    sigma_b, sigma_o = arrays["sigma_b"], arrays["sigma_o"]
    everything, layout = gather(d, arrays, types, levels, report_correlation)
    layout = layout._replace(known=known)
    sample = shuffled(everything)
    ties = find_ties(host_floats(observed, "d").ravel()[sample.row], sample.d)
    sample = sample.take(ties.informative)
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
    _require_enough(sample, places, unknown, int((~ties.informative).sum()))
    first = [
        2 * apart if length is None else positive_scalar(length, "length"),
        0.4 if vertical_length is None else positive_scalar(vertical_length, "vertical_length"),
    ]
    model = Model(sample, layout, np.array(first), [free["length"], free["vertical_length"]])
    sample = thinned(sample, *first)
    found = fit(sample, layout, kernel, model)
    uncertainty = _uncertainty(found, model, sample, unknown)
    # A background error that the data cannot determine is too small beside the rest to matter.
    _require_determined({k: v for k, v in uncertainty.items() if k == "sigma_o" or strict})

    values = model.values(found.theta)
    background = values[0].item() if layout.levels is None else values[: model.levels]
    if sigma_b is not None:
        given = host_floats(sigma_b, "sigma_b")
        background = given if given.ndim else given.item()
    fitted = model.statistics(found.theta, everything)
    lost = unresolved(kernel, cell / fitted.length) * fitted.sigma_b**2
    total = ties.error_variance(fitted.sigma_o**2) + lost
    return PlainFit(
        sigma_b=background,
        length=values[-2].item(),
        vertical_length=values[-1].item() if deep else vertical_length,
        uncertainty=uncertainty,
        everything=everything,
        sigma_o=np.where(np.isnan(everything.sigma_o), np.sqrt(total), everything.sigma_o),
        ties=ties,
        sample=sample,
        sample_sigma_o=model.statistics(found.theta, sample).sigma_o,
        layout=layout,
        fit=found,
    )


def _require_enough(sample: Sample, places: int, unknown: list[str], tied: int) -> None:
    count, what = len(sample.d), _listed(unknown) or "the tails of the errors"
    remedy = what if unknown else "the penalty its parameters yourself"
    if count < _FEWEST_DATA or (places < _FEWEST_PLACES and unknown):
        besides = f" (besides {tied} that only repeat the background)" if tied else ""
        raise InputError(
            f"There are too few data to estimate {what}: {count} at {places} places{besides}, "
            f"where at least {_FEWEST_DATA} at {_FEWEST_PLACES} places are needed. "
            f"Give {remedy}."
        )
    if np.mean(sample.d == np.median(sample.d)) > 0.5:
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


def _require_determined(errors: dict[str, float]) -> None:
    if vague := _listed([name for name in errors if errors[name] > _MOST_UNCERTAINTY]):
        raise InputError(
            f"These departures do not determine {vague} to within a factor of three: they are too "
            f"few, or show too little correlation between neighbours. Give {vague}."
        )


def _tails(residuals: Residuals, sample: Sample, groups: int) -> Floats:
    """A, l and Huber's points for each group, which leans on all the data as far as it must."""
    flat, points = fit_flat(residuals, Flat()), fit_huber(residuals, Points())
    table = np.tile([*flat, *points], (groups, 1))
    sizes = np.bincount(sample.group)
    for group in np.flatnonzero((sizes >= _FEWEST_DATA) & (sizes < len(sample.d))):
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


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
