"""The base class that makes covariances, operators and penalties immutable pytrees."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self, TypeVar

import jax
import numpy as np

_T = TypeVar("_T", bound="Immutable")


class Immutable:
    """A pytree whose attributes can each be set once.

    Floats and arrays are traced, also inside lists, dicts and other pytrees. Everything else, such
    as a string, an integer, a function or a grid, is structure.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self):
            raise AttributeError(
                f"{type(self).__name__} is immutable: build a new one to change {name}."
            )
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        shown = (f"{k}={_brief(v)}" for k, v in vars(self).items() if not k.startswith("_"))
        return f"{type(self).__name__}({', '.join(shown)})"

    def _flatten(self) -> tuple[list[Any], Any]:
        fields = dict(vars(self))
        plans = fields.pop("_traced", None)
        if plans is None:
            plan = _plan if runs_users_code(type(self)) else _whole
            plans = tuple((n, plan(fields[n])) for n in sorted(fields) if not _is_plain(fields[n]))
        children: list[Any] = []
        kept: list[Kept] = []
        for name, own in plans:
            _take_apart(fields.pop(name), own, children, kept)
        return children, (plans, tuple(kept), tuple(sorted(fields.items())))

    @classmethod
    def _unflatten(cls, structure: Any, children: Any) -> Self:
        plans, kept, plain = structure
        self, sources = object.__new__(cls), (iter(children), iter(kept))
        vars(self).update((name, _put_together(plan, *sources)) for name, plan in plans)
        # JAX puts placeholders such as 0 in the leaves, so their types no longer say what they are.
        vars(self).update(plain, _traced=plans)
        return self


class Kept:
    """Any object as structure. One that cannot be hashed is equal only to itself."""

    def __init__(self, value: Any) -> None:
        self.value = value
        try:
            hash(value)
            self._key = (type(value), value)
        except (TypeError, ValueError):
            self._key = (type(value), id(value))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Kept) and self._key == other._key


@jax.tree_util.register_static
class Aside:
    """What travels with a pytree but has no bearing on its program, so that all are equal."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Aside)


def is_ours(cls: type) -> bool:
    return cls.__module__.partition(".")[0] == "varqc"


def runs_users_code(cls: type) -> bool:
    """Whether this is a user's class, or one of ours that holds a user's function."""
    return not is_ours(cls) or hasattr(cls, "_holds_function")


def replace(original: _T, **changes: Any) -> _T:
    """A copy with some attributes changed, and without validation."""
    copy = object.__new__(type(original))
    vars(copy).update(vars(original), **changes)
    vars(copy).pop("_traced", None)
    return copy


def outermost(tree: Any) -> list[Immutable]:
    """The Immutables of a pytree that are inside no other."""
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Immutable))
    return [node for node in nodes if isinstance(node, Immutable)]


def parts(tree: Any) -> Iterator[Immutable]:
    """Every Immutable in a pytree, at any depth."""
    for node in outermost(tree):
        yield node
        yield from parts(node._flatten()[0])


def _is_plain(value: Any) -> bool:
    if type(value) is tuple:
        return all(map(_is_plain, value))
    return isinstance(value, str | int)


class _Container(NamedTuple):
    """The plan of a list, a dict or another pytree, in which each item has a plan of its own."""

    form: Any
    """A dict's keys, in the user's order and not JAX's; or else the structure of one level."""
    plans: tuple[Any, ...]


_TRACED, _KEPT = "traced", "kept"


def _whole(value: Any) -> str:
    """The plan of an attribute of one of our classes, whose containers hold only numbers."""
    return _KEPT if callable(value) and jax.tree_util.all_leaves([value]) else _TRACED


def _plan(value: Any) -> Any:
    """Which parts of an attribute are traced, and which are kept as they are."""
    if isinstance(value, np.ndarray | np.generic):
        is_count = isinstance(value, np.integer | np.bool_)
        return _TRACED if value.dtype.kind in "fciub" and not is_count else _KEPT
    if isinstance(value, Immutable | jax.Array | jax.ShapeDtypeStruct | float | complex):
        return _TRACED
    if type(value) is dict:
        return _Container(tuple(value), tuple(map(_plan, value.values())))
    if jax.tree_util.all_leaves([value]):
        return _KEPT
    items, form = jax.tree.flatten(value, is_leaf=_all_but_the_first())
    return _Container(form, tuple(map(_plan, items)))


def _all_but_the_first() -> Callable[[Any], bool]:
    answers = iter([False])
    return lambda _: next(answers, True)


def _take_apart(value: Any, plan: Any, children: list[Any], kept: list[Kept]) -> None:
    if plan == _TRACED:
        children.append(value)
    elif plan == _KEPT:
        kept.append(Kept(value))
    else:
        items = value.values() if type(plan.form) is tuple else plan.form.flatten_up_to(value)
        for item, own in zip(items, plan.plans, strict=True):
            _take_apart(item, own, children, kept)


def _put_together(plan: Any, children: Iterator[Any], kept: Iterator[Kept]) -> Any:
    if plan == _TRACED:
        return next(children)
    if plan == _KEPT:
        return next(kept).value
    items = [_put_together(own, children, kept) for own in plan.plans]
    if type(plan.form) is tuple:
        return dict(zip(plan.form, items, strict=True))
    return plan.form.unflatten(items)


def _brief(value: Any) -> str:
    if not hasattr(value, "dtype"):
        return repr(value)
    return f"{value.dtype}{list(value.shape)}" if value.shape else str(value)
