"""Arithmetic that gives the exact answer on a boundary, whatever the rounding."""

import math
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

from fdrx_backends import Array

#: Values this many units of rounding apart count as equal.
SLACK_ULPS = 8
#: The usual candidates for λ: 0.05, 0.10, …, 0.95.
GRID = tuple(k / 20 for k in range(1, 20))

_LARGEST_SAFE_DENOMINATOR = 46_340  # Its square fits in an int32.


@cache
def slack(xp: Any, dtype: Any) -> float:
    """The relative tolerance of a comparison in this float type."""
    return SLACK_ULPS * float(xp.finfo(dtype).eps)


@cache
def complement(x: float) -> float:
    """1 − x for the decimal that `x` prints as: in floats, 1 − 0.95 is four units from 0.05."""
    return float(1 - Fraction(str(x)))


@lru_cache
def just_below(points: tuple[float, ...], slack: float) -> tuple[float, ...]:
    """Limits that values equal to the points do not reach, even with the slack of a count."""
    return tuple(x * (1 - 2 * slack) if x else -1.0 for x in points)


def as_ratio(proportion: float) -> tuple[int, int] | float:
    """The small fraction that a proportion stands for, if there is one."""
    ratio = Fraction(proportion).limit_denominator(_LARGEST_SAFE_DENOMINATOR)
    is_exact = math.isclose(ratio, proportion, rel_tol=SLACK_ULPS * math.ulp(1.0))
    return ratio.as_integer_ratio() if is_exact else proportion


def floor_times(xp: Any, proportion: tuple[int, int] | float, k: Array, dtype: Any) -> Array:
    """⌊proportion·k⌋ for integers `k`, from `as_ratio`. In floats, 0.29·100 falls short of 29."""
    if isinstance(proportion, tuple):
        top, bottom = proportion
        wholes = k // bottom
        return wholes * top + (k - wholes * bottom) * top // bottom
    product = xp.astype(k, dtype) * (proportion * (1 + slack(xp, dtype)))
    return xp.astype(xp.floor(product), k.dtype)


def as_weights(proportion: float) -> tuple[float, float]:
    """(a, b) such that a·x > b·k just where x > `floor_times` k, for whole numbers in float64."""
    ratio = as_ratio(proportion)
    if isinstance(ratio, tuple):
        return float(ratio[1]), float(ratio[0])
    return 1.0, ratio * (1 + SLACK_ULPS * math.ulp(1.0))
