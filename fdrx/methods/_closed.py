"""Closed testing with Simes's test: Hommel (1988), as Meijer, Krebs and Goeman (2019) compute it.

With a_i the Simes p-value of the i largest, h is the number of i at which a_i > α: the size of the
largest set that could all be null.
"""

from dataclasses import dataclass

from fdrx_backends import Array

from .._engine.family import Family
from .._inputs import settings
from .._statistics import simes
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
        reference = "Hommel 1988; under dependence, Sarkar 1998"
        return Guarantee("FWER", dependence, "finite", reference, NOT_PRDS)

    def rejects(self, family: Family, alpha: Array) -> Array:
        return family.at_most(family.p * multiplier(family, alpha, self.any_dependence), alpha)

    def adjusted(self, family: Family, alpha: Array | None) -> Array:
        """min(t·p, a_t), where t is the first i at which i·p ≥ a_(i+1)."""
        i, a = _simes(family, self.any_dependence)
        t = family.search(a[..., :-1] / i[..., 1:], family.p)
        return family.xp.minimum(family.take(i, t) * family.p, family.take(a, t))


def _weight(family: Family, i: Array, any_dependence: bool) -> Array:
    return family.real(i) * harmonic(family, i) if any_dependence else family.real(i)


def _simes(family: Family, any_dependence: bool) -> tuple[Array, Array]:
    """The weight of i, and a_i, for i = m, m − 1, …, 1; beyond that, both are 1."""
    xp, rank = family.xp, family.rank
    left_out = xp.concat([rank[:1] - 1, rank])
    i = _weight(family, xp.maximum(family.m - left_out, 1), any_dependence)
    a = xp.minimum(i * simes.least_ratios(family), 1.0)
    return i, family.running_max(a) if any_dependence else a


def multiplier(family: Family, alpha: Array, any_dependence: bool) -> Array:
    """h, or for any dependence its weight."""
    if not any_dependence:
        return simes.largest_unrejected(family, alpha)
    rejected = family.at_most(_simes(family, True)[1], alpha)
    h = family.m - family.xp.count_nonzero(rejected, axis=-1, keepdims=True)
    return _weight(family, h, True)
