"""The primitives in XLA operations alone, with loops that trace."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from jax import lax

from ..aliases import Native, NativeOutputs
from ..portable.lines import for_each_line
from ..portable.primitives import FEW_THRESHOLDS, Primitives
from . import programs, sorting
from .beta import differentiable_beta
from .inlining import rolled

# `fixed_point` writes out so few steps, since a GPU waits for the host at each turn of a loop.
_UNROLLED = 4
# `apply_where` cuts rows into so many slices, if those are not too narrow to pay.
_SLICES, _NARROWEST = 20, 16
# `on_head` tries this part of a row, if it is so wide, and so many values pay for compiling both.
_HEAD, _NARROWEST_HEAD, _WORTH_A_HEAD = 6, 512, 1 << 20


class XlaPrimitives(Primitives):
    def __init__(self) -> None:
        super().__init__(jnp)
        self._beta = differentiable_beta(self)

    @contextmanager
    def scope(self, like: Native) -> Iterator[None]:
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

    def apply(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with self.scope(None):
            return programs.apply(function, *arguments)

    def device(self, like: Native) -> None:
        return None  # Constants follow their operands; naming a sharding for them would fail.

    def asarray(self, values: Any, like: Native = None, dtype: Any = None) -> Native:
        if isinstance(values, list) and all(isinstance(x, int) for x in values):
            # `jnp.asarray` would compile and keep a program for each length.
            return jax.device_put(np.asarray(values, dtype))
        return super().asarray(values, like, dtype)

    def default_dtype(self, kind: str, like: Native = None) -> Any:
        return jnp.result_type(int if kind == "indexing" else float)

    def widest_float(self, like: Native) -> Any:
        return self.default_dtype("real floating")

    def to_numpy(self, x: Native) -> Native:
        return np.asarray(x)

    def is_concrete(self, x: Native) -> bool:
        return not isinstance(x, jax.core.Tracer)

    def weakly_typed(self, x: Native, like: float) -> Native:
        return lax.full_like(like, x)

    def stop_gradient(self, x: Native) -> Native:
        return lax.stop_gradient(x)

    def on_gradient(self, x: Native, call: Callable[[], None]) -> None:
        def derivative(primals: NativeOutputs, tangents: NativeOutputs) -> NativeOutputs:
            call()
            return *primals, *tangents

        watched = jax.custom_jvp(lambda x: x)
        watched.defjvp(derivative)
        watched(x)

    def is_key(self, x: Native) -> bool:
        if jnp.issubdtype(x.dtype, jax.dtypes.prng_key):
            return not x.shape
        return bool(x.dtype == jnp.uint32 and x.shape in ((2,), (4,)))

    def stream_key(self, seed: Native) -> Native:
        # Keep a constant key constant, even inside the caller's `jit`.
        with jax.ensure_compile_time_eval():
            if self.is_key(seed):
                return jax.random.bits(seed, (2,), jnp.uint32).view(jnp.int32)
            high = seed >> 32 if seed.dtype.itemsize > 4 else jnp.zeros_like(seed)
            return jnp.stack([seed, high]).astype(jnp.int32)

    def library_keys(self, words: Native) -> Native:
        return jax.random.wrap_key_data(words.view(jnp.uint32), impl="threefry2x32")

    def fold(self, step: Callable[[Any, Native], Native], state: Native, n: int) -> Native:
        return rolled(lax.fori_loop, 1, n, step, step(0, state)) if n else state

    def fixed_point(self, step: Callable[[Native], Native], state: Native, limit: int) -> Native:
        if limit <= _UNROLLED:
            return reduce(lambda x, _: step(x), range(limit), state)
        first = step(state)
        return rolled(
            lax.while_loop,
            lambda carry: (carry[0] < limit) & jnp.any(carry[1] != carry[2]),
            lambda carry: (carry[0] + 1, step(carry[1]), carry[1]),
            (1, first, state + jnp.zeros_like(first)),
        )[1]

    def repeat_while(
        self,
        going: Callable[[NativeOutputs], Native],
        step: Callable[[NativeOutputs], NativeOutputs],
        state: NativeOutputs,
    ) -> NativeOutputs:
        return tuple(rolled(lax.while_loop, going, step, state))

    def choose(self, flag: Native, function: Callable[[bool], Any]) -> Any:
        if self.is_concrete(flag):
            return function(bool(flag))
        return lax.cond(flag, lambda: function(True), lambda: function(False))

    def on_head(self, function: Callable[[Native], Any], ordered: Native) -> Any:
        if (width := ordered.shape[-1] // _HEAD) < _NARROWEST_HEAD or ordered.size < _WORTH_A_HEAD:
            return function(ordered)
        fits = jnp.all(ordered[..., width] == jnp.inf)
        return self.choose(fits, lambda cut: function(ordered[..., :width] if cut else ordered))

    def apply_where(
        self,
        wanted: Native,
        function: Callable[..., Native],
        arguments: NativeOutputs,
        otherwise: Native,
    ) -> Native:
        """Skips the slices of columns where nothing is wanted."""
        width = -(-wanted.shape[-1] // _SLICES)
        if width < _NARROWEST:
            return super().apply_where(wanted, function, arguments, otherwise)
        shape = jnp.broadcast_shapes(wanted.shape, *(x.shape for x in (*arguments, otherwise)))

        def visit(i: Native, result: Native) -> Native:
            # `dynamic_slice` moves the last slice back until it fits.
            def sliced(x: Native) -> Native:
                return lax.dynamic_slice_in_dim(jnp.broadcast_to(x, shape), i * width, width, -1)

            def compute(old: Native) -> Native:
                new = function(*map(sliced, arguments)).astype(old.dtype)
                part = jnp.where(sliced(wanted), new, sliced(old))
                return lax.dynamic_update_slice_in_dim(old, part, i * width, -1)

            is_wanted = jnp.any(lax.dynamic_slice_in_dim(wanted, i * width, width, -1))
            return lax.cond(is_wanted, compute, lambda old: old, result)

        # Under `shard_map`, the start must vary over the devices as the arguments do.
        start = jnp.where(wanted, sum(map(jnp.zeros_like, arguments)), otherwise)
        return rolled(lax.fori_loop, 0, _SLICES, visit, start.astype(otherwise.dtype))

    def count(self, x: Native, limits: Native) -> Native:
        if limits.shape[-1] > FEW_THRESHOLDS:
            return super().count(x, limits)
        return self.total(x[..., None, :] <= limits[..., None])[..., 0]

    def last_crossing(self, x: Native, slopes: Native, caps: Native) -> tuple[Native, Native]:
        # In so long a row, rounding x/slope could put a value more than one bin from its own.
        if x.shape[-1] * jnp.finfo(x.dtype).eps > 0.25:
            return super().last_crossing(x, slopes, caps)
        return for_each_line(self, partial(self._cross, x), slopes, caps)

    def _cross(self, x: Native, slope: Native, cap: Native) -> tuple[Native, Native]:
        """Count the values by the first k at which they are under the line. It needs no loop."""
        m, (frozen, slope, cap) = x.shape[-1], lax.stop_gradient((x, slope, cap))
        first = jnp.where(frozen > 0, jnp.clip(jnp.ceil(frozen / slope), 1, m + 1), 1)
        first -= (first > 1) & (frozen <= slope * (first - 1))
        first += ~(frozen <= slope * first)
        bins = jnp.where((frozen <= cap) & (first <= m), first - 1, m).astype(jnp.int32)

        def count_bins(row: Native) -> Native:
            return jnp.zeros_like(row).at[row].add(1, mode="drop")

        under = jnp.cumsum(jnp.vectorize(count_bins, signature="(m)->(m)")(bins), axis=-1)
        rank = self.arange(1, m + 1)
        k = jnp.max(jnp.where(under >= rank, rank, 0), axis=-1, keepdims=True)
        return k, self.largest_under_line(x, slope, cap, k)

    def sort(self, x: Native) -> Native:
        return sorting.values(jnp.where(x == x, x, jnp.inf))

    def sort_with_order(self, x: Native) -> tuple[Native, Native]:
        filled = jnp.where(x == x, x, jnp.inf)
        order = sorting.order(filled)
        return self.take(filled, order), order

    def stable_order(self, x: Native) -> Native:
        return sorting.order(x)

    def histogram(self, x: Native, n: int) -> Native:
        return jnp.vectorize(partial(jnp.bincount, length=n), signature="(m)->(n)")(x)

    def lower_hull(self, y: Native, n: Native) -> Native:
        return super().lower_hull(lax.stop_gradient(y), n)

    def unsort(self, values: Native, order: Native) -> Native:
        def scatter(row: Native, columns: Native) -> Native:
            return jnp.zeros_like(row).at[columns].set(row, unique_indices=True)

        return jnp.vectorize(scatter, signature="(m),(m)->(m)")(values, order)

    def running_max(self, x: Native) -> Native:
        return lax.cummax(x, axis=x.ndim - 1)

    def running_min(self, x: Native) -> Native:
        return lax.cummin(x, axis=x.ndim - 1, reverse=True)

    def convolve(self, x: Native, kernel: Native) -> Native:
        n = x.shape[-1]  # Term by term, because XLA gathers sharded rows for an FFT.

        def add_term(j: Native, total: Native) -> Native:
            weights = lax.dynamic_slice_in_dim(kernel, n - 1 - j, n, axis=-1)
            return total + lax.dynamic_slice_in_dim(x, j, 1, axis=-1) * weights

        return self.fold(add_term, jnp.zeros_like(x), n)

    def special(self, name: str, *arguments: Native) -> Native:
        return (self._beta.get(name) or getattr(jax.scipy.special, name))(*arguments)
