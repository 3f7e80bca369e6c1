"""The primitives that sort, search and scan. The hulls and the other primitives build on them."""

import math
from typing import Any

from ..aliases import Array
from .basics import Basics


class Ordering(Basics):
    """The part of `Primitives` that is about the order of a row's values."""

    def search(self, ordered: Array, limits: Array) -> Array:
        """How many values of each ascending row are at or below its `limits`, by bisection."""
        xp, m = self.xp, ordered.shape[-1]
        bits = m.bit_length()

        def try_bit(i: Any, found: Array) -> Array:
            trial = found + (1 << (bits - 1 - i))
            trial = xp.where(trial > m, m, trial)
            return xp.where(self.take(ordered, trial - 1) <= limits, trial, found)

        # Written out step by step, XLA's program would grow with m, and run ten times slower.
        none = xp.zeros_like(limits, dtype=self.default_dtype("indexing", ordered))
        return self.fold(try_bit, none, bits)

    def sort(self, x: Array) -> Array:
        """Each row in ascending order, with +inf in place of NaN."""
        return self.xp.sort(self.xp.where(x == x, x, math.inf), axis=-1, stable=False)

    def smallest(self, x: Array, limit: Array) -> Array:
        """`sort`, with +inf above `limit`. Columns that are +inf in every row may be left off."""
        return self.sort(self.xp.where(x <= limit, x, math.inf))

    def select(self, x: Array, position: Array) -> Array:
        """What `sort` would put at each row's `position`."""
        return self.take(self.sort(x), position)

    def sort_with_order(self, x: Array) -> tuple[Array, Array]:
        """`sort`, and the position that each value came from. Ties come in any order."""
        filled = self.xp.where(x == x, x, math.inf)
        order = self.xp.argsort(filled, axis=-1, stable=False)
        return self.take(filled, order), order

    def stable_order(self, x: Array) -> Array:
        """The position that each sorted value came from, with ties in order. `x` has no NaN."""
        return self.xp.argsort(x, axis=-1, stable=True)

    def unsort(self, values: Array, order: Array) -> Array:
        """Put sorted `values` back in the positions that `order` names."""
        return self.take(values, self.xp.argsort(order, axis=-1, stable=False))

    def running_max(self, x: Array) -> Array:
        """The maximum of each value and all those before it. `x` has no NaN."""
        xp, m = self.xp, x.shape[-1]
        for shift in (1 << bit for bit in range((m - 1).bit_length())):
            ahead = xp.maximum(x[..., shift:], x[..., : m - shift])
            x = xp.concat([x[..., :shift], ahead], axis=-1)
        return x

    def running_min(self, x: Array) -> Array:
        """The minimum of each value and all those after it. `x` has no NaN."""
        return -self.xp.flip(self.running_max(self.xp.flip(-x, axis=-1)), axis=-1)
