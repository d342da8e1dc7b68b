"""Independent covariances for the arrays of a dict state."""

from collections.abc import Mapping

import jax

from varqc._arrays import State
from varqc.covariance._covariance import Covariance


class BlockDiagonal(Covariance):
    """One covariance for each key, with their controls end to end in the order of sorted keys."""

    def __init__(self, blocks: Mapping[str, Covariance]) -> None:
        self.blocks = dict(blocks)
        self.control_size = sum(block.control_size for block in blocks.values())

    def __call__(self, control: jax.Array) -> State:
        increments, start = {}, 0
        for key, block in sorted(self.blocks.items()):
            increments[key] = block(control[start : start + block.control_size])
            start += block.control_size
        return increments
