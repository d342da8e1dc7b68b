"""Probabilities of gross error from what each datum's buddies predict, at any number of data."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from varqc._arguments import as_count, as_level
from varqc._arrays import Flags, Floats, host_floats, is_positive, require
from varqc._errors import InputError
from varqc.checks._prediction import Buddies
from varqc.checks._problem import BUDDIES, Covariances, Problem
from varqc.checks._propagation import Model, Sweeps
from varqc.checks._verdict import Verdict
from varqc.departures import DepartureCovariance


@dataclasses.dataclass(frozen=True, eq=False)
class LeaveOneOutVerdict(Verdict):
    """Each decision with its reason. The arrays are shaped like d, with NaN where it is missing.

    Attributes:
        expected, expected_sigma: The departure that the buddies predict, and the standard deviation
            of a good datum about it. That includes the datum's own error and the local scale.
        scale: The local scale: how many times wider than S says the buddies' residuals are spread.
        weight: The share of its precision 1/σ_o² that the datum should have in a linear analysis.
        prior, half_width, gap: The model of gross errors, as given or as fitted.
        scale_prior: The prior probability of a scale above 1, as given or as fitted.
    """

    pge: Floats
    expected: Floats
    expected_sigma: Floats
    scale: Floats
    weight: Floats
    prior: Floats
    half_width: Floats
    gap: Floats
    scale_prior: float


def leave_one_out(
    d: ArrayLike,
    S: Covariances,
    *,
    sigma_o: ArrayLike | None = None,
    prior: ArrayLike | None = None,
    half_width: ArrayLike | None = None,
    scale_prior: float | None = None,
    reject_above: float = 0.5,
    group: ArrayLike = 0,
    report: ArrayLike | None = None,
    together: ArrayLike | None = None,
    buddies: int = BUDDIES,
    smoothing: float = 2.0,
) -> LeaveOneOutVerdict:
    """Judge each datum against what its buddies predict, with a tolerance that follows the weather.

    Where the buddies disagree with each other by more than S allows, as in a storm that the
    background missed, the tolerance widens. A datum has no part in its own prediction or in its own
    tolerance. With the scale fixed this approximates ``individual``, in time and memory that are in
    proportion to the data.

    Args:
        d, S, reject_above: As for ``background``.
        sigma_o: The observation errors. It is needed only if S is a matrix.
        prior, half_width: A, and l in units of σ_o: one value, or one for each datum. They are
            fitted to the departures where they are None or NaN.
        scale_prior: The prior probability that the local scale is above 1. It is fitted if None,
            and 0 fixes the scale.
        group: Labels, such as the type of observation. Each group has its own fitted A and l.
        report: Labels of data that cannot widen each other's tolerance, such as the levels of a
            sounding. With a DepartureCovariance, nor can data at one place.
        together: Labels of data that stand or fall together, such as a wind's two components.
        buddies: How many buddies predict each datum.
        smoothing: The larger it is, the more evidence the buddies must give to raise the scale.

    Examples:
        >>> d = np.array([0.5, -0.3, 12.0, 0.1])  # four stations that share one background error
        >>> print(varqc.checks.leave_one_out(d, 2.0**2 + np.eye(4), sigma_o=1.0).rejected)
        [False False  True False]
    """
    problem, threshold = Problem(d, S), as_level(reject_above, "reject_above")
    if scale_prior is not None and not 0 <= scale_prior < 1:
        raise InputError(
            f"scale_prior is {scale_prior!r}, but must be in [0, 1), or None to fit it."
        )
    if not smoothing >= 0:
        raise InputError(f"smoothing is {smoothing!r}, but must be 0 or more.")
    errors = _observation_errors(problem, sigma_o)
    chance, width = (
        problem.each(host_floats(np.nan if value is None else value, name), name)
        for name, value in (("prior", prior), ("half_width", half_width))
    )
    problem.prior(np.nan_to_num(chance).reshape(problem.shape))
    used = np.where(problem.present & ~np.isnan(width), width, 1).reshape(problem.shape)
    require(used, is_positive, "half_width", "positive and finite, or NaN to fit it")
    groups = problem.labels(group, "group")[1]
    partners = (
        np.arange(problem.size) if together is None else problem.labels(together, "together")[1]
    )

    rows = problem.rows
    model = Model(chance[rows], width[rows], scale_prior, groups[rows])
    reports = None if report is None else problem.labels(report, "report")[1]
    silenced = [own[rows] for own in (partners, problem.S._places(), reports) if own is not None]
    count = as_count(buddies, "buddies", 1)
    sweeps = Sweeps(problem, errors, partners[rows], silenced, count, smoothing)
    good = sweeps.run(model)

    def shaped(values: NDArray[Any]) -> NDArray[Any]:
        whole = np.zeros(problem.size, values.dtype)
        whole[rows] = values
        return problem.shaped(whole)

    variance, noise = sweeps.variance, errors[rows] ** 2
    expected, deviation = sweeps.expected(model)
    return LeaveOneOutVerdict(
        rejected=shaped(1 - good > threshold),
        pge=shaped(1 - good),
        expected=shaped(expected),
        expected_sigma=shaped(deviation),
        scale=shaped(sweeps.scale(model)),
        weight=shaped(good * noise / (good * noise + (1 - good) * variance)),
        prior=shaped(model.gross.prior),
        half_width=shaped(model.gross.half_width),
        gap=shaped(model.gross.gap),
        scale_prior=model.scale_prior,
    )


def expectations(
    d: Floats, S: DepartureCovariance, weight: Floats, wanted: Flags
) -> tuple[Floats, Floats]:
    """What their buddies predict for the data ``wanted``, and its deviation; NaN for the rest.

    Each buddy counts with the ``weight`` that some analysis or check gave it. The order of the
    data decides between buddies that are equally good.
    """
    problem, found = Problem(d, S), np.full((2, len(d)), np.nan)
    rows, among = (np.flatnonzero(problem.present & flags) for flags in (wanted, weight > 0))
    doubt = np.append(S._sigma_o**2 * (1 / np.fmax(weight, 1e-20) - 1), 0)
    found[:, rows] = Buddies(problem, rows, among, BUDDIES).expected(doubt)
    return found[0], np.sqrt(found[1])


def _observation_errors(problem: Problem, sigma_o: ArrayLike | None) -> Floats:
    """σ_o for each row, and 1 where data are missing."""
    if sigma_o is not None:
        errors = problem.each(host_floats(sigma_o, "sigma_o"), "sigma_o")
    elif isinstance(problem.S, DepartureCovariance):
        errors = problem.S._sigma_o
    else:
        raise InputError("S is a matrix, which does not say what part of it is R. Give sigma_o.")
    errors = np.where(problem.present, errors, 1)
    require(errors.reshape(problem.shape), is_positive, "sigma_o", "positive and finite")
    return errors
