"""The data of a variable's plain fits as one list, to fit a wind's components together."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from varqc._arrays import Flags, Floats, Integers
from varqc.estimation._neighbours import one_from_each
from varqc.estimation._plain import PlainFit
from varqc.estimation._sample import Sample, thinned
from varqc.estimation._tails import Flat, Residuals, fit_flat


class Pooled(NamedTuple):
    """One entry for each datum, but for ``flat``."""

    sample: Sample
    component: Integers
    sigma_o: Floats
    """As fitted, without what the grid cannot represent."""
    residuals: Residuals
    trusted: Flags
    flat: Flat

    @classmethod
    def of(cls, fits: Sequence[PlainFit]) -> Self:
        """The components take turns, so that each datum has earlier neighbours of them all."""
        chosen = [_to_pool(plain, len(fits)) for plain in fits]
        turns = np.concatenate([np.linspace(0, 1, own.sum()) for own in chosen])
        order = np.argsort(turns, kind="stable")

        def joined(columns: Sequence[Any]) -> Any:
            return np.concatenate([a[own] for a, own in zip(columns, chosen, strict=True)])[order]

        sample = Sample._make(map(joined, zip(*(plain.sample for plain in fits), strict=True)))
        residuals = Residuals._make(
            map(joined, zip(*(plain.fit.residuals for plain in fits), strict=True))
        )
        return cls(
            sample,
            joined([np.full(len(own), number) for number, own in enumerate(chosen)]),
            joined([plain.sample_sigma_o for plain in fits]),
            residuals,
            joined([plain.fit.trusted for plain in fits]),
            fit_flat(residuals, Flat()) if fits[1:] else fits[0].fit.flat,
        )

    def mean_squared(self) -> float:
        """The square of the trusted data's mean, as a mean over the components."""
        component, d = self.component[self.trusted], self.sample.d[self.trusted]
        return float(np.mean([d[component == own].mean() ** 2 for own in np.unique(component)]))


def _to_pool(plain: PlainFit, components: int) -> Flags:
    """Which of a fit's data to take, so that all the components' are no more than one's might be.

    No shape describes an error that the copies of a wind share, so only one of them is taken.
    """
    sample, every = plain.sample, np.ones(len(plain.sample.d), bool)
    if components == 1:
        return every
    fewer = thinned(sample, plain.length, 1.0, share=1 / components)
    return one_from_each(sample.site, np.isin(sample.row, fewer.row))
