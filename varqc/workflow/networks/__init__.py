"""Networks that share one estimate of σ_o and of bias, though their errors plainly differ.

A network is a file, or the rows with one value in a column such as ``network`` or ``provider``.
Where those show no difference, it may be the rows of a region.
"""

from varqc.workflow.networks._network import Network
from varqc.workflow.networks._types import (
    Networks,
    Unequal,
    types_for,
    with_advice,
    with_types_told,
)

__all__ = ["Network", "Networks", "Unequal", "types_for", "with_advice", "with_types_told"]
