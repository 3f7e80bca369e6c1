"""Chi and Tan (2008): control of error rates given that there is a discovery.

Both procedures estimate the chance that one of k discoveries is false by θ_k = π0·m·p(j)/j, where
j = max(k, k_n): the first few p-values are too noisy to estimate it on their own.
"""

import math
from dataclasses import dataclass
from functools import partial

from fdrx_backends import Array
from fdrx_backends.trees import derived, static

from .._engine.family import Family
from .._inputs import settings
from ..pi0._names import Pi0
from ._adaptive import TakesPi0
from ._base import Guarantee
from ._exceedance import SURELY_BELOW_HALF, Tolerant, binomial_tail, sure_verdicts
from ._steps import StepUp, has_own_levels

# ⌊ln m⌋ is the number of these that m reaches, with no rounding to fear.
_POWERS_OF_E = tuple(math.ceil(math.exp(j)) for j in range(1, 22))
_EARLY = 100
_CAVEAT = (
    "Needs many effects. With none, any discovery is false, so its rate is 1; in the limit it "
    "rejects nothing when the level cannot be attained."
)


def first_stable(family: Family, k_n: int | None) -> Array:
    """k_n, by default ⌊ln m⌋, held to the ranks that exist."""
    xp, m = family.xp, family.m
    if k_n is not None:
        return xp.maximum(xp.minimum(m, k_n), 1)
    reached = xp.astype(family.size >= family.real(_POWERS_OF_E), m.dtype)
    return xp.maximum(xp.sum(reached, axis=-1, keepdims=True), 1)


class _ChiTan(TakesPi0, StepUp):
    k_n: int | None

    def __post_init__(self) -> None:
        self._check_pi0()
        if self.k_n is not None:
            settings.store(self, k_n=settings.traceable_integer("k_n", self.k_n, 1))

    @derived
    def _k_n(self) -> int | None:
        return self.k_n

    def _raw_theta(self, p: Array, family: Family) -> Array:
        return p * (self.pi0_used(family, None) * family.size) / family.real(family.rank)


@dataclass(frozen=True)
class PFDR(_ChiTan):
    """Reject up to the last k with θ_k ≤ α: Chi and Tan (2008), equation 4.6.

    Notes
    -----
    The default `pi0`, 1, is their procedure for an unknown π0.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.PFDR()).n_rejected)
    289
    """

    pi0: Pi0 = 1.0
    k_n: int | None = static(None)

    honours = ("log",)
    guarantee = Guarantee("pFDR", "independent", "asymptotic", "Chi and Tan 2008", _CAVEAT)

    def levels(self, p: Array, family: Family) -> Array:
        # Ranks before k_n share its θ, so stepping up rejects them with it or not at all.
        early = family.rank < first_stable(family, self._k_n)
        return family.xp.where(early, math.inf, self._raw_theta(p, family))

    def largest_critical_value(self, family: Family, alpha: Array) -> Array:
        return alpha / self.pi0_used(family, alpha)


@dataclass(frozen=True)
class PFDEP(Tolerant, _ChiTan):
    """Control P(FDP > fdp | R > 0): Chi and Tan (2008), equations 4.7 and 5.1.

    It rejects up to the last k with pbin(⌊fdp·k⌋; k, θ_k) ≥ Φ(s_k·Φ⁻¹(1 − α)), where s_k² is
    (1 − π0·p(k))/(1 − fdp) if p(k) > p(k_n), and 1 otherwise. `pi0` and `k_n` are as in `PFDR`.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.PFDEP()).n_rejected)
    316
    """

    fdp: float = 0.1
    pi0: Pi0 = 1.0
    k_n: int | None = static(None)

    guarantee = Guarantee("pFDX", "independent", "asymptotic", "Chi and Tan 2008", _CAVEAT)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_fdp()

    def largest_critical_value(self, family: Family, alpha: Array) -> Array:
        """For a tail under ½, θ_k must be under 1 up to k_n, and under fdp + 1/k from there.

        So a rank beyond `_EARLY` must also be under the line of BH at a level a little over fdp.
        """
        xp, m0 = family.xp, self.pi0_used(family, alpha) * family.size
        last = xp.maximum(family.step_up(family.real(self.fdp + 1 / _EARLY), m0), _EARLY)
        k_n = family.real(first_stable(family, self._k_n))
        mean = xp.maximum(self.fdp * family.real(xp.minimum(last, family.m)) + 1, k_n)
        return xp.where(alpha < SURELY_BELOW_HALF, mean / m0, 1.0)

    def _terms(self, p: Array, family: Family) -> tuple[Array, Array, Array, Array]:
        """a_k, k, θ_k and s_k²."""
        xp, k, k_n = family.xp, family.rank, first_stable(family, self._k_n)
        theta, n = self._raw_theta(p, family), p.shape[-1]  # p may stop short of k_n.
        at_k_n = xp.minimum(k_n, n) - 1
        theta = xp.where(k < k_n, xp.where(k_n <= n, family.take(theta, at_k_n), 1.0), theta)
        variance = (1 - self.pi0_used(family, None) * p) / (1 - self.fdp)
        variance = xp.where(family.sorted > family.take(family.sorted, at_k_n), variance, 1.0)
        return family.real(self._too_many(family, k)), family.real(k), theta, variance

    @staticmethod
    def _solve(family: Family, a: Array, k: Array, theta: Array, variance: Array) -> Array:
        """The α at which the two sides of the condition are equal."""
        xp, special, tail = family.xp, family.special, binomial_tail(family, a, k, theta)
        inflated = (variance != 1) & (variance > 0) & (tail > 0) & (tail < 1)
        z = special("ndtri", xp.where(inflated, tail, 0.5))
        return xp.where(
            inflated, special("ndtr", z / xp.sqrt(xp.where(inflated, variance, 1.0))), tail
        )

    def levels(self, p: Array, family: Family) -> Array:
        return self._solve(family, *self._terms(p, family))

    def levels_at(self, p: Array, family: Family, alpha: Array | None) -> Array:
        if alpha is None or has_own_levels(self):
            return self.levels(p, family)
        xp, terms = family.xp, self._terms(p, family)
        passes, wanted = sure_verdicts(family, *terms[:3], alpha, xp.sqrt(terms[3]))
        levels = family.compute_where(wanted, partial(self._solve, family), *terms, otherwise=1.0)
        return xp.where(passes, 0.0, levels)
