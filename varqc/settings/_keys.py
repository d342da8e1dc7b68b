"""Every setting, once. The TOML keys, the flags and the Python keywords all come from here."""

import datetime
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import varqc.settings._kinds as kind
from varqc._names import (
    FIRST_GUESS,
    KERNEL_NAMES,
    METHOD_NAMES,
    REJECTION_PGE,
    UNTIL_CONVERGED,
    USUAL_HALF_WIDTH,
    USUAL_PRIOR,
)
from varqc.settings._schedules import SCHEDULES
from varqc.settings._shapes import ENTRIES, SHAPES
from varqc.settings._stretch import STRETCH

RUN, VARIABLE, TYPE = range(3)
"""The narrowest part of the run for which a setting may be given."""


class Key(NamedTuple):
    """What is known of a setting."""

    scope: int
    kind: kind.Kind
    default: Any
    metavar: str
    help: str
    in_units: bool = False
    """Whether a value is in the field's units, and so cannot serve fields in other units."""


_BAYESIAN = ("prior", "half_width", "reject_above")
_MARINE = ("prior", "quantum", "range_limit", "reject_above")
CHECKS = {
    "adaptive-buddy": ("tolerance", "smoothing"),
    "buddy": ("tolerance",),
    "background": _BAYESIAN,
    "leave-one-out": (*_BAYESIAN, "scale_prior"),
    "individual": _BAYESIAN,
    "simultaneous": ("prior", "half_width"),
    "pairwise": _BAYESIAN,
    "optimal-interpolation": ("tolerance",),
    "shared-cause": (*_BAYESIAN, "shared_prior"),
    "quadratic-form": ("significance",),
    "corrections": (*_BAYESIAN, "offsets", "offset_prior"),
    "marine": (*_MARINE, "sigma_b"),
    "marine-buddy": (*_MARINE, "sigma_cell", "sigma_point", "sigma_buddy"),
}
"""The methods of ``varqc check``, and the settings that each takes besides those of S."""

MARINE_CHECKS = ("marine", "marine-buddy")
"""The methods that do without S, so that nothing is estimated for them."""

REJECT_ABOVE = {"analyse": REJECTION_PGE, "check": 0.5}

CHECK_DEFAULTS: dict[str, dict[str, float]] = {
    "optimal-interpolation": {"tolerance": 4.0},
    "shared-cause": {"shared_prior": 0.01},
    **{name: {"prior": 0.05, "reject_above": 0.3} for name in MARINE_CHECKS},
}


def _by_level(holds: Callable[[float], bool], rule: str) -> kind.Kind:
    return kind.by_level(kind.number(holds, rule))


_SHAPES = (*KERNEL_NAMES, "matern")
_SIZE = kind.by_level(kind.POSITIVE)
_BOUND = kind.word_or_number(["none"], kind.FINITE)
_LEVEL = kind.number(lambda x: 0 < x < 1, "between 0 and 1")
_TIME = kind.instance((str, datetime.date, np.datetime64), "a time such as 1991-08-19T12:00")

GROUPS = {
    "inputs": {
        "time": Key(RUN, _TIME, None, "ISO", "in UTC (default: each that has observations)"),
        "member": Key(RUN, kind.LABEL, None, "LABEL", "one member of an ensemble (default: each)"),
        "window": Key(
            RUN,
            kind.NOT_NEGATIVE,
            None,
            "HOURS",
            "take reports from this long before and after (default: 3 for BUFR, IODA and IGRA2, "
            "and otherwise 0)",
        ),
        "fgat": Key(
            VARIABLE,
            kind.SWITCH,
            None,
            "",
            "compare each report with the background at its own time (default: if the background "
            "has several times, and its error is estimated)",
        ),
        "date_order": Key(
            RUN,
            kind.choice("day-first", "month-first"),
            None,
            "day-first|month-first",
            "how to read 02/01/2020, if a table leaves it unclear",
        ),
        "decimal": Key(
            RUN,
            kind.choice("point", "comma"),
            None,
            "point|comma",
            "the decimal mark, if a table leaves it unclear",
        ),
        "frame": Key(
            VARIABLE,
            kind.choice("earth", "grid"),
            None,
            "earth|grid",
            "whether the background's winds point east and north, or along its axes",
        ),
        "terrain": Key(
            VARIABLE,
            kind.NAME_OR_PATH,
            None,
            "FIELD|FILE[:FIELD]|auto|none",
            "the model's ground, to correct for station height (default: auto, which looks in the "
            "background, if the background error is estimated)",
        ),
        "lapse_rate": Key(
            VARIABLE,
            kind.FINITE,
            None,
            "X",
            "the field's fall for each metre of height (default: 0.0065 K for temperature)",
            in_units=True,
        ),
    },
    "in place of a background": {
        "grid": Key(
            RUN,
            kind.GRID,
            None,
            "FILE|S,N,W,E,DEGREES",
            "analyse on this grid, from a first guess fitted to the data; every file is then a "
            "table. Write --grid=-40,... if the box starts with a minus",
        ),
    },
    "transforms and bounds": {
        "transform": Key(
            VARIABLE,
            kind.word_or_number(kind.POWERS, kind.number(lambda x: 0 <= x <= 1, "from 0 to 1")),
            None,
            "sqrt|log|none|POWER",
            "analyse this function of the field, in whose units the errors then are (default: as "
            "suits the quantity, if no error is given)",
        ),
        "transform_offset": Key(VARIABLE, kind.FINITE, None, "X", "add this first", in_units=True),
        "lower": Key(
            VARIABLE,
            _BOUND,
            None,
            "X|none",
            "use no value below this, and keep the analysis above it (default: the quantity's own)",
            in_units=True,
        ),
        "upper": Key(VARIABLE, _BOUND, None, "X|none", "likewise", in_units=True),
        "ceiling": Key(
            VARIABLE,
            _BOUND,
            None,
            "X|none",
            "a report of this value means at least this (default: as the data show, if no error is "
            "given)",
            in_units=True,
        ),
        "stuck_value": Key(
            VARIABLE,
            _BOUND,
            None,
            "X|none",
            "leave out the reports of this value, in the field's units (default: as the data show, "
            "if no error is given)",
            in_units=True,
        ),
    },
    "background errors": {
        "sigma_b": Key(
            VARIABLE,
            kind.with_hint(_SIZE, "To take it from a field, give sigma_b_field."),
            None,
            "X",
            "their size, in the field's units (default: estimated)",
            True,
        ),
        "length": Key(
            VARIABLE, kind.POSITIVE, None, "KM", "their horizontal scale (default: estimated)"
        ),
        "sigma_b_field": Key(
            VARIABLE, kind.TEXT, None, "FIELD", "a field of the background that gives their size"
        ),
        "shapes": Key(
            VARIABLE,
            SHAPES,
            None,
            "KIND:SIGMA[:KM],...|none",
            f"the parts of which they are the sum, from {', '.join(ENTRIES)} (default: those that "
            "the data support, if sigma-b and length are estimated)",
            in_units=True,
        ),
        "correlation": Key(
            VARIABLE,
            kind.choice(*_SHAPES),
            "soar",
            "NAME",
            f"{', '.join(_SHAPES)}; the data may choose a smoother one than soar if sigma-b and "
            "length are estimated",
        ),
        "smoothness": Key(VARIABLE, kind.POSITIVE, None, "NU", "matern: from 0.5 to 10"),
        "stretch": Key(
            VARIABLE,
            STRETCH,
            None,
            "RATIO:BEARING[:LAT:LON]|none",
            "their scale is so many times the length along this bearing, in degrees from north "
            "(default: as the data support, if sigma-b and length are estimated)",
        ),
        "vertical_length": Key(
            VARIABLE,
            kind.POSITIVE,
            None,
            "L",
            "their scale, in ln p or metres (default: estimated)",
        ),
    },
    "balance": {
        "balance": Key(
            RUN,
            kind.choice("geostrophic", "hydrostatic", "none"),
            None,
            "NAME",
            "geostrophic ties wind to height, hydrostatic ties temperature too, or none "
            "(default: geostrophic in an analysis that has a height and a wind)",
        ),
        "coupling": Key(
            RUN,
            kind.number(lambda x: 0 <= x <= 1, "from 0 to 1"),
            1.0,
            "X",
            "the share of the geostrophic wind that goes with height (default: estimated with the "
            "wind's sigma-b, unless balance is given; otherwise 1)",
        ),
    },
    "observation errors": {
        "sigma_o": Key(
            TYPE,
            kind.with_hint(_SIZE, "To take it from a column, give sigma_o_column."),
            None,
            "X",
            "their size (default: radiosonde tables on levels, or else estimated)",
            True,
        ),
        "bias_o": Key(
            TYPE,
            kind.by_level(kind.FINITE),
            None,
            "X",
            "how much too high the data read (default: estimated for networks that lie among each "
            "other, if any statistic is; 0 makes a type the standard for the rest)",
            in_units=True,
        ),
        "sigma_o_column": Key(
            VARIABLE,
            kind.TEXT,
            None,
            "COLUMN",
            "a column that gives their size where it is filled in, such as IODA's ObsError",
        ),
        "flag_column": Key(
            VARIABLE, kind.TEXT, None, "COLUMN", "a column of the provider's own quality flags"
        ),
        "flag_accept": Key(VARIABLE, kind.LABELS, None, "A,B", "the flags of the rows to use"),
        "representativeness": Key(
            TYPE,
            kind.by_level(kind.NOT_NEGATIVE),
            0.0,
            "X",
            "the error of what the grid cannot resolve, added in quadrature",
            in_units=True,
        ),
        "height_representativeness": Key(
            VARIABLE,
            kind.NOT_NEGATIVE,
            None,
            "X",
            "a further error for each metre between a station and the model's ground (default: "
            "estimated with the shapes)",
            in_units=True,
        ),
        "correlated": Key(
            TYPE,
            kind.SWITCH,
            None,
            "true|false",
            "whether a profile's errors have the radiosonde correlation (default: for heights)",
        ),
        "passive": Key(TYPE, kind.SWITCH, False, "true|false", "monitor the data, but use none"),
    },
    "gross errors": {
        "prior": Key(TYPE, kind.CHANCE, USUAL_PRIOR, "A", "the probability of a gross error"),
        "half_width": Key(
            TYPE, _SIZE, USUAL_HALF_WIDTH, "L", "their range to either side, in standard deviations"
        ),
        "shared_prior": Key(
            TYPE,
            kind.number(lambda x: 0 <= x < 1, "in [0, 1)"),
            0.0,
            "A",
            "the probability of a further cause that spoils a whole report",
        ),
        "scale_prior": Key(
            RUN,
            kind.number(lambda x: 0 <= x < 1, "in [0, 1)"),
            None,
            "P",
            "adaptive, leave-one-out: the probability of a raised local scale (default: fitted)",
        ),
        "reject_above": Key(
            VARIABLE,
            _LEVEL,
            None,
            "P",
            "the probability at which a datum is rejected (default: 0.75 in an analysis, 0.5 in a "
            "check, and 0.3 in a marine check)",
        ),
    },
    "station histories": {
        "track_stations": Key(
            RUN,
            kind.SWITCH,
            None,
            "",
            "learn each station's bias and probability of gross error from one time to the next",
        ),
        "station_history": Key(
            RUN, kind.NAME_OR_PATH, None, "FILE", "go on from an earlier run's station_history.csv"
        ),
    },
    "variational quality control": {
        "qc": Key(TYPE, kind.choice(*METHOD_NAMES), "flat", "NAME", ", ".join(METHOD_NAMES)),
        "order": Key(
            TYPE,
            kind.ORDER,
            "operational",
            "operational|search|exact|N",
            "flat: how many levels of a profile may be wrong singly",
        ),
        "scale": Key(
            TYPE, _by_level(lambda x: x > 1, "over 1"), 3.0, "X", "mixture: gross errors' size"
        ),
        "threshold": Key(TYPE, _SIZE, 1.5, "C", "huber, power-tail: where the tails start"),
        "left": Key(TYPE, _SIZE, None, "C", "huber: the threshold for data below the model"),
        "right": Key(TYPE, _SIZE, None, "C", "huber: the threshold for data above the model"),
        "k": Key(TYPE, _SIZE, 2.25, "K", "hyperbola: the square of its far slope"),
        "kappa": Key(
            TYPE,
            _by_level(lambda x: -1 < x <= 0, "in (-1, 0]"),
            -0.5,
            "X",
            "power-tail: the exponent of an outlier's pull",
        ),
        "markov_length": Key(
            TYPE, kind.POSITIVE, None, "L", "markov: the errors' scale, in ln p or metres"
        ),
    },
    "analysis": {
        "adaptive": Key(
            RUN,
            kind.SWITCH,
            None,
            "",
            "judge each datum by what its neighbours predict, and not by plain VarQC (default: "
            "where a statistic is estimated and no method, parameter or schedule is given)",
        ),
        "cross_validate": Key(
            RUN, kind.FOLDS, 0, "K", "also score the analysis on withheld stations, in K folds"
        ),
        "uncertainty": Key(
            RUN, kind.SWITCH, False, "", "also write each field's analysis error to analysis.nc"
        ),
        "schedule": Key(RUN, kind.choice(*SCHEDULES), "default", "NAME", ", ".join(SCHEDULES)),
        "iterations": Key(
            RUN,
            kind.COUNTS,
            (UNTIL_CONVERGED, UNTIL_CONVERGED),
            "N,M",
            "the most without, then with, quality control; a stage stops once it has converged",
        ),
        "first_guess": Key(
            RUN,
            kind.LIMIT,
            FIRST_GUESS,
            "X|none",
            "hold data this many standard deviations from the background out of the Gaussian stage",
        ),
    },
    "checks": {
        "method": Key(RUN, kind.choice(*CHECKS), None, "NAME", ", ".join(CHECKS)),
        "tolerance": Key(
            VARIABLE,
            kind.POSITIVE,
            3.0,
            "X",
            "standard deviations from the neighbours' estimate; optimal-interpolation: 4",
        ),
        "smoothing": Key(
            VARIABLE,
            kind.NOT_NEGATIVE,
            0.0,
            "M",
            "adaptive-buddy: about 2 where stations are sparse",
        ),
        "significance": Key(VARIABLE, _LEVEL, 0.01, "P", "quadratic-form: the least p-value"),
        "offsets": Key(
            VARIABLE,
            kind.SIZES,
            None,
            "X,Y",
            "corrections: the sizes to try, with either sign (default: 10,100 hPa for a pressure)",
            in_units=True,
        ),
        "offset_prior": Key(TYPE, kind.CHANCE, 0.001, "A", "corrections: the probability of each"),
    },
    "marine checks": {
        "quantum": Key(TYPE, kind.POSITIVE, 0.1, "X", "the step to which values are rounded", True),
        "range_limit": Key(TYPE, kind.POSITIVE, 8.0, "X", "the largest departure allowed", True),
        "sigma_cell": Key(
            VARIABLE,
            kind.NOT_NEGATIVE,
            None,
            "X",
            "the usual deviation of a 1-degree cell from those around it",
            True,
        ),
        "sigma_point": Key(
            VARIABLE, kind.NOT_NEGATIVE, None, "X", "that of a point from its cell", True
        ),
        "sigma_buddy": Key(
            VARIABLE,
            kind.NOT_NEGATIVE,
            None,
            "X",
            "that of one neighbouring cell from the mean of them all",
            True,
        ),
    },
    "with no background": {
        "background_column": Key(
            VARIABLE,
            kind.TEXT,
            None,
            "COLUMN",
            "the column to subtract, where --variable names observations and not departures",
        ),
        "time_scale": Key(
            RUN, kind.POSITIVE, 3.0, "HOURS", "the scale of background errors in time"
        ),
    },
}


def _keys(*left_out: str) -> dict[str, Key]:
    return {
        n: k for title, keys in GROUPS.items() if title not in left_out for n, k in keys.items()
    }


KEYS = _keys()
COMMAND_KEYS = {
    "analyse": _keys("checks", "marine checks", "with no background"),
    "check": _keys("in place of a background", "variational quality control", "analysis"),
}


TRANSFORMED_SIZES = (
    "sigma_b",
    "shapes",
    "sigma_o",
    "bias_o",
    "representativeness",
    "height_representativeness",
)
"""The settings that are in the units of any transform."""
SIZES = (*TRANSFORMED_SIZES, "sigma_b_field", "sigma_o_column")
"""Every way to state a size of error. A run that is given one chooses no transform."""
PLAIN_VARQC = {*GROUPS["variational quality control"], "prior", "half_width", "shared_prior"}
PLAIN_VARQC |= {"schedule", "iterations", "first_guess"}
"""A user who gives any of these has chosen the quality control, so varqc does not."""


def flag(name: str) -> str:
    """A setting's name on the command line."""
    return f"--{name.replace('_', '-')}"


def with_flag(name: str) -> str:
    """A setting's name in Python and on the command line, for a message that serves both."""
    return f"{name} ({flag(name)})"
