"""Procedures that control the chance of any false discovery."""

from dataclasses import dataclass
from typing import Any

from fdrx_backends import Array

from .._core.family import Family
from ._adaptive import TakesPi0
from ._base import Cut, Guarantee, StepDown, StepUp, remaining
from ._linear import NOT_PRDS


@dataclass(frozen=True)
class Bonferroni(TakesPi0, StepUp):
    """Reject p ≤ α/(m·π0), where `pi0` is as in `Adaptive`."""

    pi0: Any = 1.0

    _options = ("log", "n_tests", "weights")

    def __post_init__(self) -> None:
        self._check_pi0()

    @property
    def guarantee(self) -> Guarantee:
        if self._estimates:
            caveat = "Exceeds the level a little in small families."
            return Guarantee("FWER", "independent", "unproved", "Farcomeni 2007", caveat)
        return Guarantee("FWER", "any", "finite", "Bonferroni 1936")

    def levels(self, p: Array, family: Family) -> Array:
        return p * (family._size() * self._pi0_used(family, None))

    def _cut(self, family: Family, alpha: Array) -> Cut:
        """The critical value is the same at every rank, so there is nothing to sort."""
        rejected = family._backend.at_most(
            family.p, family._widen(alpha) / self.levels(1.0, family)
        )
        return Cut(family._backend.total(rejected), family._backend.largest(family.p, rejected))


@dataclass(frozen=True)
class Holm(StepDown):
    """Step down with critical values α/(m − k + 1)."""

    _options = ("log", "n_tests")
    guarantee = Guarantee("FWER", "any", "finite", "Holm 1979")

    def levels(self, p: Array, family: Family) -> Array:
        return p * family.real(remaining(family))

    def _ceiling(self, family: Family, alpha: Array) -> Array:
        return alpha


@dataclass(frozen=True)
class Hochberg(StepUp):
    """Step up with the critical values of `Holm`."""

    _options = ("log", "n_tests")
    guarantee = Guarantee(
        "FWER", "independent or positively dependent (PRDS)", "finite", "Hochberg 1988", NOT_PRDS
    )

    def levels(self, p: Array, family: Family) -> Array:
        return Holm().levels(p, family)

    def _ceiling(self, family: Family, alpha: Array) -> Array:
        return alpha
