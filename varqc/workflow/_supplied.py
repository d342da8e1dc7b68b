"""What a caller gives as objects, which no setting can describe."""

from typing import Any, NamedTuple


class Supplied(NamedTuple):
    """The user's own objects, which the analysis takes in place of those that settings describe."""

    covariance: Any = None
    """B for all the variables."""
    penalty: Any = None
    """A Penalty, or a function from an observation set to its Penalty."""
