"""Quantiles of resampled values."""

from fdrx_backends import Array, Primitives


def quantile(ops: Primitives, x: Array, q: float) -> Array:
    """That of each row's finite values, interpolated as by NumPy; NaN if it has none."""
    xp, n = ops.xp, ops.total(x == x)
    ordered, last = ops.sort(x), xp.maximum(n - 1, 0)
    position = q * xp.astype(last, x.dtype)
    below = xp.astype(xp.floor(position), n.dtype)
    low, high = (ops.take(ordered, i) for i in (below, xp.minimum(below + 1, last)))
    return xp.where(n > 0, low + (high - low) * (position - xp.floor(position)), xp.nan)
