"""Closed testing with Simes's test: Hommel (1988), as Meijer, Krebs and Goeman (2019) compute it.

With a_i the Simes p-value of the i largest, h is the number of i at which a_i > α: the size of the
largest set that could all be null.
"""

import math
from dataclasses import dataclass

from fdrx_backends import Array

from .._core import settings
from .._core.family import Family
from .._core.rows import Rows, rows_of
from ._base import Guarantee, Procedure
from ._linear import NOT_PRDS, harmonic


@dataclass(frozen=True)
class Hommel(Procedure):
    """Reject p ≤ α/h. It takes O(m log m), and never rejects less than `Hochberg`.

    With ``any_dependence=True`` each i is multiplied by 1 + 1/2 + … + 1/i, as in Hommel (1983).

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.Hommel()).n_rejected)
    67
    """

    any_dependence: bool = False

    honours = ("n_tests",)

    def __post_init__(self) -> None:
        settings.store(self, any_dependence=settings.flag("any_dependence", self.any_dependence))

    @property
    def guarantee(self) -> Guarantee:
        if self.any_dependence:
            return Guarantee("FWER", "any", "finite", "Hommel 1983")
        dependence = "independent or positively dependent (PRDS)"
        return Guarantee("FWER", dependence, "finite", "Hommel 1988", NOT_PRDS)

    def rejects(self, family: Family, alpha: Array) -> Array:
        h = multiplier(rows_of(family), alpha, self.any_dependence)
        return family.at_most(family.p * h, alpha)

    def adjusted(self, family: Family, alpha: Array | None) -> Array:
        """min(t·p, a_t), where t is the first i at which i·p ≥ a_(i+1)."""
        rows, xp = rows_of(family), family.xp
        i, a = _simes(rows, self.any_dependence)
        t = rows.ops.search(a[..., :-1] / i[..., 1:], rows.p)
        return xp.minimum(rows.take(i, t) * rows.p, rows.take(a, t))


def _weight(rows: Rows, i: Array, any_dependence: bool) -> Array:
    return rows.real(i) * harmonic(rows, i) if any_dependence else rows.real(i)


def _simes(rows: Rows, any_dependence: bool) -> tuple[Array, Array]:
    """The weight of i, and a_i, for i = m, m − 1, …, 1; beyond that, both are 1."""
    xp, ops = rows.xp, rows.ops
    i = _weight(rows, xp.maximum(rows.m - ops.arange(0, rows.width + 1, rows.p), 1), any_dependence)
    ordered = rows.ordered()
    slopes = ops.tangents(xp.concat([ordered, ordered[..., :1]], axis=-1), rows.present)
    a = xp.minimum(i * slopes, 1.0)
    return i, ops.running_max(a) if any_dependence else a


def multiplier(rows: Rows, alpha: Array, any_dependence: bool) -> Array:
    """h, or for any dependence its weight."""
    xp = rows.xp
    if any_dependence:
        h = rows.m - rows.ops.total(rows.at_most(_simes(rows, True)[1], alpha))
        return _weight(rows, h, True)
    # p(k) brings a_i down to α once i is far enough beyond m − k. Only p-values up to α can.
    head = rows.head(rows.real(alpha))
    p, later, gap = head.sorted, rows.real(rows.m - head.rank), rows.widen(alpha) - head.sorted
    first = later + xp.maximum(xp.ceil(later * p / gap), 1.0)
    first = xp.min(
        xp.where((gap > 0) & (head.rank <= head.present), first, math.inf), axis=-1, keepdims=True
    )
    return xp.minimum(first - 1, rows.real(rows.m))
