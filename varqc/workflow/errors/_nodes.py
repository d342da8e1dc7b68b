"""HBHᵀ and BHᵀ on the host, from the correlations between the nodes themselves.

They need no square root of B and nothing compiled. Their cost is that of the correlation between
every node and every node that some datum reads, so they suit few data on a small grid.
"""

import functools
from collections.abc import Sequence
from typing import cast

import numpy as np

from varqc._arrays import Floats, Integers
from varqc._threads import in_parallel
from varqc.departures import Signal, each_between
from varqc.workflow._model import Variable
from varqc.workflow.errors._kinds import Layered, ScalarTerm
from varqc.workflow.errors._state import offsets_of
from varqc.workflow.errors._terms import terms_of

_PAIRS_AT_ONCE = 2**17
_NODES_AT_ONCE = 256
"""For the variances: enough that a product with a matrix of all the data runs at full speed."""


class ExplicitCovariance:
    """B of a variable of one field on one level, as the ``rows`` of its table see it."""

    def __init__(self, variable: Variable, rows: Integers) -> None:
        from scipy.sparse import csr_array

        self._variable, self.rows = variable, rows
        self._terms = cast(Sequence[ScalarTerm], terms_of(variable))
        index, weight = variable.grid._stencil(**variable.position(rows))
        self._read, place = np.unique(index.ravel(), return_inverse=True)
        starts = index.shape[1] * np.arange(len(rows) + 1)
        self._H = csr_array((weight.ravel(), place, starts), (len(rows), len(self._read)))

    @property
    def pairs(self) -> int:
        """About how many correlations ``at_rows`` and ``increment`` work out between them."""
        nodes = self._variable.fields[0].values.size + 2 * len(self._read)
        return nodes * len(self._read) * len({term.length for term in self._terms})

    @functools.cached_property
    def at_rows(self) -> Floats:
        """HBHᵀ, of shape (rows, rows)."""
        signals, shares = self._signals, self._shares
        whole = np.zeros((len(self.rows), len(self.rows)))

        def add(some: Integers) -> None:
            read = np.unique((H := self._H[some]).indices)
            H, blocks = H[:, read], each_between(signals, self._read[read], self._read)
            whole[some] = sum(
                (self._H @ (H @ block).T).T * (own[:, some].T @ own)
                for block, own in zip(blocks, shares, strict=True)
            )

        # Rows that are near each other share their nodes.
        order = np.argsort(self._H.indices[self._H.indptr[:-1]], kind="stable")
        list(in_parallel(add, self._in_parts(order)))
        if offsets := offsets_of(self._variable):
            root = offsets.matrix(self.rows) * offsets.sigma
            whole += (root @ root.T).toarray()
        return whole

    def increment(self, weights: Floats) -> dict[str, Floats]:
        """BHᵀ ``weights``, as the variable's entries of the engine's state."""
        sources = [self._H.T @ (own * weights).T for own in self._shares]
        (field,) = self._variable.fields

        def at(nodes: Integers) -> Floats:
            blocks = each_between(self._signals, nodes, self._read)
            summed, layers = np.zeros((1, len(nodes))), []
            for term, block, source in zip(self._terms, blocks, sources, strict=True):
                spread = np.vecdot(block, source.T.copy()[:, None])
                if isinstance(term, Layered):
                    layers.append(spread)
                else:
                    summed += spread
            return np.vstack([summed, *layers])

        stack = np.hstack(list(in_parallel(at, self._in_parts(np.arange(field.values.size)))))
        layers = () if len(stack) == 1 else (-1,)
        state = {field.name: stack.reshape(*layers, *field.values.shape)}
        if offsets := offsets_of(self._variable):
            state[offsets.key] = offsets.sigma**2 * (offsets.matrix(self.rows).T @ weights)
        return state

    def node_variances(self, whitening: Floats) -> Floats:
        """The field's variance at each node before and after an analysis, in shape (2, nodes).

        ``whitening`` is W, where WᵀW = (HBHᵀ + R)⁻¹.
        """
        size = self._variable.fields[0].values.size
        node_shares = [
            term.at_nodes(self._variable).reshape(-1, size)
            if isinstance(term, Layered)
            else np.ones((1, size))
            for term in self._terms
        ]

        def explained(nodes: Integers) -> Floats:
            blocks = each_between(self._signals, nodes, self._read)
            with_rows = sum(
                (self._H @ block.T) * (of_rows.T @ of_nodes[:, nodes])
                for block, of_rows, of_nodes in zip(blocks, self._shares, node_shares, strict=True)
            )
            return np.square(whitening @ with_rows).sum(axis=0)  # type: ignore[no-any-return]

        pairs = zip(self._signals, node_shares, strict=True)
        before = sum(signal.variance() * np.square(own).sum(axis=0) for signal, own in pairs)
        # In turn, since the products of matrices have threads of their own.
        parts = np.array_split(np.arange(size), 1 + size // _NODES_AT_ONCE)
        return np.stack([before, before - np.hstack([*map(explained, parts)])])

    @functools.cached_property
    def _signals(self) -> list[Signal]:
        return [term.on_grid(self._variable) for term in self._terms]

    @functools.cached_property
    def _shares(self) -> list[Floats]:
        """For each term, what each row takes of each of its layers: (layers, rows)."""
        variable, rows = self._variable, self.rows
        return [
            term.at_rows(variable, rows) if isinstance(term, Layered) else np.ones((1, len(rows)))
            for term in self._terms
        ]

    def _in_parts(self, index: Integers) -> list[Integers]:
        return np.array_split(index, 1 + len(index) * len(self._read) // _PAIRS_AT_ONCE)
