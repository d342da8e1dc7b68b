"""Histograms of departures, against the density that the analysis assumed."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, NullLocator

from varqc._arrays import Flags, Floats
from varqc._errors import InputError
from varqc.analysis import Result
from varqc.cost import Observations
from varqc.report import _density
from varqc.report._axes import LITERAL, REJECTED, or_new, say_empty, short
from varqc.report._cost import require_one_member
from varqc.report._products import products
from varqc.report._sampling import histogram

_BEFORE = "#1f6fb2"


class _Sample(NamedTuple):
    name: str
    before: Floats
    after: Floats
    rejected: Flags
    normalised: bool = True
    error_density: Floats | None = None
    departure_density: Floats | None = None


def plot_departures(
    result: Any, variable: str | Observations | None = None, *, ax: Axes | None = None
) -> Axes:
    """Histograms of O − B and O − A in units of σ_o, against the densities that were assumed.

    The counts are on a logarithmic scale, so that the tails show. The two end bins hold all that
    lies beyond them.

    Args:
        result: What ``varqc.analyse`` or ``varqc.analyse_dataset`` returned.
        variable: Its name in the feedback. Needed where there are several. The result of
            ``varqc.analyse`` holds neither σ_o nor the penalty, so give it the ``Observations``
            themselves; otherwise the departures are in their own units, with no density.
        ax: The axes to draw on. The default is those of a new figure.
    """
    sample = (_of_set if isinstance(result, Result) else _of_variable)(result, variable)
    ax = or_new(ax)
    ax.set_title(f"{short(sample.name)} departures", **LITERAL)
    if not sample.before.size:
        return say_empty(ax, "No observations")
    edges, before, after, rejected = histogram(
        sample.before, sample.after, sample.rejected, sample.normalised
    )
    limit = edges[-1]
    ax.stairs(after, edges, fill=True, color="0.78", label="O − A")
    if rejected.any():
        ax.stairs(rejected, edges, fill=True, color=REJECTED, label="O − A, rejected")
    ax.stairs(before, edges, color=_BEFORE, linewidth=1.3, label="O − B")
    top = max(before.max(), after.max())
    for density, colour, label in (
        (sample.error_density, "black", "assumed observation error"),
        (sample.departure_density, _BEFORE, "assumed O − B"),
    ):
        if density is not None:
            expected = density * sample.before.size * (edges[1] - edges[0])
            ax.plot(_density.Z, expected, "--", color=colour, linewidth=1.2, label=label)
            top = max(top, min(expected.max(), sample.before.size))
    ax.set_yscale("log")
    ax.set(xlim=(-1.02 * limit, 1.02 * limit), ylim=(0.1, top * (10 * top) ** 0.3), ylabel="count")
    ax.yaxis.set_major_formatter(lambda n, _: f"{n:g}" if n < 1e4 else EngFormatter(sep="")(n))
    ax.yaxis.set_minor_locator(NullLocator())
    scale = " / σₒ" if sample.normalised else ""
    ax.set_xlabel(f"departure{scale} (the end bins hold all beyond)")
    ax.legend(loc="upper center", ncols=2, fontsize="small", frameon=False)
    return ax


def _of_variable(result: Any, variable: object) -> _Sample:
    run = products(result)
    label = run.label(variable)
    rows = run.judged(label)
    before, after, rejected = (rows[key].to_numpy() for key in ("before", "after", "rejected"))
    densities = _density.of_rows(run, label, rows) if len(rows) else (None, None)
    return _Sample(label, before, after, rejected, True, *densities)


def _of_set(result: Result, variable: Any) -> _Sample:
    require_one_member(result)
    given = variable if isinstance(variable, Observations) else None
    name = variable if given is None else given.name
    if name is None and len(result.feedback) <= 1:
        if not result.feedback:
            return _Sample("", np.empty(0), np.empty(0), np.empty(0, bool))
        (name,) = result.feedback
    if not isinstance(name, str) or name not in result.feedback:
        raise InputError(
            f"There is no set named {name!r}. Give one of {', '.join(result.feedback)}, or "
            "Observations that have one of those names."
        )
    feedback = result.feedback[name]
    before, after = np.asarray([feedback.background_departure, feedback.analysis_departure], float)
    present = np.isfinite(before + after)
    rejected = np.asarray(feedback.rejected)[present]
    if given is None:
        return _Sample(name, before[present], after[present], rejected, normalised=False)
    if given.values.shape != before.shape:
        raise InputError(
            f"The observations have shape {given.values.shape}, but {name!r} in the result has "
            f"{before.shape}. Give those that were analysed."
        )
    sigma = np.broadcast_to(given.sigma, before.shape)[present]
    density = _density.of_penalty(given.penalty)
    return _Sample(name, before[present] / sigma, after[present] / sigma, rejected, True, density)
