"""Covariances of errors that follow known patterns: a bias, a displacement, or the terrain.

Each is Σ_k p_k f_k, where the patterns p_k are fixed and the f_k are independent random fields.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import (
    Flags,
    Floats,
    State,
    floats,
    host_floats,
    on_device,
    positive_scalar,
    require,
)
from varqc._dimensions import arranged
from varqc._errors import InputError
from varqc.covariance._composite import Repeated, ScaledCovariance
from varqc.covariance._covariance import Covariance, checked, increment_shapes, require_field
from varqc.grids import Grid, gradient, smoothed

_MOST_BANDS = 200

Fields = ArrayLike | Mapping[str, ArrayLike]


class Uniform(Covariance):
    """One error of unit variance that every node shares."""

    control_size = 1

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape

    def __call__(self, control: jax.Array) -> jax.Array:
        return jnp.broadcast_to(control[0], self.shape)


class BiasCovariance(ScaledCovariance):
    """B(p, q) = σ(p) σ(q): one error for the whole field, such as a forecast that is too warm.

    Args:
        grid: Where the state lies.
        sigma: The size of that error, which is traced: one value, or an array that broadcasts to
            the grid.
    """

    def __init__(self, grid: Grid, *, sigma: ArrayLike) -> None:
        super().__init__(Uniform(grid.shape), sigma=arranged(sigma, grid._dimensions, "sigma"))


class PatternCovariance(Covariance):
    """B(p, q) = C(p, q) Σ_k p_k(p) p_k(q): fixed patterns, whose amplitudes vary as C says.

    With the terrain as the one pattern and a long C, it is an error in the lapse rate.

    Args:
        covariance: C, the covariance of each pattern's amplitude.
        patterns: Of shape (patterns, *field). They are traced, and may have either sign. Where
            they are NaN the increment is zero. For a dict state, give a dict of them. Its fields
            then share each amplitude, as a wind's components do if it is too strong.
    """

    def __init__(self, covariance: Covariance, *, patterns: Fields) -> None:
        self.patterns = _for_each(_checked_patterns, patterns, "patterns")
        shapes = {own.shape for own in jax.tree.leaves(self.patterns)}
        if len(shapes) != 1:
            raise InputError(
                f"patterns holds the shapes {sorted(shapes)}. Give one or more fields of the state "
                "the same number of patterns, on the same grid."
            )
        ((count, *field),) = shapes
        require_field(covariance, tuple(field), "The covariance of the patterns")
        self._amplitudes = Repeated(covariance, count)
        self.control_size = self._amplitudes.control_size

    def __call__(self, control: jax.Array) -> State:
        amplitudes = self._amplitudes(control)
        return jax.tree.map(lambda p: (amplitudes.reshape(p.shape) * p).sum(axis=0), self.patterns)


class DisplacementCovariance(PatternCovariance):
    """B(p, q) = C(p, q) ∇x_b(p)·∇x_b(q): the background has its features in the wrong place.

    The increment is −ξ·∇x_b for a random displacement ξ, so it is largest at fronts and around
    lows, and vanishes where the background is flat.

    Args:
        grid: Where the state lies.
        background: x_b, in the grid's shape. Beside a NaN its slope is one-sided. For a dict
            state, give a dict of the fields that move together, each as a scalar.
        shift: C, the covariance of each component of ξ: in km, or in the units of a CartesianGrid.
        scale: The distance over which to average the slopes. Where a feature is narrower than the
            shifts, give their standard deviation. The increment is then the best linear
            approximation to a shifted background, and does not overshoot at a sharp edge.
    """

    def __init__(
        self, grid: Grid, *, background: Fields, shift: Covariance, scale: float | None = None
    ) -> None:
        fields = _for_each(functools.partial(_on_grid, grid), background, "background")
        require_field(shift, grid.shape, "shift")
        scale = None if scale is None else positive_scalar(scale, "scale")
        super().__init__(shift, patterns=jax.tree.map(lambda f: slopes(grid, f, scale), fields))


class SteepnessCovariance(PatternCovariance):
    """B(p, q) = C(p, q) s(p) s(q), where s is the rms slope of the background around a place.

    Errors are then largest at fronts and lows, as with a displacement, but may have any form
    there. That suits a low which is too deep, or is misplaced by more than its own width.

    Args:
        grid: Where the state lies.
        background: x_b, in the grid's shape.
        shift: C. Its σ is the distance, in km or in the units of a CartesianGrid, over which the
            background changes by as much as it is wrong.
        scale: The distance over which to average the squared slopes.
    """

    def __init__(
        self, grid: Grid, *, background: ArrayLike, shift: Covariance, scale: float
    ) -> None:
        field, scale = _on_grid(grid, background, "background"), positive_scalar(scale, "scale")
        require_field(shift, grid.shape, "shift")
        size = steepness(grid, slopes(grid, field)[None], np.isnan(field), scale)
        super().__init__(shift, patterns=size[None])


class PropertyCovariance(PatternCovariance):
    """B(p, q) = C(p, q) exp(−½ (Δ / scale)²), where Δ is the difference in a property of p and q.

    With the terrain's height, a valley and a summit have errors of their own. With the fraction of
    land, so do the two sides of a coast. The Gaussian is reproduced to about 0.015.

    Args:
        covariance: C, for one field.
        values: The property at each node, in the field's shape. NaN gives no increment.
        scale: In the property's units. The control holds a copy of C's for each ``scale`` that
            the values span.
    """

    def __init__(self, covariance: Covariance, *, values: ArrayLike, scale: float) -> None:
        given, scale = host_floats(values, "values"), positive_scalar(scale, "scale")
        require(given, lambda a: ~np.isinf(a), "values", "finite, or NaN for no value")
        shape = getattr(increment_shapes(checked(covariance, "covariance")), "shape", None)
        if shape not in (given.shape, (given.size,)) or np.isnan(given).all():
            raise InputError(
                f"values has shape {given.shape} with {np.isfinite(given).sum()} numbers, and the "
                f"covariance's field has shape {shape}. Give the property at each of its nodes."
            )
        super().__init__(covariance, patterns=bands(given, band_centres(given, scale), scale))


def slopes(grid: Grid, field: Floats, scale: float | None = None) -> Floats:
    """The gradient per km as a Cartesian vector, which has no pole: (dimensions, *grid.shape).

    With a ``scale``, it is averaged over shifts of that standard deviation.
    """
    neighbours, weight, axes = gradient(grid, along_grid=False)
    flat = field.reshape(-1, neighbours.shape[1])
    rise = flat[:, neighbours] - flat[:, None]
    # A neighbour with no value gives up its weight to the others.
    size = np.abs(weight)
    known = np.einsum("akn,lkn->aln", size, np.isfinite(rise))
    along = np.einsum("akn,lkn->aln", weight, np.nan_to_num(rise))
    along *= size.sum(axis=1)[:, None] / np.maximum(known, 0.5 * size.sum(axis=1)[:, None] + 1e-300)
    found = np.einsum("aln,adn->dln", along, axes).reshape(-1, *grid.shape)
    return found if scale is None else _averaged(grid, found, np.isnan(field), scale, weight)


def steepness(grid: Grid, each: Floats, gaps: Flags, scale: float) -> Floats:
    """The root mean square, over shifts of ``scale``, of the size of some fields' ``slopes``.

    ``each`` has shape (fields, dimensions, *grid.shape). The ``gaps`` have no say.
    """
    squares = np.square(each).sum(axis=1).mean(axis=0, keepdims=True)
    weight = gradient(grid, along_grid=False).weight
    return np.sqrt(_averaged(grid, squares, gaps, scale, weight)[0].clip(0))  # type: ignore[no-any-return]


def _averaged(grid: Grid, fields: Floats, gaps: Flags, scale: float, weight: Floats) -> Floats:
    """Over shifts of ``scale``. The ``weight`` of the grid's gradient shows the size of a cell."""
    cell = 1 / float(np.median(np.abs(weight).sum(axis=1).max(axis=0)))
    return np.nan_to_num(smoothed(grid, np.where(gaps, np.nan, fields), scale, cell))


def wind_slopes(
    grid: Grid, wind: Sequence[Floats], scale: float | None, *, grid_relative: bool
) -> Floats:
    """The ``slopes`` of u and of v, but for what comes only from the turning of their axes.

    East and north turn quickly near a pole, so these are taken of the wind as a vector in space.
    """
    axes = gradient(grid, along_grid=grid_relative).axes
    axes = axes.reshape(*axes.shape[:2], *grid._nodes()[0].shape)
    in_space = [east * wind[0] + north * wind[1] for east, north in zip(*axes, strict=True)]
    each = [slopes(grid, field, scale) for field in in_space]
    return np.array([sum(map(np.multiply, axis, each)) for axis in axes])


def band_centres(values: Floats, scale: float) -> tuple[float, ...]:
    """The multiples of ``scale`` that ``bands`` needs for these values, and at least one."""
    nearest = np.unique(np.rint(values[np.isfinite(values)] / scale))
    steps = np.unique(nearest[:, None] + [-1, 0, 1]) if nearest.size else np.zeros(1)
    if len(steps) > _MOST_BANDS:
        raise InputError(
            f"A scale of {scale:g} is too fine for values from {np.nanmin(values):g} to "
            f"{np.nanmax(values):g}. Check that it is in their units."
        )
    return tuple((scale * steps).tolist())


def bands(values: Floats, centres: Sequence[float], scale: float) -> Floats:
    """Overlapping bells φ_k, such that Σ_k φ_k(a) φ_k(b) is nearly exp(−½ ((a − b) / scale)²).

    The shape is (centres, *values.shape). They fade to zero for a value far from every centre.
    """
    steps = np.nan_to_num(values / scale, nan=1e9)
    bells = np.exp(-(np.subtract.outer(np.divide(centres, scale), steps) ** 2).clip(max=50))
    # The sum of the squares over all the whole numbers, by Poisson's formula.
    whole = math.sqrt(math.pi / 2) * (
        1 + 2 * math.exp(-(math.pi**2) / 2) * np.cos(math.tau * steps)
    )
    return np.where(bells > 1e-8, bells, 0) / np.sqrt(whole)


def _for_each(check: Callable[[ArrayLike, str], Any], fields: Fields, name: str) -> Any:
    """One array or a dict of them, each as ``check`` returns it."""
    if isinstance(fields, Mapping):
        return {key: check(own, f"{name}[{key!r}]") for key, own in fields.items()}
    return check(fields, name)


def _checked_patterns(patterns: ArrayLike, name: str) -> jax.Array:
    given = floats(patterns, name)
    if given.ndim < 2 or not len(given):
        raise InputError(
            f"{name} has shape {given.shape}, but must stack one or more fields along a first "
            "axis. For one pattern, pass pattern[None]."
        )
    require(given, lambda a: ~np.isinf(a), name, "finite, or NaN for no value")
    xp = np if isinstance(given, np.ndarray) else jnp
    return on_device(xp.where(xp.isnan(given), 0, given))


def _on_grid(grid: Grid, values: ArrayLike, name: str) -> Floats:
    field = host_floats(arranged(values, grid._dimensions, name), name)
    if field.shape != grid.shape:
        raise InputError(f"{name} has shape {field.shape}, but the grid has shape {grid.shape}.")
    require(field, lambda a: ~np.isinf(a), name, "finite, or NaN for no value")
    return field
