"""Covariances made of others: independent blocks, rescalings and sums."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from numpy.typing import ArrayLike

from varqc._arrays import State, floats, on_device, require, require_broadcast
from varqc._dimensions import arranged, dimensions_in, dimensions_of, is_labelled
from varqc._errors import InputError
from varqc._pytree import Aside
from varqc.covariance._covariance import Covariance, increment_shapes, nan_if_invalid
from varqc.covariance._dense import DenseCovariance
from varqc.covariance._modes import JoinedModes, MeshModes

Covariances = Covariance | ArrayLike | Mapping[str, Covariance | ArrayLike]
Factors = ArrayLike | Mapping[str, "Factors"]


def as_covariance(covariance: Covariances, name: str = "The covariance") -> Covariance:
    """The covariance itself, or the one that a matrix or a dict of covariances stands for."""
    if isinstance(covariance, Covariance):
        return covariance
    if isinstance(covariance, Mapping):
        return BlockCovariance(covariance)
    try:
        matrix: Any = covariance if hasattr(covariance, "shape") else floats(covariance, name)
    except InputError:
        raise InputError(
            f"{name} is a {type(covariance).__name__}, but must be a Covariance, a matrix, or a "
            "dict of them. To join a list of them, use varqc.BlockCovariance or SumCovariance."
        ) from None
    return DenseCovariance(matrix)


class BlockCovariance(Covariance):
    """A block-diagonal B, for parts of the state whose errors are independent of each other.

    Args:
        blocks: A list of covariances or matrices, for consecutive pieces of the flattened state.
            Or a dict of them for a dict state, which is what a plain dict stands for. Their
            controls lie end to end, for a dict in the order of its sorted keys.
    """

    def __init__(self, blocks: Sequence[Covariances] | Mapping[str, Covariances]) -> None:
        if not isinstance(blocks, Mapping) and not (isinstance(blocks, Sequence) and blocks):
            raise InputError("BlockCovariance takes a list or a dict of one or more covariances.")
        self.blocks: dict[str, Covariance] | list[Covariance] = (
            {key: as_covariance(own, f"The covariance of {key}") for key, own in blocks.items()}
            if isinstance(blocks, Mapping)
            else [as_covariance(own, f"Block {position}") for position, own in enumerate(blocks)]
        )
        self.control_size = sum(block.control_size for _, block in self._in_order())

    def __call__(self, control: jax.Array) -> State:
        increments, start = {}, 0
        for key, block in self._in_order():
            increments[key] = block(control[start : start + block.control_size])
            start += block.control_size
        return increments if isinstance(self.blocks, dict) else ravel_pytree(increments)[0]

    def _in_order(self) -> list[tuple[Any, Covariance]]:
        blocks = self.blocks
        return sorted(blocks.items()) if isinstance(blocks, dict) else list(enumerate(blocks))

    def _modes(self, precision: State) -> JoinedModes | None:
        if not (isinstance(self.blocks, dict) and isinstance(precision, dict)):
            return None
        parts = [block._modes(precision[key]) for key, block in self._in_order()]
        meshes = [part for part in parts if isinstance(part, MeshModes)]
        return JoinedModes(meshes) if len(meshes) == len(parts) else None


class Repeated(Covariance):
    """Independent copies of one covariance, stacked along a new first axis."""

    def __init__(self, covariance: Covariance, count: int) -> None:
        self.covariance, self.count = covariance, count
        self.control_size = count * covariance.control_size

    def __call__(self, control: jax.Array) -> State:
        return jax.vmap(self.covariance)(control.reshape(self.count, -1))


class ScaledCovariance(Covariance):
    """S B S, with S diagonal: every deviation is multiplied, and the correlations are kept.

    Args:
        covariance: B, or a dict of covariances.
        sigma: The factors, which are traced: one value or an array that broadcasts to the field.
            For a dict state it may be a dict of these, and keys left out are not scaled. Where
            it is zero the analysis keeps the background.
    """

    def __init__(self, covariance: Covariances, *, sigma: Factors) -> None:
        self.covariance = as_covariance(covariance, "The covariance to scale")
        shapes = increment_shapes(self.covariance)
        self.sigma = _factors(self._arranged(sigma, shapes), shapes, "sigma")
        self.control_size = self.covariance.control_size

    def __call__(self, control: jax.Array) -> State:
        return _scaled(self.covariance(control), self.sigma)

    def _arranged(self, sigma: Factors, shapes: State, key: str | None = None) -> Factors:
        if isinstance(sigma, Mapping):
            known = shapes if isinstance(shapes, dict) else {}
            return {k: self._arranged(own, known.get(k), k) for k, own in sigma.items()}
        if not is_labelled(sigma):
            return sigma
        fields = [field.shape for field in jax.tree.leaves(shapes)]
        grids = [d for d in dimensions_in(self.covariance, key) if any(map(d.fits, fields))]
        if not grids and key is None:
            self._dimensions = Aside(dimensions_of(sigma))  # to be checked against the operators'
        return arranged(sigma, grids[0] if grids else None, "sigma")  # type: ignore[no-any-return]


def _factors(sigma: Factors, shapes: State, name: str) -> Factors:
    """``sigma`` as JAX arrays, checked against the shapes of the increments that it scales."""
    if isinstance(sigma, Mapping):
        keys = list(shapes) if isinstance(shapes, dict) else []
        if unknown := [key for key in sigma if key not in keys]:
            raise InputError(
                f"{name} has the key {unknown[0]!r}, but the covariance has "
                f"{', '.join(map(repr, keys)) or 'one array and no keys'}."
            )
        return {key: _factors(sigma[key], shapes[key], f"{name}[{key!r}]") for key in sigma}
    factors = floats(sigma, name)
    require(factors, lambda a: np.isfinite(a) & (a >= 0), name, "finite and zero or more")
    for field in jax.tree.leaves(shapes):
        require_broadcast(factors.shape, field.shape, name, "the increment")
    return on_device(factors)


def _scaled(increment: State, sigma: Factors) -> State:
    if isinstance(sigma, dict):
        return increment | {key: _scaled(increment[key], sigma[key]) for key in sigma}
    factors = nan_if_invalid(on_device(sigma))
    return jax.tree.map(lambda field: factors * field, increment)


class SumCovariance(Covariance):
    """B = Σ w_i B_i. Each part has a control of its own.

    Args:
        parts: Covariances of the same state. A dict of covariances counts as one.
        weights: The w_i, which multiply variances. They are traced, and 1 by default. Their
            square roots are taken, so a derivative with respect to a weight of zero is NaN.
    """

    def __init__(self, parts: Sequence[Covariances], *, weights: ArrayLike | None = None) -> None:
        if not isinstance(parts, Sequence) or not parts:
            raise InputError("SumCovariance takes a list of one or more covariances.")
        self.parts = [as_covariance(part, f"Part {i} of the sum") for i, part in enumerate(parts)]
        given = floats(np.ones(len(parts)) if weights is None else weights, "weights")
        if given.shape != (len(parts),):
            raise InputError(
                f"weights has shape {given.shape}. Give one for each of the {len(parts)} parts."
            )
        require(given, lambda w: np.isfinite(w) & (w >= 0), "weights", "finite and zero or more")
        self.weights = on_device(given)
        self.control_size = sum(part.control_size for part in self.parts)
        shapes = [increment_shapes(part) for part in self.parts]
        try:
            jax.eval_shape(lambda *increments: functools.reduce(_added, increments), *shapes)
        except ValueError:
            listed = " and ".join(str(jax.tree.map(jnp.shape, shape)) for shape in shapes)
            raise InputError(
                f"The parts give increments of shapes {listed}. They must describe the same state."
            ) from None

    def __call__(self, control: jax.Array) -> State:
        starts = np.cumsum([part.control_size for part in self.parts[:-1]], dtype=int)
        shares = zip(
            self.parts, nan_if_invalid(self.weights), jnp.split(control, starts), strict=True
        )
        return functools.reduce(_added, (part(jnp.sqrt(w) * v) for part, w, v in shares))


def _added(first: State, second: State) -> State:
    """The sum of two increments, either of which may be flat."""
    if isinstance(first, dict) and isinstance(second, dict):
        if first.keys() == second.keys():
            return {key: _added(first[key], second[key]) for key in first}
    elif getattr(first, "shape", None) == getattr(second, "shape", None):
        return first + second
    for flat, shaped in ((first, second), (second, first)):
        values, unravel = ravel_pytree(shaped)
        if getattr(flat, "shape", None) == values.shape:
            return unravel(values + flat.astype(values.dtype))
    raise ValueError
