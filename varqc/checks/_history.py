"""Each station's bias and its probability of gross error, learnt from one time to the next."""

import dataclasses
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from varqc._arguments import as_probability, common_shape
from varqc._arrays import Floats, host_floats, is_positive, require
from varqc.checks._residuals import fitted_prior
from varqc.departures import log_normal

_BIASED_AT_FIRST, _ONSET, _REPAIR = 0.03, 0.005, 0.02
"""The probability of a bias at a station's first report; and that one begins, or ends, per time."""
_BIAS_SIZE, _DRIFT, _GROSS_SIZE = 4.0, 0.03, 20.0
"""In units of σ_o: a new bias, its change per time, and the half width of gross errors."""
_USUAL_REPORTS, _MEMORY = 3, 3
"""A station's prior starts as if it had made so many usual reports. Beyond so many more, the
oldest fade."""
_HIGHEST_PRIOR = 0.9


def _empty() -> Floats:
    return np.empty(0)


@dataclasses.dataclass(frozen=True, eq=False)
class StationHistory:
    """What past reports say of each station. ``StationHistory()`` knows of none.

    In each cycle subtract ``bias_of`` from the values, give the penalty ``prior_of``, analyse, and
    take the ``updated`` history on to the next. A station is either sound or has a bias of a few
    σ_o, and may pass from one state to the other at any time. An error that is much larger is a
    gross error, however often it is repeated.

    Attributes:
        stations: Their labels as text, in order. Each other array has an entry for each.
        bias: The expected error, allowing for the chance that the station is sound.
        biased: The probability that it has a bias.
        bias_sigma: The uncertainty of the bias, if it has one.
        prior: The probability that its next report has a gross error.
        reports: How many it has made.
    """

    stations: NDArray[np.str_] = dataclasses.field(default_factory=lambda: np.empty(0, str))
    bias: Floats = dataclasses.field(default_factory=_empty)
    biased: Floats = dataclasses.field(default_factory=_empty)
    bias_sigma: Floats = dataclasses.field(default_factory=_empty)
    prior: Floats = dataclasses.field(default_factory=_empty)
    reports: Floats = dataclasses.field(default_factory=_empty)

    def bias_of(self, stations: ArrayLike) -> Floats:
        """The bias to subtract from each station's value; 0 for one that is not known."""
        return self._looked_up(self.bias, stations, 0.0)

    def prior_of(self, stations: ArrayLike, usual: ArrayLike = 0.01) -> Floats:
        """Each station's prior probability of gross error; ``usual`` for one that is not known."""
        return self._looked_up(self.prior, stations, usual)

    def updated(
        self,
        stations: ArrayLike,
        residual: ArrayLike,
        *,
        expected_sigma: ArrayLike,
        sigma_o: ArrayLike,
        pge: ArrayLike,
        usual: ArrayLike | None = None,
    ) -> Self:
        """The history after one more time. Rejected data teach it as much as the others.

        Args:
            stations: A label for each datum. The data of one station are taken in their order.
            residual: The value, less its ``bias_of``, less what its neighbours predicted. From the
                feedback of ``adaptive_analysis`` that is ``background_departure − expected``. NaN
                means missing.
            expected_sigma, sigma_o, pge: The standard deviation of that residual, the observation
                error, and the probability of gross error that the datum was given.
            usual: The prior of an ordinary station. Where it is NaN, and by default, it is the
                mean ``pge`` of those data.
        """
        given = {"residual": residual, "expected_sigma": expected_sigma, "sigma_o": sigma_o}
        given |= {"pge": pge, "usual": np.nan if usual is None else usual}
        arrays = {name: host_floats(value, name) for name, value in given.items()}
        labels = np.asarray(stations).astype(str)
        shape = common_shape(arrays | {"stations": labels})
        present = ~np.isnan(np.broadcast_to(arrays["residual"], shape))
        labels = np.broadcast_to(labels, shape)[present]
        data = {name: np.broadcast_to(a, shape)[present] for name, a in arrays.items()}
        require(data["residual"], np.isfinite, "residual", "finite, or NaN for missing")
        for name in ("expected_sigma", "sigma_o"):
            require(data[name], is_positive, name, "positive and finite")
        require(data["pge"], lambda a: (a >= 0) & (a <= 1), "pge", "from 0 to 1")
        unstated = np.isnan(data["usual"])
        data["usual"][unstated] = fitted_prior(data["pge"][unstated].sum(), unstated.sum())
        as_probability(data["usual"], "usual")
        data["residual"] = data["residual"] + self.bias_of(labels)

        known = np.union1d(self.stations, labels)
        names = [field.name for field in dataclasses.fields(self)][1:]
        state = {name: self._looked_up(getattr(self, name), known, 0.0) for name in names}
        station, waiting = np.searchsorted(known, labels), np.arange(len(labels))
        while waiting.size:
            own, first = np.unique(station[waiting], return_index=True)
            before = {name: a[own] for name, a in state.items()}
            now = {name: a[waiting[first]] for name, a in data.items()}
            for name, values in (_learnt_bias(before, now) | _learnt_prior(before, now)).items():
                state[name][own] = values
            waiting = np.delete(waiting, first)
        return type(self)(known, **state)

    def _looked_up(self, values: Floats, stations: ArrayLike, otherwise: ArrayLike) -> Floats:
        labels = np.asarray(stations).astype(str)
        place = np.searchsorted(self.stations, labels)
        found = np.append(self.stations, "")[place] == labels
        found &= place < len(self.stations)
        return np.where(found, np.append(values, 0)[place], otherwise)


def _learnt_bias(before: dict[str, Floats], now: dict[str, Floats]) -> dict[str, Floats]:
    """One step of a Kalman filter over three cases: sound, the known bias, and a new bias."""
    error, variance, sigma_o = now["residual"], now["expected_sigma"] ** 2, now["sigma_o"]
    onset = np.where(before["reports"] > 0, _ONSET, _BIASED_AT_FIRST)
    lasting = before["biased"] * (1 - _REPAIR) * (1 - onset)
    chance = np.array([1 - lasting - onset, lasting, onset])
    zero = np.zeros(len(error))
    mean = np.array([zero, before["bias"] / np.maximum(before["biased"], 1e-300), zero])
    drifted = before["bias_sigma"] ** 2 + (_DRIFT * sigma_o) ** 2
    spread = np.array([zero, drifted, (_BIAS_SIZE * sigma_o) ** 2])

    # In each case the report is good, and corrects the bias, or it is gross, and leaves it.
    usual = np.maximum(now["usual"], 1e-6)
    good = chance * (1 - usual) * np.exp(log_normal(error - mean, variance + spread))
    gross = chance * usual / (2 * np.maximum(_GROSS_SIZE * sigma_o, 5 * np.sqrt(variance)))
    gain = spread / (spread + variance)
    share = np.concatenate([good[1:], gross[1:]])
    means = np.concatenate([(mean + gain * (error - mean))[1:], mean[1:]])
    spreads = np.concatenate([((1 - gain) * spread)[1:], spread[1:]])
    biased = share.sum(axis=0) / (good + gross).sum(axis=0)
    size = np.average(means, axis=0, weights=share)
    sigma = np.sqrt(np.average(spreads + (means - size) ** 2, axis=0, weights=share))
    return {"bias": biased * size, "biased": biased, "bias_sigma": sigma}


def _learnt_prior(before: dict[str, Floats], now: dict[str, Floats]) -> dict[str, Floats]:
    """A running mean of the station's PGE, in which no good report counts as beyond all doubt."""
    prior = np.where(before["reports"] > 0, before["prior"], now["usual"])
    target = np.clip(now["pge"], now["usual"] / 2, _HIGHEST_PRIOR)
    prior = prior + (target - prior) / (_USUAL_REPORTS + np.minimum(before["reports"], _MEMORY) + 1)
    return {"prior": prior, "reports": before["reports"] + 1}
