"""What the backends' versions of `last_crossing` share."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from ..aliases import Array, Outputs

if TYPE_CHECKING:
    from .primitives import Primitives


def for_each_line(
    ops: "Primitives", cross: Callable[[Array, Array], Outputs], slopes: Array, caps: Array
) -> tuple[Array, Array]:
    """The count and the value that `cross(slope, cap)` gives, with a column for each line."""
    if slopes.shape[-1:] in ((), (1,)):
        count, value = cross(slopes, caps)
        return count, value
    lines = (cross(slopes[..., j : j + 1], caps[..., j : j + 1]) for j in range(slopes.shape[-1]))
    counts, values = zip(*lines, strict=True)
    return ops.xp.concat(counts, axis=-1), ops.xp.concat(values, axis=-1)


def largest_under_line(ops: "Primitives", x: Array, slope: Array, cap: Array, k: Array) -> Array:
    """The value of a crossing, for a backend that has found its k without sorting."""
    limit = ops.xp.minimum(slope * ops.xp.astype(k, x.dtype), cap)
    return ops.largest_at_most(x, ops.xp.where(k > 0, limit, -math.inf))
