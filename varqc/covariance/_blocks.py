"""Independent covariances for the arrays of a dict state."""

from collections.abc import Mapping

import jax

from varqc._arrays import State
from varqc.covariance._covariance import Covariance, checked

Covariances = Covariance | Mapping[str, Covariance]


def as_root(covariance: Covariances, name: str) -> Covariance:
    return (
        BlockDiagonal(covariance) if isinstance(covariance, Mapping) else checked(covariance, name)
    )


class BlockDiagonal(Covariance):
    """One covariance for each key, with their controls end to end in the order of sorted keys."""

    def __init__(self, blocks: Mapping[str, Covariance]) -> None:
        self.blocks = {
            key: as_root(block, f"The covariance of {key}") for key, block in blocks.items()
        }
        self.control_size = sum(block.control_size for block in self.blocks.values())

    def __call__(self, control: jax.Array) -> State:
        increments, start = {}, 0
        for key, block in sorted(self.blocks.items()):
            increments[key] = block(control[start : start + block.control_size])
            start += block.control_size
        return increments


class Repeated(Covariance):
    """Independent copies of one covariance, stacked along a new first axis."""

    def __init__(self, covariance: Covariance, count: int) -> None:
        self.covariance, self.count = covariance, count
        self.control_size = count * covariance.control_size

    def __call__(self, control: jax.Array) -> State:
        return jax.vmap(self.covariance)(control.reshape(self.count, -1))
