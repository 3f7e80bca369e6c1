"""The primitives in XLA operations alone, with loops that trace."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from jax import lax

from ..aliases import Array, Outputs
from ..portable.beta import IncompleteBeta
from ..portable.lines import for_each_line, largest_under_line
from ..portable.primitives import FEW_THRESHOLDS, Primitives

# Counting this often settles all but contrived rows, for less than the price of a sort.
_COUNTS_BEFORE_SORTING = 48
# `apply_where` cuts rows into so many stretches, if those are not too narrow to pay.
_STRETCHES, _NARROWEST = 20, 16


class XlaPrimitives(Primitives):
    def __init__(self) -> None:
        super().__init__(jnp)
        # JAX has no inverse, and its own `betainc` cannot be lowered inside `shard_map`.
        beta = IncompleteBeta(self, lax.lgamma)
        betainc = jax.custom_jvp(beta.value)
        # JAX traces this rule later, when the call has returned.
        betainc.defjvps(None, None, self.scope(None)(lambda dx, _, *at: dx * beta.density(*at)))
        self._beta: dict[str, Any] = {"betainc": betainc, "betaincinv": beta.inverse}

    @contextmanager
    def scope(self, like: Array) -> Iterator[None]:
        """JAX's strict modes are for the caller's code. Here NaN is a value, and rows broadcast."""
        with (
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
            jax.transfer_guard("allow"),
            jax.debug_nans(False),
            jax.debug_infs(False),
            jax.default_matmul_precision("highest"),  # A GPU would multiply in fewer bits.
        ):
            yield

    def device(self, like: Array) -> None:
        return None  # Constants follow their operands; naming a sharding for them would fail.

    def default_dtype(self, kind: str, like: Array = None) -> Any:
        return jnp.result_type(int if kind == "indexing" else float)

    def widest_float(self, like: Array) -> Any:
        return self.default_dtype("real floating")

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

    def repeat_while(
        self, going: Callable[[Outputs], Array], step: Callable[[Outputs], Outputs], state: Outputs
    ) -> Outputs:
        return tuple(lax.while_loop(going, step, state))

    def choose(self, flag: Array, function: Callable[[bool], Any]) -> Any:
        if self.is_concrete(flag):
            return function(bool(flag))
        return lax.cond(flag, lambda: function(True), lambda: function(False))

    def apply_where(
        self, wanted: Array, function: Callable[..., Array], arguments: Outputs, otherwise: Array
    ) -> Array:
        """Skips the stretches of columns where nothing is wanted."""
        width = -(-wanted.shape[-1] // _STRETCHES)
        if width < _NARROWEST:
            return super().apply_where(wanted, function, arguments, otherwise)
        shape = jnp.broadcast_shapes(wanted.shape, *(x.shape for x in (*arguments, otherwise)))

        def visit(i: Array, result: Array) -> Array:
            def stretch(x: Array) -> Array:  # The last is moved back until it fits.
                return lax.dynamic_slice_in_dim(jnp.broadcast_to(x, shape), i * width, width, -1)

            def compute(old: Array) -> Array:
                new = function(*map(stretch, arguments)).astype(old.dtype)
                return jnp.where(stretch(wanted), new, old)

            part = lax.cond(jnp.any(stretch(wanted)), compute, lambda old: old, stretch(result))
            return lax.dynamic_update_slice_in_dim(result, part, i * width, -1)

        # Under `shard_map`, the start must vary over the devices as the arguments do.
        start = jnp.where(wanted, sum(map(jnp.zeros_like, arguments)), otherwise)
        return lax.fori_loop(0, _STRETCHES, visit, start.astype(otherwise.dtype))

    def count(self, x: Array, limits: Array) -> Array:
        if limits.shape[-1] > FEW_THRESHOLDS:
            return super().count(x, limits)
        return self.total(x[..., None, :] <= limits[..., None])[..., 0]

    def last_crossing(self, x: Array, slopes: Array, caps: Array) -> tuple[Array, Array]:
        return for_each_line(self, partial(self._cross, x), slopes, caps)

    def _cross(self, x: Array, slope: Array, cap: Array) -> tuple[Array, Array]:
        frozen, slope, cap = lax.stop_gradient((x, slope, cap))

        def recount(k: Array) -> Array:
            return self.total(frozen <= jnp.minimum(slope * k.astype(x.dtype), cap)) * (k > 0)

        def by_sorting(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return jnp.zeros_like(carry[0]), Primitives.last_crossing(self, frozen, slope, cap)[0]

        k = self.settle(recount, self.total(frozen <= cap), _COUNTS_BEFORE_SORTING)
        # A loop of one turn or none: under vmap, `cond` would always sort.
        k = lax.while_loop(lambda carry: carry[0], by_sorting, (jnp.any(recount(k) != k), k))[1]
        return k, largest_under_line(self, x, slope, cap, k)

    def histogram(self, x: Array, n: int) -> Array:
        return jnp.vectorize(partial(jnp.bincount, length=n), signature="(m)->(n)")(x)

    def lower_hull(self, y: Array, n: Array) -> Array:
        return super().lower_hull(lax.stop_gradient(y), n)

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
        return (self._beta.get(name) or getattr(jax.scipy.special, name))(*arguments)
