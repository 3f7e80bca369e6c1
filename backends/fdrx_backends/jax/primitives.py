"""The primitives in XLA operations alone, with loops that trace."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from jax import lax

from ..aliases import Array
from ..portable.primitives import FEW_THRESHOLDS, Primitives
from . import beta

# Counting this often settles all but contrived rows, for less than the price of a sort.
_COUNTS_BEFORE_SORTING = 48


class XlaPrimitives(Primitives):
    def __init__(self) -> None:
        super().__init__(jnp)

    def device(self, like: Array) -> None:
        return None  # Constants follow their operands; naming a sharding for them would fail.

    def default_dtype(self, kind: str, like: Array = None) -> Any:
        return jnp.result_type(int if kind == "indexing" else float)

    def to_numpy(self, x: Array) -> Array:
        return np.asarray(x)

    def is_concrete(self, x: Array) -> bool:
        return not isinstance(x, jax.core.Tracer)

    def fold(self, step: Callable[[Any, Array], Array], state: Array, n: int) -> Array:
        return lax.fori_loop(1, n, step, step(0, state))

    def settle(self, step: Callable[[Array], Array], state: Array, limit: int) -> Array:
        if limit == 0:
            return state
        first = step(state)
        return lax.while_loop(
            lambda carry: (carry[0] < limit) & jnp.any(carry[1] != carry[2]),
            lambda carry: (carry[0] + 1, step(carry[1]), carry[1]),
            (1, first, state + jnp.zeros_like(first)),
        )[1]

    def count(self, x: Array, limits: Array) -> Array:
        if limits.shape[-1] > FEW_THRESHOLDS:
            return super().count(x, limits)
        return self.total(x[..., None, :] <= limits[..., None])[..., 0]

    def last_crossing(self, x: Array, slope: Array, cap: Array) -> tuple[Array, Array]:
        frozen, slope, cap = lax.stop_gradient((x, slope, cap))

        def recount(k: Array) -> Array:
            return self.total(frozen <= jnp.minimum(slope * k.astype(x.dtype), cap)) * (k > 0)

        def by_sorting(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return jnp.zeros_like(carry[0]), Primitives.last_crossing(self, frozen, slope, cap)[0]

        k = self.settle(recount, self.total(frozen <= cap), _COUNTS_BEFORE_SORTING)
        # A loop of one turn or none: under vmap, `cond` would always sort.
        k = lax.while_loop(lambda carry: carry[0], by_sorting, (jnp.any(recount(k) != k), k))[1]
        return k, self.largest_under_line(x, slope, cap, k)

    def unsort(self, values: Array, order: Array) -> Array:
        def scatter(row: Array, columns: Array) -> Array:
            return jnp.zeros_like(row).at[columns].set(row, unique_indices=True)

        return jnp.vectorize(scatter, signature="(m),(m)->(m)")(values, order)

    def running_max(self, x: Array) -> Array:
        return lax.cummax(x, axis=x.ndim - 1)

    def running_min(self, x: Array) -> Array:
        return lax.cummin(x, axis=x.ndim - 1, reverse=True)

    def convolve(self, x: Array, kernel: Array) -> Array:
        n = x.shape[-1]  # Term by term, because XLA gathers sharded rows for an FFT.

        def add_term(j: Array, total: Array) -> Array:
            weights = lax.dynamic_slice_in_dim(kernel, n - 1 - j, n, axis=-1)
            return total + lax.dynamic_slice_in_dim(x, j, 1, axis=-1) * weights

        return self.fold(add_term, jnp.zeros_like(x), n)

    def special(self, name: str, *arguments: Array) -> Array:
        module = beta if name.startswith("beta") else jax.scipy.special
        return getattr(module, name)(*arguments)
