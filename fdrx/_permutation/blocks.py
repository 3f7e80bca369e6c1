"""Sums within the blocks that `strata` name. Without strata, all the samples are one block."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fdrx_backends import Array, Arrays, HostArray, Namespace, Outputs, Primitives

from .relabel import pick


def block_arrays(blocks: HostArray) -> dict[str, HostArray]:
    """What `Blocks` needs, from each sample's block."""
    sizes = np.bincount(blocks)
    return {
        "blocks": blocks,
        "by_block": np.argsort(blocks, kind="stable"),
        "block_edges": np.cumulative_sum(sizes, include_initial=True),
        "in_block": np.arange(sizes.max()),
    }


class Blocks:
    """Values are (..., samples, tests), and 0 where they are not `present`."""

    def __init__(self, ops: Primitives, design: Arrays) -> None:
        self._ops, self._order, self._edges = ops, design["by_block"], design["block_edges"]
        self._offsets = design["in_block"]
        #: Each sample's block, and the number of blocks.
        self.codes, self.n = design["blocks"], self._edges.shape[0] - 1

    def sums(self, x: Array) -> Array:
        """For each sample, the sum over its block."""
        xp = self._ops.xp
        if self.n == 1:
            return xp.sum(x, axis=-2, keepdims=True)
        ordered = xp.take(x, self._order, axis=-2)
        running = xp.cumulative_sum(ordered, axis=-2, include_initial=True)
        ends = xp.take(running, self._edges, axis=-2)
        return xp.take(ends[..., 1:, :] - ends[..., :-1, :], self.codes, axis=-2)

    def sizes(self, present: Array) -> Array:
        """For each sample, the number of values in its block, and at least 1."""
        return self._ops.xp.maximum(self.sums(present), 1.0)

    def centred(self, x: Array, present: Array) -> Array:
        return self._ops.elementwise(_less, x, present, self.sums(x) / self.sizes(present))

    def total(
        self, terms: Callable[..., Outputs], columns: list[Array], values: list[Array]
    ) -> Outputs:
        """The sum over the blocks of `terms(*columns, *values)`, each cut down to the block.

        Columns are (relabellings, samples). Small blocks are padded with values of 0.
        """
        ops, xp = self._ops, self._ops.xp
        if self.n == 1:
            return terms(*columns, *values)

        def of_block(b: Any) -> Outputs:
            places, end = self._edges[b] + self._offsets, self._edges[b + 1]
            members, inside = pick(ops, self._order, xp.minimum(places, end - 1)), places < end
            return terms(
                *(xp.take(x, members, axis=-1) for x in columns),
                *(xp.where(inside[:, None], xp.take(x, members, axis=-2), 0.0) for x in values),
            )

        def add(b: Any, sums: Outputs) -> Outputs:
            return tuple(x + y for x, y in zip(sums, of_block(b + 1), strict=True))

        sums: Outputs = ops.fold(add, of_block(0), self.n - 1)
        return sums


def _less(xp: Namespace, x: Array, present: Array, mean: Array) -> Array:
    return x - present * mean
