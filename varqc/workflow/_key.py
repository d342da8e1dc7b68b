"""What is known of a setting."""

from typing import Any, NamedTuple

from varqc.workflow._values import Kind

RUN, VARIABLE, TYPE = range(3)
"""The narrowest part of the run for which a setting may be given."""


class Key(NamedTuple):
    scope: int
    kind: Kind
    default: Any
    metavar: str
    help: str
    in_units: bool = False
    """Whether a value is in the field's units, and so cannot serve fields in other units."""
