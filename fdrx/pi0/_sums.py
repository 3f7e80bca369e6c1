"""Estimators from a sum over the p-values."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from fdrx_backends import Array, HostArray

from .._engine.family import Family
from ._base import CountsNulls, Nulls

# The table of IBHsum's constants has every m up to the first, and then so many for each decade.
_EVERY_M_UP_TO, _PER_DECADE = 1000, 116


@dataclass(frozen=True)
class PoundsCheng(CountsNulls):
    """Twice the mean p-value: Pounds and Cheng (2006).

    Notes
    -----
    It assumes that null p-values are uniform, and that those of effects tend to be small.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.estimate_pi0(p, fdrx.pi0.PoundsCheng()).pi0.round(2))
    0.78
    """

    def count_nulls(self, family: Family) -> Nulls:
        return Nulls(2 * family.sum(family.p))


@dataclass(frozen=True)
class IBHSum(CountsNulls):
    """C(m)·min(m, max(s(m), 2Σp))/m: Zeisel, Zuk and Domany (2011), equation 3.8.

    C and s are tabulated by ``tools/ibh_constants.py``, and rounded upward. They are exact up to
    1,000 tests. The authors' figures come from a normal approximation, and their C(m) is slightly
    lower.

    Notes
    -----
    It assumes that null p-values are uniform, and that those of effects tend to be small.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.estimate_pi0(p, fdrx.pi0.IBHSum()).pi0.round(2))
    0.78
    """

    def count_nulls(self, family: Family) -> Nulls:
        xp = family.xp
        factor, floor = ibh_constants(family)
        twice_sum = PoundsCheng().count_nulls(family).m0
        return Nulls(factor * xp.minimum(family.size, xp.maximum(floor, twice_sum)))


@dataclass(frozen=True)
class IBHLog(CountsNulls):
    """(2 − Σ log(1 − p))/m: Zeisel, Zuk and Domany (2011), equation 3.9.

    One p-value of 1 makes it infinite.

    Notes
    -----
    It assumes that null p-values are uniform, and that those of effects tend to be small.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.estimate_pi0(p, fdrx.pi0.IBHLog()).pi0.round(2))
    0.75
    """

    def count_nulls(self, family: Family) -> Nulls:
        xp = family.xp
        return Nulls(2 - family.sum(xp.log1p(-xp.where(family.p == family.p, family.p, 0.0))))


def ibh_constants(family: Family) -> tuple[Array, Array]:
    """C(m) and s(m), from a table that has every m up to 1,000 and steps of 2% beyond.

    Between two entries both err upward, which is safe: C is convex, so its chord lies above it,
    and s is that of the larger m.
    """
    xp, m = family.xp, family.size
    sizes, factors, floors = map(family.real, _table())
    last = sizes.shape[0] - 1

    # A search would be a loop, which a GPU's program is kept free of.
    decades = xp.log10(xp.maximum(m / _EVERY_M_UP_TO, 1.0))
    position = xp.minimum(m, _EVERY_M_UP_TO) + _PER_DECADE * decades
    nearest = xp.minimum(xp.astype(xp.round(position), family.m.dtype), last)
    is_past = family.take(sizes, nearest) <= m * (1 - float(xp.finfo(m.dtype).eps))
    right = xp.where(is_past, xp.minimum(nearest + 1, last), nearest)

    left_size, right_size = (family.take(sizes, i) for i in (right - 1, right))
    left_factor, right_factor = (family.take(factors, i) for i in (right - 1, right))
    share = xp.maximum(right_size - m, 0.0) / (right_size - left_size)
    return right_factor + share * (left_factor - right_factor), family.take(floors, right)


@cache
def _table() -> HostArray:
    with (files(__package__) / "ibh_constants.txt").open(encoding="utf-8") as table:
        return np.loadtxt(table).T.copy()
