"""Ties between a statistic and draws under the null, when rounding has parted them."""

from typing import Any

from fdrx_backends import Array, Primitives, primitives_of

from .._engine import faults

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


def are_blurred(
    ops: Primitives, ordered: Array, values: Array, limits: Array, counted: Array
) -> Array:
    """Whether a row's margins, from `values` to `limits`, take in draws that are no ties.

    It takes five of those, and a tenth of the draws that are `counted` up to a limit. Draws that
    rounding has parted from a value stay close to it, where others fill the margin. Next to 1,
    where probabilities crowd, even the closest are distinct.
    """
    xp = ops.xp
    place = counted - xp.maximum((counted + 9) // 10, 5)
    draw = ops.take(ordered, xp.maximum(place, 0))
    blurred = (place >= 0) & (draw > values)
    if ops.may_hold(blurred):
        margin = limits - values
        blurred = blurred & ((draw > values + margin / 8) | (xp.abs(xp.abs(values) - 1) < margin))
    return xp.any(blurred, axis=-1, keepdims=True)


def warn_if_any(blurred: Array) -> None:
    """Warn of the rows that `are_blurred`, if their values can be read."""
    ops = primitives_of(blurred)
    with ops.scope(blurred):
        if ops.is_concrete(blurred) and ops.to_numpy(blurred).any():
            faults.warn(
                "some statistics are so close to many draws that those count as ties, which makes "
                "the p-values too large. That happens when scores saturate, as a classifier's "
                "probabilities do. Pass the logits; a wider type cannot part scores that have "
                "already been rounded to 1",
                faults.MisfitWarning,
            )
