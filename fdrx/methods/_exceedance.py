"""Procedures that control FDX, the chance that the false discovery proportion exceeds `fdp`."""

import math
from dataclasses import dataclass
from functools import partial

from fdrx_backends import Array
from fdrx_backends.trees import derived

from .._engine import exact
from .._engine.family import Family
from .._inputs import settings
from ._base import Guarantee, Procedure
from ._familywise import Holm
from ._linear import harmonic
from ._steps import StepDown, has_own_levels

SURELY_BELOW_HALF = 0.49


class Tolerant(Procedure):
    """A procedure that tolerates a proportion `fdp` of false discoveries."""

    fdp: float

    def _check_fdp(self) -> None:
        settings.store(self, fdp=settings.traceable("fdp", self.fdp, 0, 1, "[)"))

    @derived
    def _ratio(self) -> exact.Ratio:
        return exact.as_ratio(self.fdp)

    def _too_many(self, family: Family, k: Array) -> Array:
        """a_k = ⌊fdp·k⌋ + 1, the fewest false discoveries among k that exceed the proportion."""
        return exact.floor_times(family.xp, self._ratio, k, family.p.dtype) + 1


def binomial_tail(family: Family, a: Array, n: Array, chance: Array) -> Array:
    """P(Binomial(n, chance) ≥ a), for real `a` and `n`."""
    xp, inside = family.xp, (chance > 0) & (chance < 1)
    # The ends are set apart because the derivative is not finite there.
    tail = family.special("betainc", a, n - a + 1, xp.where(inside, chance, 0.5))
    return xp.where(inside, tail, xp.minimum(chance, 1.0))


def may_be_unlikely(a: Array, n: Array, chance: Array, alpha: Array) -> Array:
    """Where `binomial_tail` can be as small as `alpha`: it is ½ or more once the mean reaches a."""
    return (n * chance < a) | (alpha >= SURELY_BELOW_HALF)


def sure_verdicts(
    family: Family, a: Array, n: Array, chance: Array, alpha: Array, spread: Array | float = 1.0
) -> tuple[Array, Array]:
    """Where `binomial_tail` is surely below Φ(spread·Φ⁻¹(alpha)), and where it must be worked out.

    These are the bounds of Zubkov and Serov (2013), weakened so that they need no logarithm.
    """
    xp, mean, z = family.xp, n * chance, -family.special("ndtri", alpha) * spread
    gap, useful = a - mean, z > 0.1
    passes = gap - 1 > xp.where(useful, 1.01 * z, math.inf) * xp.sqrt(
        (a - 1) * (1 - xp.minimum(chance, 1.0))
    )
    at_the_mean = xp.where(alpha < SURELY_BELOW_HALF, xp.zeros_like(alpha), -math.inf)
    fails = gap <= xp.where(useful, 0.99 * z, at_the_mean) * xp.sqrt(mean * (1 - a / n))
    return passes, ~(passes | fails)


@dataclass(frozen=True)
class Augmentation(Tolerant, StepDown):
    """Reject ⌊h/(1 − fdp)⌋ hypotheses, where h is the count of `Holm`.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.Augmentation()).n_rejected)
    73
    """

    fdp: float = 0.1

    honours = ("n_tests",)
    guarantee = Guarantee("FDX", "any", "finite", "van der Laan, Dudoit and Pollard 2004")

    def __post_init__(self) -> None:
        self._check_fdp()

    def levels(self, p: Array, family: Family) -> Array:
        # The kth is rejected once Holm rejects k − ⌊fdp·k⌋.
        return family.take(
            Holm().levels(p, family), family.rank - self._too_many(family, family.rank)
        )


@dataclass(frozen=True)
class LehmannRomano(Tolerant, StepDown):
    """Step down with critical values α·a_k/((a_k + m − k)·C), where a_k = ⌊fdp·k⌋ + 1.

    C is 1 + 1/2 + … + 1/a_m, which allows any dependence. With ``any_dependence=False`` it is 1.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.LehmannRomano()).n_rejected)
    72
    """

    fdp: float = 0.1
    any_dependence: bool = True

    honours = ("log", "n_tests")

    def __post_init__(self) -> None:
        self._check_fdp()
        settings.store(self, any_dependence=settings.flag("any_dependence", self.any_dependence))

    @property
    def guarantee(self) -> Guarantee:
        dependence = "any" if self.any_dependence else "independent"
        return Guarantee("FDX", dependence, "finite", "Lehmann and Romano 2005")

    def levels(self, p: Array, family: Family) -> Array:
        a = self._too_many(family, family.rank)
        c = harmonic(family, self._too_many(family, family.m)) if self.any_dependence else 1.0
        return p * c * family.real(a + family.remaining - 1) / family.real(a)

    def largest_critical_value(self, family: Family, alpha: Array) -> Array:
        return alpha


@dataclass(frozen=True)
class GuoRomano(Tolerant, StepDown):
    """Step down while BetaCDF(p(k); a_k, m − k + 1) ≤ α, where a_k = ⌊fdp·k⌋ + 1.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.GuoRomano()).n_rejected)
    327
    """

    fdp: float = 0.1

    honours = ("n_tests",)
    guarantee = Guarantee(
        "FDX", "independent", "finite", "Guo and Romano 2007",
        "Exceeds the level even under correlation in blocks, or between neighbours; then use "
        "`lehmann_romano`.",
    )  # fmt: skip

    def __post_init__(self) -> None:
        self._check_fdp()

    def _binomial(self, family: Family, k: Array, remaining: Array) -> tuple[Array, Array]:
        """The condition at rank k is about a_k or more successes in so many trials."""
        a = self._too_many(family, k)
        return family.real(a), family.real(a - 1 + remaining)

    def largest_critical_value(self, family: Family, alpha: Array) -> Array:
        """The least of some guesses that holds: the first p-value above it is sure to fail."""
        xp = family.xp
        guesses = xp.maximum(family.real(self.fdp), 0.02) * family.real((1 / 8, 1 / 3, 1))
        below = family.count(guesses)
        terms = self._binomial(family, below + 1, xp.maximum(family.m - below, 1))
        bounds = xp.where(may_be_unlikely(*terms, guesses, alpha), 1.0, guesses)
        return xp.min(bounds, axis=-1, keepdims=True)

    def levels(self, p: Array, family: Family) -> Array:
        return binomial_tail(family, *self._binomial(family, family.rank, family.remaining), p)

    def levels_at(self, p: Array, family: Family, alpha: Array | None) -> Array:
        if alpha is None or has_own_levels(self):
            return self.levels(p, family)
        terms = (*self._binomial(family, family.rank, family.remaining), p)
        passes, wanted = sure_verdicts(family, *terms, alpha)
        tail = family.compute_where(wanted, partial(binomial_tail, family), *terms, otherwise=1.0)
        return family.xp.where(passes, 0.0, tail)
