"""What the backends' versions of `last_crossing` share."""

from collections.abc import Callable

from ..aliases import Array, Outputs
from .basics import Basics


def for_each_line(
    ops: Basics, cross: Callable[[Array, Array], Outputs], slopes: Array, caps: Array
) -> tuple[Array, Array]:
    """The count and the value that `cross(slope, cap)` gives, with a column for each line."""
    if slopes.shape[-1:] in ((), (1,)):
        count, value = cross(slopes, caps)
        return count, value
    lines = (cross(slopes[..., j : j + 1], caps[..., j : j + 1]) for j in range(slopes.shape[-1]))
    counts, values = zip(*lines, strict=True)
    return ops.xp.concat(counts, axis=-1), ops.xp.concat(values, axis=-1)
