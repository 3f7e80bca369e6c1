"""What the Array API leaves to each library: devices, loops, and ways to skip work."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import array_api_compat as compat
import numpy as np

from .. import threefry
from ..aliases import Array, HostArray, Namespace, Native, Outputs

T = TypeVar("T")
#: `screen` thins a long row to no fewer values than this.
SCREENED_VALUES = 2048
_NO_SCOPE = nullcontext()


class Basics:
    """The part of `Primitives` that the rest is written with."""

    def __init__(self, xp: Any) -> None:
        self.xp: Namespace = xp

    # Making and moving arrays

    def scope(self, like: Array | None) -> AbstractContextManager[Any]:
        """A context in which to compute with `like`, whatever the caller's device and settings."""
        return _NO_SCOPE

    def apply(self, function: Callable[..., T], *arguments: Any) -> T:
        """`function(*arguments)`, for a step on arrays that lies outside `Runner.fuse`.

        A library that compiles would otherwise keep a program for each operation and shape. The
        function must be a module's own, and any arguments that are not arrays must be hashable.
        """
        with self.scope(next(filter(compat.is_array_api_obj, arguments), None)):
            return function(*arguments)

    def device(self, like: Array | None) -> Any:
        """The device on which to create arrays that will meet `like`."""
        return None if like is None else compat.device(like)

    def default_dtype(self, kind: str, like: Array | None = None) -> Any:
        """The library's type for "indexing" or "real floating" values."""
        return self.xp.__array_namespace_info__().default_dtypes(device=self.device(like))[kind]

    def widest_float(self, like: Array | None) -> Any:
        """float64, if the device of `like` has it."""
        known = self.xp.__array_namespace_info__().dtypes(device=self.device(like))
        return known.get("float64", known["float32"])

    def asarray(self, values: Any, like: Array | None = None, dtype: Any = None) -> Array:
        """`values` as an array beside `like`."""
        return self.xp.asarray(values, dtype=dtype, device=self.device(like))

    def arange(self, start: int, stop: int, like: Array | None = None) -> Array:
        """The integers from `start` up to `stop`, beside `like`."""
        dtype = self.default_dtype("indexing", like)
        return self.xp.arange(start, stop, dtype=dtype, device=self.device(like))

    def to_numpy(self, x: Array) -> HostArray:
        """A copy or view of `x` on the host."""
        return np.from_dlpack(x, device="cpu")

    def contiguous(self, x: Array) -> Array:
        """`x` with each row in one piece, where the layout would change how sums round."""
        return x

    def is_concrete(self, x: Array | float) -> bool:
        """Whether the values of `x` can be read now."""
        return True

    # Settings and seeds that are arrays

    def weakly_typed(self, x: Array, like: float) -> Array:
        """A number that takes the type of the arrays that it meets, as Python's `like` does."""
        return x

    def stop_gradient(self, x: Array) -> Array:
        """A traced `x`, as a constant."""
        return x

    def on_gradient(self, x: Array, call: Callable[[], None]) -> None:
        """Make the call if, now or later, a derivative is taken with respect to a traced `x`."""

    def is_key(self, x: Array) -> bool:
        """Whether `x` is one of the library's own random keys."""
        return False

    def stream_key(self, seed: Array) -> Native:
        """The key of fdrx's stream, for an integer or one of the library's keys."""
        return threefry.key_of(int(seed))

    def library_keys(self, words: Array) -> Array:
        """One of the library's keys for each pair of int32."""
        raise ValueError("keys() needs backend='jax'; on the others, use generators()")

    # Loops

    def fold(self, step: Callable[[Any, T], T], state: T, n: int) -> T:
        """Replace `state` by `step(i, state)` for each i below `n`."""
        for i in range(n):
            state = step(i, state)
        return state

    def fixed_point(self, step: Callable[[Array], Array], state: Array, limit: int) -> Array:
        """Replace the integers `state` by `step(state)` until none changes, or `limit` times."""
        for remaining in reversed(range(limit)):
            state, previous = step(state), state
            if remaining and not self.xp.any(state != previous):
                break
        return state

    def repeat_while(
        self, going: Callable[[Outputs], Array], step: Callable[[Outputs], Outputs], state: Outputs
    ) -> Outputs:
        """Replace `state` by `step(state)` as long as it is `going`."""
        while going(state):
            state = step(state)
        return state

    def choose(self, flag: Array, function: Callable[[bool], Any]) -> Any:
        """`function(flag)`. Both cases must give the same shapes and types."""
        return function(bool(flag))

    def shortcut(self, quick: Callable[[], tuple[Any, Array]], sure: Callable[[], Any]) -> Any:
        """The result of `sure`, or that of `quick` if its second output says that it is right.

        Only a backend that can look at that without waiting tries it.
        """
        return sure()

    def on_head(self, function: Callable[[Array], T], ordered: Array) -> T:
        """`function` of what `smallest` gave, or of fewer columns if the rest are all +inf."""
        return function(ordered)

    def may_hold(self, mask: Array) -> bool:
        """False if the backend can see, without waiting, that no value of `mask` is true."""
        return True

    def shared(self, x: Array) -> Array:
        """Values for each row, or a single one if the backend can see that they are all equal."""
        return x

    def elementwise(self, function: Callable[..., T], *arrays: Array | float) -> T:
        """`function(xp, *arrays)`, as one launch. It must be a module's own, and elementwise.

        It may take numbers too, and return a tuple of arrays of one shape.
        """
        return function(self.xp, *arrays)

    # Selecting

    def blank(self, rows: Array, outputs: Outputs) -> Outputs:
        """`outputs` with the chosen rows set to NaN, or to zero in types that have no NaN.

        It may overwrite those that have several columns.
        """
        xp = self.xp
        return tuple(
            xp.where(rows, xp.nan if xp.isdtype(x.dtype, "real floating") else xp.zeros_like(x), x)
            for x in outputs
        )

    def apply_where(
        self, wanted: Array, function: Callable[..., Array], arguments: Outputs, otherwise: Array
    ) -> Array:
        """A costly elementwise `function(*arguments)` where it is `wanted`, else `otherwise`."""
        return self.xp.where(wanted, function(*arguments), otherwise)

    def screen(
        self, wanted: Array, test: Callable[[Array], Array], x: Array, present: Array
    ) -> Array:
        """`test` of the `wanted` rows, which have `present` values each, and False for the others.

        To keep it cheap, the test sees only evenly spaced columns of a long row.
        """
        return wanted & test(x[..., :: max(1, x.shape[-1] // SCREENED_VALUES)])

    def masked(self, x: Array, chosen: Array) -> Array:
        """`x`, with NaN where it is not chosen."""
        return self.xp.where(chosen, x, self.xp.nan)

    def replace_head(self, x: Array, head: Array) -> Array:
        """`x` with `head` in place of its first columns. It may overwrite `x`."""
        return self.xp.concat([head, x[..., head.shape[-1] :]], axis=-1)

    def take(self, x: Array, indices: Array) -> Array:
        """The elements of each row of `x` at that row's `indices`."""
        shape = (*x.shape[:-1], indices.shape[-1])
        return self.xp.take_along_axis(x, self.xp.broadcast_to(indices, shape), axis=-1)
