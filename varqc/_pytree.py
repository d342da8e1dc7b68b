"""The base class that makes covariances, operators and penalties immutable pytrees."""

from typing import Any, Self, TypeVar

import jax

_Structure = tuple[tuple[str, ...], tuple[tuple[str, Any], ...]]
_T = TypeVar("_T", bound="Immutable")


class Immutable:
    """A pytree whose attributes can each be set once.

    Strings, integers, tuples of these, and plain functions are structure: a new value compiles
    a new program. Everything else (floats, arrays, other pytrees) is traced.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        jax.tree_util.register_pytree_node(cls, _flatten, cls._unflatten)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self):
            raise AttributeError(
                f"{type(self).__name__} is immutable: build a new one to change {name}."
            )
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        shown = (f"{k}={_brief(v)}" for k, v in vars(self).items() if not k.startswith("_"))
        return f"{type(self).__name__}({', '.join(shown)})"

    @classmethod
    def _unflatten(cls, structure: _Structure, children: Any) -> Self:
        traced, static = structure
        self = object.__new__(cls)
        vars(self).update(zip(traced, children, strict=True))
        # JAX puts placeholders such as 0 in the leaves, so their types no longer say what they are.
        vars(self).update(static, _traced=traced)
        return self


def replace(original: _T, **changes: Any) -> _T:
    """A copy with some attributes changed, and without validation."""
    copy = object.__new__(type(original))
    vars(copy).update(vars(original), **changes)
    vars(copy).pop("_traced", None)
    return copy


def _flatten(self: Immutable) -> tuple[list[Any], _Structure]:
    fields = dict(vars(self))
    traced = fields.pop("_traced", None)
    if traced is None:
        traced = tuple(sorted(name for name in fields if not _is_structure(fields[name])))
    children = [fields.pop(name) for name in traced]
    return children, (traced, tuple(sorted(fields.items())))


def _is_structure(value: Any) -> bool:
    if type(value) is tuple:
        return all(map(_is_structure, value))
    return isinstance(value, str | int) or (callable(value) and jax.tree_util.all_leaves([value]))


def _brief(value: Any) -> str:
    if not hasattr(value, "dtype"):
        return repr(value)
    return f"{value.dtype}{list(value.shape)}" if value.shape else str(value)
