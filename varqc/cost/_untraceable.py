"""Advice for code that JAX cannot follow."""

import contextlib
from collections.abc import Iterator

import jax

from varqc._errors import InputError
from varqc.cost._inputs import Part
from varqc.cost._term import Term

_ADVICE = """\
{what} cannot be traced by JAX: it passes the state to NumPy or SciPy, turns it into a Python \
number, branches on it, or changes an array in place. Write it with jax.numpy, jnp.where and \
x.at[i].set, and it needs no adjoint. Or keep it as it is, and wrap it with its Jacobian:

    H = varqc.FunctionOperator.from_numpy(function, jacobian=jacobian, shape={shape})

where jacobian(x) has a row for each output and a column for each value of the state."""


@contextlib.contextmanager
def advice_if_untraceable(one: Part) -> Iterator[None]:
    """Turn JAX's error, where the code of this set or term is not JAX code, into advice."""
    try:
        yield
    except (TypeError, ValueError, IndexError) as error:
        # NumPy puts an error of its own around JAX's, when a tracer is stored in one of its arrays.
        causes = error, error.__cause__
        kinds = jax.errors.JAXTypeError | jax.errors.JAXIndexError
        # JAX has no class of its own for the error of assigning to an item.
        traced = any(isinstance(own, kinds) for own in causes) or "are immutable" in str(error)
        if isinstance(error, InputError) or not traced:
            raise
        what = f"The {'term' if isinstance(one, Term) else 'operator of'} {one.name!r}"
        shape = () if isinstance(one, Term) else one.values.shape
        raise InputError(_ADVICE.format(what=what, shape=shape)) from error
