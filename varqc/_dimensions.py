"""Heeding the names and coordinates of an xarray field's dimensions. xarray is not imported."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from varqc._errors import InputError
from varqc._pytree import Aside, Immutable, outermost

USUAL_Y = frozenset({"y", "lat", "latitude", "rlat", "grid_latitude", "south_north", "northing"})
USUAL_X = frozenset({"x", "lon", "longitude", "rlon", "grid_longitude", "west_east", "easting"})
USUAL_Z = frozenset(
    {"z", "lev", "level", "plev", "pressure", "pressure_level", "isobaricinhpa", "depth", "height"}
)
USUAL_MEMBER = frozenset({"member", "members", "number", "realization", "ens", "ensemble"})


class Axis(NamedTuple):
    size: int
    name: Hashable = None
    """That of the dimension it was made from, if any."""
    values: Any = None
    usual: frozenset[str] = frozenset()


class Dimensions(NamedTuple):
    """The axes of a field, in order."""

    axes: tuple[Axis, ...]
    of_grid: bool = False
    """Whether they are a grid's, and not merely those of another field."""
    nodes: Any = None
    """The latitude of each node, where rows and columns have no coordinate of their own."""

    def fits(self, shape: tuple[int, ...]) -> bool:
        """Whether a field of this shape could be one of these, in some order."""
        return sorted(shape) == sorted(axis.size for axis in self.axes)


def is_labelled(value: Any) -> bool:
    return hasattr(value, "dims") and hasattr(value, "coords") and hasattr(value, "dtype")


def dimensions_in(tree: Any, key: str | None = None) -> list[Dimensions]:
    """What some covariances and operators know of a field's axes, with those of grids first.

    ``key`` names the field, where the state is a dict.
    """

    def known(node: Immutable) -> Iterator[Dimensions]:
        attributes = vars(node)
        blocks, variable = attributes.get("blocks"), attributes.get("variable")
        if isinstance(blocks, dict) and key in blocks:
            yield from dimensions_in(blocks[key])
        elif not (key and isinstance(variable, str) and variable != key):
            for value in attributes.values():
                # Our classes keep these aside, and a user's may keep a whole grid.
                own = value.value if isinstance(value, Aside) else getattr(value, "_dimensions", 0)
                if isinstance(own, Dimensions):
                    yield own
            yield from dimensions_in(node._flatten()[0], key)

    return sorted((d for node in outermost(tree) for d in known(node)), key=lambda d: not d.of_grid)


def axis_of(given: Any, values: Any, usual: frozenset[str]) -> Axis:
    """The axis with these values, which the user gave as ``given``."""
    name = given.dims[0] if is_labelled(given) and given.ndim == 1 else None
    return Axis(len(values), name, values, usual)


def axes_of_nodes(given: Any, shape: tuple[int, ...]) -> list[Axis]:
    """The axes of a grid that was given by an array with a value for each node."""
    names = given.dims if is_labelled(given) else (None,) * len(shape)
    return [Axis(size, name) for size, name in zip(shape, names, strict=True)]


def dimensions_of(field: Any) -> Dimensions | None:
    if not is_labelled(field):
        return None
    axes = []
    for name, size in zip(field.dims, field.shape, strict=True):
        values = np.asarray(field.coords[name]) if name in field.coords else None
        axes.append(Axis(size, name, values))
    return Dimensions(tuple(axes))


def arranged(field: Any, wanted: Dimensions | None, name: str) -> Any:
    """A labelled field as an array whose last axes are ``wanted``. Anything else is unchanged.

    An axis that the field lacks has length one, or is left out if it would come first, so that
    the result broadcasts by name. The field's other dimensions come in front.
    """
    have = dimensions_of(field)
    if have is None or wanted is None:
        return field
    order, picks = _matched(have, wanted, name, [np.asarray(a) for a in _planes(field)])
    array = np.asarray(field)
    for position, pick in picks.items():
        array = array.take(pick, position)
    array = array.transpose([position for position in order if position is not None])
    return np.expand_dims(array, [i for i, position in enumerate(order) if position is None])


def aligned(field: Any, wanted: Dimensions | None, name: str) -> Any:
    """``arranged``, for an array that goes with another, if it has none but the other's names."""
    names = {axis.name for axis in wanted.axes} if wanted else set()
    return arranged(field, wanted, name) if is_labelled(field) and {*field.dims} <= names else field


def arranged_for_all(field: Any, grids: Iterable[Dimensions], name: str, lead: int = 0) -> Any:
    """``arranged`` for those of ``grids`` that it fits, after ``lead`` axes. They must agree."""
    if not is_labelled(field):
        return field
    field = members_first(field) if lead else field
    fitting = [grid for grid in grids if grid.fits(field.shape[lead:])]
    first, *others = [arranged(field, grid, name) for grid in fitting] or [field]
    if not all(np.array_equal(first, other, equal_nan=True) for other in others):
        raise InputError(
            f"{name} has the dimensions {field.dims}, but the covariance and the operators order "
            "those axes in different ways. Build them all on the same grid."
        )
    return first


def members_first(field: Any) -> Any:
    """A labelled stack of fields, with its dimension of members in front."""
    named = [name for name in field.dims if str(name).lower() in USUAL_MEMBER]
    return field.transpose(*named[:1], ...)


def require_same_order(have: Dimensions, grid: Dimensions) -> None:
    """Raise if a field that met no grid when it was given is not in the order of this one."""
    order, picks = _matched(have, grid, "A field of the covariance", [])
    if picks or order != list(range(len(order))):
        raise InputError(
            "A field of the covariance has the dimensions "
            f"{tuple(axis.name for axis in have.axes)}, which are not in the order or direction "
            "of the grid's axes, (levels, y, x). Transpose or sort it to match the grid."
        )


def require_same_direction(grid: Dimensions, others: Iterable[Dimensions], name: str) -> None:
    """Raise if the ``others`` that have this grid's shape all have its nodes in another order."""
    shape = [axis.size for axis in grid.axes]
    alike = [other for other in others if [axis.size for axis in other.axes] == shape]
    if alike and all(_is_turned(grid, other) for other in alike):
        raise InputError(
            f"The covariance and the operator of {name!r} have grids with the same nodes in "
            "different orders, as when one runs from north to south. Build them on the same grid, "
            "such as varqc.grid_of(field)."
        )


def is_elsewhere(first: Dimensions, second: Dimensions) -> bool:
    """Whether two grids of one shape are known to have other nodes, in whatever order."""
    if [axis.size for axis in first.axes] != [axis.size for axis in second.axes]:
        return False
    pairs = [(a.values, b.values) for a, b in zip(first.axes, second.axes, strict=True)]
    return any(
        a is not None and b is not None and _pick(a.ravel(), b.ravel()) is None
        for a, b in (*pairs, (first.nodes, second.nodes))
    )


def _is_turned(first: Dimensions, second: Dimensions) -> bool:
    picks = (_pick(a.values, b.values) for a, b in zip(first.axes, second.axes, strict=True))
    if any(pick is not None and (np.diff(pick) != 1).any() for pick in picks):
        return True
    if first.nodes is None or second.nodes is None or _is_close(first.nodes, second.nodes):
        return False
    return _is_close(*(np.sort(own.nodes, axis=None) for own in (first, second)))


def _planes(field: Any) -> Iterator[Any]:
    """Its two-dimensional coordinates, with their axes in the field's order."""
    for coordinate in field.coords.values():
        if coordinate.ndim == 2 and set(coordinate.dims) == set(field.dims[-2:]):
            yield coordinate.transpose(*field.dims[-2:])


def _matched(
    have: Dimensions, wanted: Dimensions, name: str, planes: list[Any]
) -> tuple[list[int | None], dict[int, Any]]:
    """Which of the field's axes goes in each place, and the new order along any that needs one."""
    found = _by_nodes(have, wanted, planes)
    for is_same in (_same_name, _same_values, _usual_name):
        pairs = [
            (place, position)
            for place, axis in enumerate(wanted.axes)
            for position, own in enumerate(have.axes)
            if place not in found and position not in found.values() and is_same(own, axis)
        ]
        places, positions = [p for p, _ in pairs], [p for _, p in pairs]
        found |= {a: b for a, b in pairs if places.count(a) == positions.count(b) == 1}

    # What nothing identifies keeps its order, and is aligned on the right as in NumPy.
    rest = [position for position in range(len(have.axes)) if position not in found.values()]
    if wanted.nodes is not None and len(wanted.axes) - 1 not in found:
        _require_rows_first([have.axes[position].name for position in rest[-2:]], name)
    for place in reversed(range(len(wanted.axes))):
        if place not in found and rest:
            found[place] = rest.pop()
    order = [*rest, *(found.get(place) for place in range(len(wanted.axes)))]
    while order and order[0] is None:
        order.pop(0)
    picks = {b: _pick(have.axes[b].values, wanted.axes[a].values) for a, b in found.items()}
    moved = {b: p for b, p in picks.items() if p is not None and (np.diff(p) != 1).any()}
    return order, moved


def _by_nodes(have: Dimensions, wanted: Dimensions, planes: list[Any]) -> dict[int, int]:
    """The rows and columns, where the field has the latitudes of the grid's nodes."""
    row, own = len(wanted.axes) - 2, len(have.axes) - 2
    for plane in planes if wanted.nodes is not None else []:
        for turned, (y, x) in ((plane, (own, own + 1)), (plane.T, (own + 1, own))):
            if turned.shape == wanted.nodes.shape and _is_close(turned, wanted.nodes):
                return {row: y, row + 1: x}
    return {}


def _require_rows_first(names: list[Hashable], name: str) -> None:
    lowered = [str(own).lower() for own in names]
    if len(names) == 2 and lowered[0] in USUAL_X and lowered[1] in USUAL_Y:
        raise InputError(
            f"{name} has the dimensions {tuple(names)}, and nothing says which runs along the "
            "grid's rows. Build the grid from the field's own lat and lon, or pass its .values "
            "in the order of the grid's."
        )


def _same_name(own: Axis, axis: Axis) -> bool:
    return axis.name is not None and own.name == axis.name


def _same_values(own: Axis, axis: Axis) -> bool:
    counts = own.values is not None and np.array_equal(own.values, np.arange(own.size))
    return not counts and _pick(own.values, axis.values) is not None


def _usual_name(own: Axis, axis: Axis) -> bool:
    return str(own.name).lower() in axis.usual


def _pick(have: Any, wanted: Any) -> Any:
    """The index that puts coordinates in the wanted order; None if they are other coordinates.

    They may differ by a power of ten, as Pa and hPa do, or by whole turns of longitude.
    """
    if have is None or wanted is None or have.shape != wanted.shape or not have.size:
        return None
    if have.dtype.kind not in "fiu" or wanted.dtype.kind not in "fiu":
        return None
    have, wanted = have.astype(float), wanted.astype(float)
    sizes = np.abs(have).max(), np.abs(wanted).max()
    scale = 10 ** np.round(np.log10(sizes[1] / sizes[0])) if min(sizes) > 0 else 1
    for own, target in ((scale * have, wanted), (have % 360, wanted % 360)):
        pick = np.argsort(own, kind="stable")[np.argsort(np.argsort(target, kind="stable"))]
        if _is_close(own[pick], target):
            return pick
    return None


def _is_close(first: Any, second: Any) -> bool:
    """To the rounding of coordinates that were stored in float32."""
    numeric = first.dtype.kind in "fiu"
    return numeric and bool(np.abs(first - second).max() <= 1e-6 * np.abs(second).max())
