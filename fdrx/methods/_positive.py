"""Chi and Tan (2008): control of error rates given that there is a discovery.

Both procedures estimate the chance that one of k discoveries is false by θ_k = π0·m·p(j)/j, where
j = max(k, k_n): the first few p-values are too noisy to estimate it on their own.
"""

import math
from dataclasses import dataclass
from typing import Any

from fdrx_backends import Array

from .._core import settings
from .._core.family import Family
from ..pi0._base import pick
from ._adaptive import TakesPi0
from ._base import Guarantee, StepUp
from ._exceedance import SURELY_BELOW_HALF, Tolerant, binomial_tail, may_be_unlikely

# ⌊ln m⌋ is the number of these that m reaches, with no rounding to fear.
_POWERS_OF_E = tuple(math.ceil(math.exp(j)) for j in range(1, 22))
_CAVEAT = (
    "Needs many effects. With none, any discovery is false, so its rate is 1; in the limit it "
    "rejects nothing when the level cannot be attained."
)


class _ChiTan(TakesPi0, StepUp):
    k_n: int | None

    def __post_init__(self) -> None:
        self._check_pi0()
        if self.k_n is not None:
            settings.store(self, k_n=settings.integer("k_n", self.k_n, 1))

    def _first_stable(self, family: Family) -> Array:
        """k_n, held to the ranks that exist."""
        xp, backend, m = family.xp, family._backend, family.m
        if self.k_n is None:
            k_n = backend.total(m >= backend.asarray(_POWERS_OF_E, m, m.dtype))
        else:
            k_n = xp.minimum(m, self.k_n)
        return xp.maximum(k_n, 1)

    def _raw_theta(self, p: Array, family: Family) -> Array:
        return p * (self._pi0_used(family, None) * family._size()) / family.real(family.rank)


@dataclass(frozen=True)
class PFDR(_ChiTan):
    """Reject up to the last k with θ_k ≤ α: Chi and Tan (2008), equation 4.6.

    Parameters
    ----------
    pi0
        As in `Adaptive`. The default, 1, is their procedure for an unknown π0.
    k_n
        The first rank at which θ is estimated; by default ⌊ln m⌋.
    """

    pi0: Any = 1.0
    k_n: int | None = None

    _options = ("log",)
    guarantee = Guarantee("pFDR", "independent", "asymptotic", "Chi and Tan 2008", _CAVEAT)

    def levels(self, p: Array, family: Family) -> Array:
        # Ranks before k_n share its θ, so stepping up rejects them with it or not at all.
        early = family.rank < self._first_stable(family)
        return family.xp.where(early, math.inf, self._raw_theta(p, family))

    def _ceiling(self, family: Family, alpha: Array) -> Array:
        return alpha / self._pi0_used(family, alpha)


@dataclass(frozen=True)
class PFDEP(Tolerant, _ChiTan):
    """Control P(FDP > fdp | R > 0): Chi and Tan (2008), equations 4.7 and 5.1.

    It rejects up to the last k with pbin(⌊fdp·k⌋; k, θ_k) ≥ Φ(s_k·Φ⁻¹(1 − α)), where s_k² is
    (1 − π0·p(k))/(1 − fdp) if p(k) > p(k_n), and 1 otherwise. `pi0` and `k_n` are as in `PFDR`.
    """

    fdp: float = 0.1
    pi0: Any = 1.0
    k_n: int | None = None

    guarantee = Guarantee("pFDX", "independent", "asymptotic", "Chi and Tan 2008", _CAVEAT)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_fdp()

    def _ceiling(self, family: Family, alpha: Array) -> Array:
        """By `may_be_unlikely`, θ_k must be under 1 up to k_n, and under fdp + 1/k from there."""
        xp, m = family.xp, family._size()
        share = xp.maximum(self.fdp + 1 / m, family.real(self._first_stable(family)) / m)
        return xp.where(alpha < SURELY_BELOW_HALF, share / self._pi0_used(family, alpha), 1.0)

    def _terms(self, p: Array, family: Family) -> tuple[Array, Array, Array, Array]:
        """a_k, k, θ_k and s_k²."""
        xp, k, k_n = family.xp, family.rank, self._first_stable(family)
        theta = self._raw_theta(p, family)
        at_k_n = pick(family, theta, xp.minimum(k_n, family._width) - 1)
        theta = xp.where(k < k_n, xp.where(k_n <= family._present, at_k_n, 1.0), theta)
        variance = (1 - self._pi0_used(family, None) * p) / (1 - self.fdp)
        variance = xp.where(family.sorted > family._kth(k_n), variance, 1.0)
        return family.real(self._too_many(family, k)), family.real(k), theta, variance

    @staticmethod
    def _solve(family: Family, a: Array, k: Array, theta: Array, variance: Array) -> Array:
        """The α at which the two sides of the condition are equal."""
        xp, special, tail = family.xp, family._backend.special, binomial_tail(family, a, k, theta)
        inflated = (variance != 1) & (variance > 0) & (tail > 0) & (tail < 1)
        z = special("ndtri", xp.where(inflated, tail, 0.5))
        return xp.where(
            inflated, special("ndtr", z / xp.sqrt(xp.where(inflated, variance, 1.0))), tail
        )

    def levels(self, p: Array, family: Family) -> Array:
        return self._solve(family, *self._terms(p, family))

    def _passes(self, p: Array, family: Family, alpha: Array) -> Array:
        terms = self._terms(p, family)
        levels = family._backend.apply_where(
            may_be_unlikely(*terms[:3], alpha),
            lambda *x: self._solve(family, *x),
            terms,
            family.real(1),
        )
        return levels <= family._widen(alpha)
