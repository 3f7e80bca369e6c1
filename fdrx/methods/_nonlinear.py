"""FDR procedures whose critical values adapt to the number of hypotheses that are left."""

import math
from dataclasses import dataclass
from typing import cast

from fdrx_backends import Array
from fdrx_backends.trees import derived

from .._engine.family import Family
from .._inputs import settings
from ._base import Guarantee
from ._steps import StepDown, Stepwise


@dataclass(frozen=True)
class GBS(StepDown):
    """Step down with critical values kα/(m + 1 − k(1 − α)).

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.GBS()).n_rejected)
    298
    """

    honours = ("log", "n_tests")
    guarantee = Guarantee(
        "FDR", "independent", "finite", "Gavrilov, Benjamini and Sarkar 2009",
        "It steps down, so with few effects it finds a few percent less than `bh`. Exceeds the "
        "level if effects are many and the tests share a factor: its FDR is 0.07 for 0.05 with 70% "
        "strong effects and a correlation of 0.7.",
    )  # fmt: skip

    def levels(self, p: Array, family: Family) -> Array:
        # At p = 1 the odds are huge, and not infinite, which would spoil the gradient.
        odds = p / family.xp.maximum(1 - p, float(family.xp.finfo(p.dtype).eps) ** 2)
        return odds * (family.real(family.remaining) / family.real(family.rank))


@dataclass(frozen=True)
class BlanchardRoquain(Stepwise):
    """Step up with critical values min((1 − λ)αk/(m − k + 1), λ); λ is α by default.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.BlanchardRoquain()).n_rejected)
    296
    """

    lam: float | None = None

    honours = ("log", "n_tests")
    guarantee = Guarantee(
        "FDR", "independent", "finite", "Blanchard and Roquain 2009",
        "Exceeds the level if some tests are nearly copies of each other: with three nulls of "
        "which two are the same, its FDR is 0.063 for 0.05.",
    )  # fmt: skip

    def __post_init__(self) -> None:
        if self.lam is not None:
            settings.store(self, lam=settings.traceable("lam", self.lam, 0, 1))

    @property
    def needs_alpha(self) -> bool:
        return self.lam is None

    @derived
    def _width(self) -> float | None:
        return None if self.lam is None else 1 - self.lam

    def levels_at(self, p: Array, family: Family, alpha: Array | None) -> Array:
        level = cast(Array, alpha)  # Without a λ it `needs_alpha`.
        lam, width = (level, 1 - level) if self.lam is None else (self.lam, self._width)
        levels = p * family.real(family.remaining) / (width * family.real(family.rank))
        return family.xp.where(family.at_most(p, lam), levels, math.inf)

    def largest_critical_value(self, family: Family, alpha: Array) -> Array | float:
        return alpha if self.lam is None else self.lam


@dataclass(frozen=True)
class BenjaminiLiu(StepDown):
    """Step down with critical values 1 − (1 − min(1, mα/n))^(1/n), where n = m − k + 1.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.BenjaminiLiu()).n_rejected)
    68
    """

    honours = ("log", "n_tests")
    guarantee = Guarantee(
        "FDR", "independent", "finite", "Benjamini and Liu 1999",
        "Unless tests are few and most are effects, it finds much less than `bh`.",
    )  # fmt: skip

    def levels(self, p: Array, family: Family) -> Array:
        n = family.real(family.remaining)
        return at_least_one(family, p, n) * n / family.size


def at_least_one(family: Family, t: Array, n: Array) -> Array:
    """1 − (1 − t)ⁿ, the chance that any of n uniforms is under t, accurate for tiny t."""
    xp = family.xp
    return xp.where(t < 1, -xp.expm1(n * xp.log1p(-xp.where(t < 1, t, 0.0))), 1.0)
