"""The cost by iteration."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from varqc._errors import InputError
from varqc.analysis import Result
from varqc.report._axes import or_new
from varqc.report._products import products

_TERMS = {
    "cost": ("$J$", "black", "-"),
    "observation_cost": ("$J_o$", "#e07b00", "--"),
    "background_cost": ("$J_b$", "#1f6fb2", "-."),
}
_STAGES = {"gaussian": "Gaussian", "huber": "Huber", "varqc": "VarQC", "vqc": "VQC"}


def plot_cost(result: Any, *, ax: Axes | None = None) -> Axes:
    """J, J_o and J_b by iteration, with each stage named where it starts.

    J jumps between stages, because the penalty changes.

    Args:
        result: What ``varqc.analyse`` or ``varqc.analyse_dataset`` returned.
        ax: The axes to draw on. The default is those of a new figure.
    """
    names, history = _history(result)
    ax, stage = or_new(ax), history["stage"]
    starts = np.diff(stage, prepend=-1) != 0
    iteration = np.cumsum(~starts)
    for key, (label, colour, dashes) in _TERMS.items():
        marker = "" if iteration[-1] else "o"
        ax.plot(iteration, history[key], dashes, color=colour, marker=marker, label=label)
    for start in np.unique(iteration[starts]):
        words = ", ".join(
            _STAGES.get(names[i], names[i]) for i in stage[starts & (iteration == start)]
        )
        if start:
            ax.axvline(start, color="0.5", linewidth=1, linestyle=":")
        where: dict[str, Any] = {
            "xycoords": ax.get_xaxis_transform(),
            "textcoords": "offset points",
        }
        ax.annotate(words, (start, 1), (4, -5), rotation=90, va="top", color="0.3", **where)
    cost = history["cost"][np.isfinite(history["cost"])]
    if cost.size and cost.min() > 0:
        low, high = cost.min() / 30, cost.max()
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(low, high * (high / low) ** 0.3)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    ax.set(xlabel="iteration", ylabel="cost", title="Cost by iteration")
    ax.legend(loc="lower right", ncols=3, fontsize="small")
    return ax


def require_one_member(result: Result) -> None:
    if result.control.ndim > 1:
        raise InputError("This result is a batch. Plot one of it, such as result.member(0).")


def _history(result: Any) -> tuple[list[str], dict[str, Any]]:
    keys = ("stage", *_TERMS)
    if isinstance(result, Result):
        require_one_member(result)
        ran = np.asarray(result.history.ran)
        history = {key: np.asarray(getattr(result.history, key))[ran] for key in keys}
        return list(result.status.stages), history
    summary = products(result).summary
    names = [stage["name"] for stage in summary["solver"]["stages"]]
    return names, {key: np.array(summary["history"][key]) for key in keys}
