"""Ties between a statistic and draws under the null, when rounding has parted them."""

from typing import Any

from fdrx_backends import Array, Primitives

# By the bits of a float: the margin of a tie, as a share of the draws' scale and of the statistic.
_MARGINS = {32: (2e-5, 1e-6), 64: (1e-9, 1e-13)}


def widened(ops: Primitives, ordered: Array, n: Array, limits: Array, *dtypes: Any) -> Array:
    """Limits that a row's `n` sorted draws do not pass by rounding, in the coarsest of `dtypes`.

    A statistic is mostly a difference, whose rounding error does not shrink with it. So the margin
    follows the spread of the draws, measured so that a few huge ones cannot inflate it.
    """
    xp, huge = ops.xp, float(ops.xp.finfo(ordered.dtype).max) / 8

    def finite(x: Array) -> Array:
        return xp.minimum(xp.maximum(x, -huge), huge)

    margins, last = _MARGINS[min(xp.finfo(x).bits for x in dtypes)], xp.maximum(n - 1, 0)
    least, lower, median, upper, most = (
        finite(ops.take(ordered, i))
        for i in (last * 0, last // 4, last // 2, last - last // 4, last)
    )
    spread = xp.maximum(xp.minimum(median - lower, upper - median), xp.minimum(most - least, 1.0))
    # Where 0 is the extreme end, as for draws that are p-values, the tiniest still differ.
    spread, size = xp.where(least < 0, spread, 0.0), xp.abs(finite(limits))
    scale = xp.maximum(spread, xp.minimum(size, xp.abs(finite(limits) - median)))
    return limits + (margins[0] * scale + margins[1] * size)
