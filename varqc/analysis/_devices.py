"""Moving arrays to a set of devices and back. JAX does all the communication."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.experimental.multihost_utils import process_allgather
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from varqc._errors import InputError

SPLIT, COPIED = PartitionSpec("devices"), PartitionSpec()


def mesh_of(devices: Sequence[Any]) -> Mesh:
    if not (isinstance(devices, Sequence) and devices) or not all(
        isinstance(device, jax.Device) for device in devices
    ):
        raise InputError(f"devices is {devices!r}, but must be a list such as jax.devices().")
    return Mesh(np.array(devices), ("devices",))


def placed(tree: Any, mesh: Mesh, layout: PartitionSpec) -> Any:
    """Every process holds all of ``tree``, and hands each of its devices that device's part."""
    sharding = NamedSharding(mesh, layout)
    if sharding.is_fully_addressable:
        return jax.device_put(tree, sharding)
    return jax.tree.map(
        lambda a: jax.make_array_from_callback(np.shape(a), sharding, np.asarray(a).__getitem__),
        tree,
    )


def gathered(tree: Any) -> Any:
    """All of ``tree`` as NumPy arrays, in every process."""
    return jax.tree.map(
        lambda a: np.asarray(a) if a.is_fully_addressable else process_allgather(a, tiled=True),
        tree,
    )


def copy_rows(array: jax.Array, target: Any) -> None:
    """Fill ``target`` with the first rows of ``array``, with no copy between if it can be."""
    if array.is_fully_replicated or not array.is_fully_addressable:
        target[:] = gathered(array)[: len(target)]
        return
    for shard in array.addressable_shards:
        own = target[shard.index[0]]
        own[:] = np.asarray(shard.data)[: len(own)]


def split_by_report(one: Any, mesh: Mesh) -> Any:
    """Inside jit, ask for an observation set's arrays to be divided among the devices."""

    def split(array: jax.Array) -> jax.Array:
        by_report = array.ndim and len(array) in (one.values.size, *one.values.shape[:1])
        sharding = NamedSharding(mesh, SPLIT if by_report else COPIED)
        return jax.lax.with_sharding_constraint(array, sharding)

    return jax.tree.map(split, one)
