"""The settings that ``varqc check`` alone has."""

from varqc.workflow import _values as kind
from varqc.workflow._key import RUN, TYPE, VARIABLE, Key
from varqc.workflow._methods import CHECKS

_LEVEL = kind.number(lambda x: 0 < x < 1, "between 0 and 1")

CHECK_GROUPS = {
    "checks": {
        "method": Key(RUN, kind.choice(*CHECKS), None, "NAME", ", ".join(CHECKS)),
        "reject_above": Key(
            VARIABLE, _LEVEL, 0.5, "P", "the probability of gross error; marine: 0.3"
        ),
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
