"""Arithmetic that gives the exact answer on a boundary, whatever the rounding."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple, cast

from fdrx_backends import Array, Namespace, primitives_of

#: Values this many units of rounding apart count as equal.
SLACK_ULPS = 8
#: The usual candidates for λ: 0.05, 0.10, …, 0.95.
GRID = tuple(k / 20 for k in range(1, 20))

_LARGEST_SAFE_DENOMINATOR = 46_340  # Its square fits in an int32.
_DECIMAL = 10_000


class Ratio(NamedTuple):
    """A proportion as top/bottom; or if it is no small fraction, as `inexact`, with a top of 0."""

    top: Array | int
    bottom: int
    inexact: Array | float | None


@lru_cache
def slack(xp: Namespace, dtype: Any) -> float:
    """The relative tolerance of a comparison in this float type."""
    return SLACK_ULPS * float(xp.finfo(dtype).eps)


def functions_for(x: Any) -> Any:
    """The module that has `sqrt` and `log` for a setting, which may be traced."""
    return math if isinstance(x, float | int) else primitives_of(x).xp


def complement(x: float) -> float:
    """1 − x for the decimal that `x` prints as: in floats, 1 − 0.95 is four units from 0.05."""
    if isinstance(x, float):
        return _complement(x)
    ops, (units, is_decimal) = primitives_of(x), _as_decimal(x)
    correction = ops.xp.where(is_decimal, (_DECIMAL - units) / _DECIMAL - (1 - x), 0.0)
    return cast(float, 1 - x + ops.stop_gradient(correction))


@lru_cache
def _complement(x: float) -> float:
    return float(1 - Fraction(str(x)))


def _as_decimal(x: Array) -> tuple[Array, Array]:
    """A traced number in units of its fourth decimal place, and whether it ends there."""
    xp = primitives_of(x).xp
    units = xp.round(x * _DECIMAL)
    return units, xp.abs(x * _DECIMAL - units) <= float(xp.finfo(x.dtype).eps) * units


@lru_cache
def just_below(points: tuple[float, ...], slack: float) -> tuple[float, ...]:
    """Limits that values equal to the points do not reach, even with the slack of a count."""
    return tuple(x * (1 - 2 * slack) if x else -1.0 for x in points)


def as_ratio(proportion: Any) -> Ratio:
    """The small fraction that a proportion stands for, if there is one."""
    if not isinstance(proportion, float):
        ops, (units, is_decimal) = primitives_of(proportion), _as_decimal(proportion)
        top = ops.weakly_typed(ops.xp.where(is_decimal, units, 0.0), 0)
        return Ratio(top, _DECIMAL, ops.xp.where(is_decimal, 0.0, proportion))
    return _ratio_of(proportion)


@lru_cache(maxsize=256)
def _ratio_of(proportion: float) -> Ratio:
    ratio = Fraction(proportion).limit_denominator(_LARGEST_SAFE_DENOMINATOR)
    if math.isclose(ratio, proportion, rel_tol=SLACK_ULPS * math.ulp(1.0)):
        return Ratio(*ratio.as_integer_ratio(), None)
    return Ratio(0, 1, proportion)


def floor_times(xp: Namespace, proportion: Ratio, k: Array, dtype: Any) -> Array:
    """⌊proportion·k⌋ for integers `k`. In floats, 0.29·100 falls short of 29."""
    top, bottom, inexact = proportion
    wholes = k // bottom
    floor = wholes * top + (k - wholes * bottom) * top // bottom
    if inexact is None:
        return floor
    product = xp.astype(k, dtype) * (inexact * (1 + slack(xp, dtype)))
    return floor + xp.astype(xp.floor(product), k.dtype)


def as_weights(proportion: float) -> tuple[float, float]:
    """(a, b) such that a·x > b·k just where x > `floor_times` k, for whole numbers in float64."""
    top, bottom, inexact = as_ratio(proportion)
    if inexact is None:
        return float(bottom), float(top)
    return 1.0, float(inexact) * (1 + SLACK_ULPS * math.ulp(1.0))
