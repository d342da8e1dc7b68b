"""What a Python function does, as a program that can be compared with another and run again."""

import hashlib
import itertools
import os
import types
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from varqc._arrays import is_traced
from varqc._pytree import Kept

_WITH_RULES = ("custom_jvp_call", "custom_vjp_call")

_OCCASION, _OCCASIONS = jax.make_user_context(), itertools.count()
"""JAX keeps its first trace of a function under jit, checkpoint or scan, for each value of this."""

_LIBRARIES = tuple(f"{Path(file).parent}{os.sep}" for file in (jax.__file__, __file__))


class Constants(NamedTuple):
    """What a function read, other than its arguments."""

    arrays: list[Any]
    floats: dict[str, Any]
    """Its single numbers, in one array for each dtype."""


class Program:
    """A jaxpr that is equal to any other that does the same arithmetic."""

    def __init__(self, function: Callable[..., Any], arguments: Any, *, varying: bool) -> None:
        """Trace ``function(*arguments)``.

        With ``varying``, all its constants are inputs of the program. Otherwise only the traced
        ones are, and the values of the others tell one program from another.
        """
        closed, result = _traced(function, arguments)
        if _has_users_functions(closed.jaxpr):
            with _OCCASION(next(_OCCASIONS)):
                closed, result = _traced(function, arguments)
        self.result: Any = jax.tree.structure(result)
        self._inputs = closed.in_avals
        self.traced = tuple(map(is_traced, closed.consts))
        self._jaxpr: core.Jaxpr = closed.jaxpr
        floats: dict[str, Any] = {}
        if varying:
            self._jaxpr, floats = _without_floats(closed.jaxpr)
        arrays = [a if isinstance(a, jax.Array) else np.array(a) for a in closed.consts]
        self._constants: Constants | None = Constants(arrays, floats)
        fixed = [] if varying else [_digest(a) for a in arrays if not is_traced(a)]
        self.key: Hashable = (_content(self._jaxpr), self.traced, self.result, *fixed)

    def take_constants(self) -> Constants:
        """Hand over the constants, so that a cache that keeps the program does not keep them."""
        constants, self._constants = self._constants, None
        assert constants is not None
        return constants

    def __call__(self, constants: Constants, arguments: Any) -> Any:
        # A zero tangent times an infinite slope is NaN, so what was not traced is given none.
        pairs = zip(constants.arrays, self.traced, strict=True)
        values = [a if traced else jax.lax.stop_gradient(a) for a, traced in pairs]
        for _, packed in sorted(constants.floats.items()):
            values.extend(jnp.unstack(jax.lax.stop_gradient(jnp.asarray(packed))))
        inputs = zip(jax.tree.leaves(arguments), self._inputs, strict=True)
        flat = [jnp.asarray(a, traced.dtype) for a, traced in inputs]
        return self.result.unflatten(jax.core.eval_jaxpr(self._jaxpr, values, *flat))

    def accepts(self, arguments: Any) -> bool:
        shapes = [traced.shape for traced in self._inputs]
        return shapes == [jnp.shape(a) for a in jax.tree.leaves(arguments)]

    def has_rules(self) -> bool:
        """Whether it has a custom derivative, whose rule is still Python and not in ``key``."""
        return any(e.primitive.name in _WITH_RULES for e in equations(self._jaxpr))

    def hides_from_rules(self) -> bool:
        """Whether a function with a custom derivative closes over what may be differentiated."""
        pairs = zip(self._jaxpr.constvars, self.traced, strict=False)
        fixed = {variable for variable, traced in pairs if not traced}
        return any(
            isinstance(variable, core.Var) and variable not in fixed
            for equation in equations(self._jaxpr)
            if equation.primitive.name in _WITH_RULES
            for variable in equation.invars[: equation.params["num_consts"]]
        )


def _traced(function: Callable[..., Any], arguments: Any) -> tuple[Any, Any]:
    # The lambda is new, so JAX cannot answer with an earlier trace of the same function.
    trace: Any = jax.make_jaxpr(lambda a: function(*a), return_shape=True)  # type: ignore[call-overload]
    return trace(arguments)  # type: ignore[no-any-return]


def _has_users_functions(jaxpr: core.Jaxpr) -> bool:
    """Whether a part of it may be a trace that JAX had kept of a function of the user's."""
    return any(
        not (inner.debug_info.func_filename or "").startswith(_LIBRARIES)
        or _has_users_functions(inner)
        for inner in core.subjaxprs(jaxpr)
    )


def equations(jaxpr: core.Jaxpr) -> Iterator[core.JaxprEqn]:
    """Its equations, and those of the loops, branches and calls within it."""
    yield from jaxpr.eqns
    for inner in core.subjaxprs(jaxpr):
        yield from equations(inner)


def _without_floats(jaxpr: core.Jaxpr) -> tuple[core.Jaxpr, dict[str, Any]]:
    """The jaxpr with its literal floats made its last constants, and their values by dtype."""
    found: dict[str, list[tuple[core.Var, Any]]] = {}

    def lifted(atom: Any) -> Any:
        if not isinstance(atom, core.Literal) or np.ndim(atom.val):
            return atom
        dtype = atom.aval.dtype  # type: ignore[attr-defined]
        if not jnp.issubdtype(dtype, jnp.floating):
            return atom
        variable = core.Var(atom.aval)
        found.setdefault(dtype.name, []).append((variable, atom.val))
        return variable

    # A known exponent, as in x ** 2.0, compiles to far faster code.
    steps = [
        e if e.primitive.name == "pow" else e.replace(invars=list(map(lifted, e.invars)))
        for e in jaxpr.eqns
    ]
    added = [variable for name in sorted(found) for variable, _ in found[name]]
    floats = {name: np.array([v for _, v in pairs], name) for name, pairs in found.items()}
    return jaxpr.replace(constvars=[*jaxpr.constvars, *added], eqns=steps), floats


def _content(value: Any) -> Hashable:
    """A jaxpr, or a parameter of one of its equations, in a form that compares by content."""
    if isinstance(value, core.ClosedJaxpr):
        return _content(value.jaxpr), *map(_digest, value.consts)
    if isinstance(value, core.Jaxpr):
        return _jaxpr_content(value)
    if isinstance(value, tuple | list):
        return tuple(map(_content, value))
    if isinstance(value, np.ndarray):
        return _digest(value)
    if isinstance(getattr(value, "callback_func", None), types.FunctionType):
        return _Callback(value.callback_func), value.in_tree
    return Kept(value)


def _jaxpr_content(jaxpr: core.Jaxpr) -> Hashable:
    numbers: dict[core.Var, int] = {}

    def named(atoms: Any) -> Hashable:
        return tuple(
            (
                a.aval,
                _digest(a.val)
                if isinstance(a, core.Literal)
                else numbers.setdefault(a, len(numbers)),
            )
            for a in atoms
        )

    def parameters(equation: core.JaxprEqn) -> Hashable:
        if equation.primitive.name in _WITH_RULES:
            return _content(equation.params["call_jaxpr"])
        return tuple((name, _content(value)) for name, value in sorted(equation.params.items()))

    inputs = named(jaxpr.constvars), named(jaxpr.invars)
    steps = tuple(
        (e.primitive, named(e.invars), named(e.outvars), parameters(e)) for e in jaxpr.eqns
    )
    return inputs, steps, named(jaxpr.outvars)


def _digest(value: Any) -> Hashable:
    if is_traced(value):
        return Kept(value)
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    return hashlib.blake2b(np.asarray(value).tobytes(), digest_size=16).digest()


class _Callback:
    """A function that runs on the host. It equals one of the same code and the same variables.

    Those are read when the two are compared, since the function reads them when it is called.
    """

    def __init__(self, function: types.FunctionType) -> None:
        self._function = function

    def __hash__(self) -> int:
        return hash(self._function.__code__)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Callback) and self._now() == other._now()

    def _now(self) -> list[Any]:
        f = self._function
        cells = [cell.cell_contents for cell in f.__closure__ or ()]
        defaults = [*(f.__defaults__ or ()), *(f.__kwdefaults__ or {}).values()]
        return [f.__code__, *map(id, (f.__globals__, *cells, *defaults))]
