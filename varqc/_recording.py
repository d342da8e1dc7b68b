"""A user's operator, covariance or penalty, with whatever its code reads made explicit.

To ``jax.jit`` Python code is structure, so the first values that it reads would be used for ever,
and an implicit derivative would not see them. So each analysis first traces the user's methods.
What they read becomes leaves of the object, their programs become its structure, and from then on
the programs run in their place. Tracing is quick, and equal programs are compiled only once.

Some code cannot be replaced by a program: a custom derivative whose rule closes over traced values,
and a method that returns another of the user's objects. That stays Python, and its programs serve
only to tell when it must be compiled again.
"""

import contextlib
import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp

from varqc._arrays import Uncast
from varqc._errors import InputError
from varqc._programs import Program
from varqc._pytree import Aside, Immutable, parts, runs_users_code

Calls = Mapping[str, tuple[Any, ...]]
"""The names of methods, each with the shapes of its arguments."""

_T = TypeVar("_T", bound=Immutable)


class _Recording(NamedTuple):
    structure: Any
    """That of the object, when its methods were traced."""
    programs: dict[str, tuple[Any, Program]]
    """For each method, the structure of its arguments and its program."""


def needs_recording(node: Any) -> bool:
    return (
        isinstance(node, Immutable)
        and runs_users_code(type(node))
        and not isinstance(node, _Recorded)
    )


def recorded(original: _T, calls: Calls, *, complete: bool) -> _T:
    """A copy of ``original``, and an instance of its class, whose methods are programs.

    ``complete`` promises that the engine makes no other calls than these. Without that promise,
    another call runs as Python, so a change in any value that the code reads compiles afresh.
    """
    programs, keys = {}, []
    for name, arguments in calls.items():
        method, inputs = _method(name), (original, *arguments)
        try:
            program = Program(method, inputs, varying=complete)
        except Exception as error:
            if complete and isinstance(error, jax.errors.JAXTypeError):
                return original  # it cannot be traced, so only a Cost outside jit can use it
            if complete:
                raise
            continue  # it is for other shapes, or a later stage; if it is at fault, it fails there
        programs[name] = jax.tree.structure(arguments), program
        keys.append((name, program.key))
    constants = {name: program.take_constants() for name, (_, program) in programs.items()}

    for name, (_, program) in programs.items():
        rules = _rules(program, constants[name], (original, *calls[name]))
        returned = program.result.unflatten([0.0] * program.result.num_leaves)
        if rules is None or any(map(needs_recording, parts(returned))):
            return _copy(original, (), {}, {}, _behaviour(original, calls))
        keys.append((name, rules))
    return _copy(original, tuple(calls), programs, constants, tuple(keys))


def _method(name: str) -> Callable[..., Any]:
    return lambda self, *arguments: getattr(self, name)(*arguments)


def _rules(program: Program, constants: Any, inputs: tuple[Any, ...]) -> Hashable | None:
    """The content of a program's custom derivatives, or None if they work only from Python."""
    if not program.has_rules():
        return ()
    if program.hides_from_rules():
        return None
    try:
        adjoint = _with_adjoint(lambda own, *arguments: program(own[0], (own[1], *arguments)))
        traced = Program(adjoint, ((constants, inputs[0]), *inputs[1:]), varying=False)
    except Exception:
        return None
    return None if any(traced.traced) else traced.key


def _with_adjoint(function: Callable[..., Any]) -> Callable[..., Any]:
    def both(first: Any, *arguments: Any) -> Any:
        value, adjoint = jax.vjp(functools.partial(function, first), *arguments)
        return value, adjoint(value)

    return both


def _behaviour(original: Immutable, calls: Calls) -> Hashable:
    """All that an object's methods and their adjoints do, and those of the objects they return."""

    def rehearse(own: Immutable, calls: Calls, follow: bool = True) -> list[Any]:
        results = []
        for name, arguments in calls.items():
            with contextlib.suppress(Exception):  # as in `recorded`
                result = getattr(own, name)(*arguments)
                results.append(jax.tree.leaves(result))
                if not isinstance(result, Immutable):
                    results.append(_with_adjoint(_method(name))(own, *arguments))
                elif follow and needs_recording(result):
                    results.append(rehearse(result, calls, follow=False))
        return results

    program = Program(rehearse, (original, dict(calls)), varying=False)
    if any(program.traced):
        raise _hidden_value(type(original))
    return program.key


def _hidden_value(cls: type) -> InputError:
    return InputError(
        f"The code of this {cls.__name__} closes over a traced value where varqc cannot follow it: "
        "in a custom derivative, or in a penalty that makes other penalties or is used at several "
        "shapes. Pass the value as an argument of the jax.custom_jvp or jax.custom_vjp function, "
        "keep it as an attribute of your class, or bind it with jax.tree_util.Partial."
    )


class _Recorded:
    """What a recorded object has beyond its own class."""

    _class: ClassVar[type[Immutable]]
    _record: tuple[_Recording, Hashable, Uncast]

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        """``type(self)(...)`` in a user's method gives a plain object."""
        return cls._class(*arguments, **keywords)

    def __reduce__(self) -> Any:
        plain = self._plain()
        return object.__new__, (self._class,), vars(plain)

    def _plain(self) -> Immutable:
        plain = object.__new__(self._class)
        vars(plain).update(vars(self))
        del vars(plain)["_record"]
        return plain

    def _flatten(self) -> tuple[list[Any], Any]:
        recording, key, constants = self._record
        leaves, structure = jax.tree.flatten(self._plain())
        # The programs say all that the structure does, so long as it is the one that they saw.
        changed = None if structure == recording.structure else structure
        settings = tuple((k, v) for k, v in vars(self).items() if k in ("linear", "control_size"))
        return [leaves, constants], (Aside((recording, structure)), key, changed, settings)

    @classmethod
    def _unflatten(cls, structure: Any, children: Any) -> Self:
        (recording, own), key = structure[0].value, structure[1]
        self = object.__new__(cls)
        leaves, constants = children
        vars(self).update(vars(own.unflatten(leaves)), _record=(recording, key, constants))
        return self

    def _run(self, name: str, /, *arguments: Any, **keywords: Any) -> Any:
        recording, _, constants = self._record
        plain = self._plain()
        if name in recording.programs and not keywords:
            structure, program = recording.programs[name]
            same = jax.tree.structure(plain) == recording.structure
            inputs = (plain, *arguments)
            if same and jax.tree.structure(arguments) == structure and program.accepts(inputs):
                return program(constants.arrays[name], inputs)
        if any(any(program.traced) for _, program in recording.programs.values()):
            raise _hidden_value(self._class)
        return getattr(plain, name)(*arguments, **keywords)


def _copy(
    original: _T, names: tuple[str, ...], programs: dict[str, Any], constants: Any, key: Hashable
) -> _T:
    cls: Any = type(original)
    copy: Any = object.__new__(_recorded_class(cls, names))
    recording = _Recording(jax.tree.structure(original), programs)
    constants = jax.tree.map(jnp.asarray, constants)
    vars(copy).update(vars(original), _record=(recording, key, Uncast(constants)))
    return copy  # type: ignore[no-any-return]


@functools.cache
def _recorded_class(cls: Any, names: tuple[str, ...]) -> type:
    methods = {name: functools.partialmethod(_Recorded._run, name) for name in names}
    body = {"_class": cls, "__module__": cls.__module__, **methods}
    return type(cls)(cls.__name__, (_Recorded, cls), body)  # type: ignore[no-any-return]
