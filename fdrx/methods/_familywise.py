"""Procedures that control the chance of any false discovery."""

from dataclasses import Field, dataclass
from typing import Any

from fdrx_backends import Array

from .._engine.family import Family
from ..pi0._names import Pi0
from ._adaptive import TakesPi0
from ._base import Guarantee
from ._linear import NOT_PRDS
from ._nonlinear import at_least_one
from ._steps import StepDown, StepUp, has_own_levels


@dataclass(frozen=True)
class Bonferroni(TakesPi0, StepUp):
    """Reject p ≤ α/(m·π0), where `pi0` is as in `Adaptive`.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.Bonferroni()).n_rejected)
    65
    """

    pi0: Pi0 = 1.0

    def __post_init__(self) -> None:
        self._check_pi0()

    def __is_leaf__(self, field: Field[Any]) -> bool:
        """A π0 of 1 is not traced, since the options need to know of it."""
        return "weights" not in self.honours and super().__is_leaf__(field)

    @property
    def honours(self) -> tuple[str, ...]:
        # A π0 below 1 describes the tests as given, not weighted ones or more of them.
        is_one = isinstance(self.pi0, float) and self.pi0 == 1
        return ("log", "n_tests", "weights") if is_one else ("log",)

    @property
    def guarantee(self) -> Guarantee:
        if self._estimates:
            caveat = "Exceeds the level a little in small families."
            return Guarantee("FWER", "independent", "unproved", "Farcomeni 2007", caveat)
        return Guarantee("FWER", "any", "finite", "Bonferroni 1936")

    def levels(self, p: Array, family: Family) -> Array:
        return p * (family.size * self.pi0_used(family, None))

    def rejects(self, family: Family, alpha: Array) -> Array:
        if has_own_levels(self):
            return super().rejects(family, alpha)
        return family.at_most(family.p, alpha / self.levels(family.real(1.0), family))  # No sort.


@dataclass(frozen=True)
class Holm(StepDown):
    """Step down with critical values α/(m − k + 1).

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.Holm()).n_rejected)
    66
    """

    honours = ("log", "n_tests")
    guarantee = Guarantee("FWER", "any", "finite", "Holm 1979")

    def levels(self, p: Array, family: Family) -> Array:
        return p * family.real(family.remaining)

    def largest_critical_value(self, family: Family, alpha: Array) -> Array:
        return alpha


@dataclass(frozen=True)
class Hochberg(StepUp):
    """Step up with the critical values of `Holm`.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.Hochberg()).n_rejected)
    66
    """

    honours = ("log", "n_tests")
    guarantee = Guarantee(
        "FWER", "independent or positively dependent (PRDS)", "finite",
        "Hochberg 1988; under dependence, Sarkar 1998", NOT_PRDS,
    )  # fmt: skip

    def levels(self, p: Array, family: Family) -> Array:
        return Holm().levels(p, family)

    def largest_critical_value(self, family: Family, alpha: Array) -> Array:
        return alpha


_ORTHANT = "independent, or two-sided Gaussian"


@dataclass(frozen=True)
class Sidak(StepUp):
    """Reject p ≤ 1 − (1 − α)^(1/m).

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.Sidak()).n_rejected)
    66
    """

    honours = ("log", "n_tests")
    guarantee = Guarantee("FWER", _ORTHANT, "finite", "Šidák 1967")

    def levels(self, p: Array, family: Family) -> Array:
        return at_least_one(family, p, family.size)

    def rejects(self, family: Family, alpha: Array) -> Array:
        if has_own_levels(self):
            return super().rejects(family, alpha)
        xp = family.xp
        return family.at_most(family.p, -xp.expm1(xp.log1p(-alpha) / family.size))


@dataclass(frozen=True)
class HolmSidak(StepDown):
    """Step down with critical values 1 − (1 − α)^(1/n), where n = m − k + 1.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.HolmSidak()).n_rejected)
    67
    """

    honours = ("log", "n_tests")
    guarantee = Guarantee("FWER", _ORTHANT, "finite", "Holland and Copenhaver 1987")

    def levels(self, p: Array, family: Family) -> Array:
        return at_least_one(family, p, family.real(family.remaining))

    def largest_critical_value(self, family: Family, alpha: Array) -> Array:
        return alpha


@dataclass(frozen=True)
class Unadjusted(StepUp):
    """Reject p ≤ α, for comparison. It controls only each test's own error rate.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.Unadjusted()).n_rejected)
    436
    """

    honours = ("log", "n_tests")
    guarantee = Guarantee("PCER", "any", "finite", "none", "It is no correction at all.")

    def levels(self, p: Array, family: Family) -> Array:
        return p

    def rejects(self, family: Family, alpha: Array) -> Array:
        if has_own_levels(self):
            return super().rejects(family, alpha)
        return family.at_most(family.p, alpha)
