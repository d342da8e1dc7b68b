"""Words for the keys of the summary, and figures as the page writes them."""

import math
from collections.abc import Collection, Iterator
from typing import Any

from varqc.report._products import Products

_WORDS = {
    "adaptive": "leave-one-out quality control",
    "background_column": "column of the background",
    "config": "file of settings",
    "correlated": "errors correlated within a profile",
    "coupling": "strength of the balance",
    "cross_validate": "folds of cross-validation",
    "cross_validation": "cross-validation",
    "first_guess": "limit of the first-guess check",
    "flag_accept": "flags accepted",
    "flag_column": "column of flags",
    "half_width": "half-width of gross errors",
    "held_out": "data held out by the first-guess check",
    "k": "shape parameter k",
    "kappa": "shape parameter κ",
    "left": "left threshold",
    "length": "correlation length (km)",
    "lower": "lower bound",
    "markov_length": "length of runs of bad levels",
    "mean_absolute": "mean absolute error",
    "near_minimum": "ended near the minimum",
    "offset_prior": "prior probability of a wrong digit",
    "prior": "prior probability of gross error",
    "qc": "model of observation error",
    "reject_above": "probability above which data are rejected",
    "right": "right threshold",
    "rms": "root mean square",
    "scale_prior": "prior probability of larger local errors",
    "shared_prior": "prior probability of a wholly bad report",
    "sigma": "standard deviation",
    "sigma_b": "background error",
    "sigma_b_field": "field of background error",
    "sigma_b_ratio": "background error, diagnosed over assumed",
    "sigma_buddy": "deviation of a neighbouring cell",
    "sigma_cell": "deviation of a cell",
    "sigma_o": "observation error",
    "sigma_o_column": "column of observation error",
    "sigma_o_ratio": "observation error, diagnosed over assumed",
    "sigma_point": "deviation of a point within its cell",
    "std": "standard deviation",
    "upper": "upper bound",
    "vertical_length": "vertical correlation length",
}


def variable_title(run: Products, label: str) -> str:
    name = run.origins[label][0]
    return name if label == name else f"{'eastward' if label[-1] == 'u' else 'northward'} {name}"


def words(key: str) -> str:
    return _WORDS.get(key, key.replace("_", " "))


def entries(
    content: Any, names: Collection[str], digits: int = 6, path: tuple[str, ...] = ()
) -> Iterator[tuple[str, str]]:
    """Nested entries that are set, each with its label. The user's own ``names`` stay as typed."""
    if isinstance(content, dict) and not all(str(key)[:1].isdigit() for key in content):
        for key, value in content.items():
            label = key if key in names else words(key)
            if key == "uncertainty" and path:
                label = "relative uncertainty"
            yield from entries(value, names, digits, (*path, label))
    elif content not in (None, [], {}):
        yield ": ".join(path), _value(content, digits)


def _value(value: Any, digits: int) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{words(str(key))}: {_value(v, digits)}" for key, v in value.items())
    if isinstance(value, list):
        between = "\n" if any(isinstance(entry, dict) for entry in value) else ", "
        return between.join(_value(entry, digits) for entry in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def figure(value: float | None, scale: float) -> str:
    """With enough decimals to give two digits of ``scale``."""
    if value is None or not math.isfinite(value):
        return ""
    decimals = max(1 - math.floor(math.log10(scale)), 0) if 0 < scale < math.inf else 2
    return f"{value:.4g}" if abs(value) > 1e9 or decimals > 8 else f"{value:z.{decimals}f}"


def percent(share: float) -> str:
    if share > 0.999:
        return "over 99.9%"
    if share < 0.001:
        return "under 0.1%"
    return f"{share:.0%}" if 0.1 <= share <= 0.99 else f"{share:.1%}"
