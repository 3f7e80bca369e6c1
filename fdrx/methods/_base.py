"""The step-up and step-down core that every procedure shares.

A procedure gives each sorted p-value a *level*: the smallest α at which it is under its own
critical value. Decisions and adjusted p-values both follow from the levels, so they agree.
"""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, Literal, NamedTuple

from fdrx_backends import Array

from .._core.family import Family
from ..pi0._base import first_true


class Guarantee(NamedTuple):
    """What a procedure promises."""

    #: "FDR", "pFDR", "FDX", "pFDX" or "FWER".
    error_rate: str
    #: The dependence among the p-values under which the promise holds.
    dependence: str
    #: Whether it is proved for every m, holds in the limit, or rests on simulations.
    proof: Literal["finite", "asymptotic", "unproved"]
    reference: str
    caveat: str = ""


class Cut(NamedTuple):
    """How many p-values are rejected, and the largest of them, or −inf."""

    n_rejected: Array
    threshold: Array


class Procedure(ABC):
    """The type of all procedures. To write one, subclass `StepUp` or `StepDown`."""

    #: Which of "weights", "n_tests" and "log" the procedure can honour.
    _options: ClassVar[tuple[str, ...]] = ()

    @property
    def guarantee(self) -> Guarantee | None:
        """What the procedure promises, if it says."""
        return None

    @property
    def _steps_up(self) -> bool:
        return True

    @property
    def _needs_alpha(self) -> bool:
        """Whether the adjusted p-values depend on the level."""
        return False

    def _honours(self, option: str) -> bool:
        return option in self._options

    @abstractmethod
    def _levels(self, p: Array, family: Family, alpha: Array) -> Array:
        """The level of each of the sorted p-values `p`."""

    def _passes(self, p: Array, family: Family, alpha: Array) -> Array:
        """Which sorted p-values are under their critical values."""
        return self._levels(p, family, alpha) <= family._widen(alpha)

    def _pi0_used(self, family: Family, alpha: Array) -> Array:
        return family.xp.ones_like(family._size())

    def _ceiling(self, family: Family, alpha: Array) -> Array:
        """A bound on every rejected p-value, if one is known: only those under it are sorted."""
        return None

    def _cut(self, family: Family, alpha: Array) -> Cut:
        ceiling = self._ceiling(family, alpha)
        if ceiling is not None:
            family = family._head(loosened(family, ceiling))
        xp, backend, ordered = family.xp, family._backend, family._ordered()
        passes = self._passes(family.sorted * (1 - family._slack), family, alpha)
        passes = passes & (family.rank <= family._present)
        if self._steps_up:
            passed, from_end = first_true(family, xp.flip(passes, axis=-1))
            k = xp.where(passed, family._width - from_end, 0)
        else:
            failed, position = first_true(family, ~passes)
            k = xp.where(failed, position, family._width)
        # A cut inside a run of ties moves down to the start of the run.
        following = backend.take(ordered, xp.minimum(k, family._width - 1))
        k = xp.where(k < family._width, backend.total(ordered < following), k)
        return Cut(k, xp.where(k > 0, backend.take(ordered, xp.maximum(k - 1, 0)), -math.inf))

    def _decide(self, family: Family, alpha: Array) -> tuple[Array, Array, Array]:
        """The cut, and which hypotheses are under it."""
        cut = self._cut(family, alpha)
        return *cut, family._backend.at_most(family.p, cut.threshold)

    def _adjust(self, family: Family, alpha: Array) -> Array:
        xp, backend, order = family.xp, family._backend, family._order()
        if family._log:
            levels, one = self._log_levels(family, alpha), 0.0
        else:
            levels, one = self._levels(family.sorted, family, alpha), 1.0
        levels = family.real(levels)
        levels = xp.where((family.rank <= family._present) & (levels <= one), levels, one)
        adjusted = backend.running_min(levels) if self._steps_up else backend.running_max(levels)
        # Ties share the value of the last of them, as in `_cut`.
        adjusted = backend.running_min(xp.where(family._ends_run(), adjusted, one))
        return xp.where(family.p == family.p, backend.unsort(adjusted, order), xp.nan)

    def _log_levels(self, family: Family, alpha: Array) -> Array:
        """Levels are proportional to p near 0, so lift what would underflow, and lower it again."""
        xp, log_p = family.xp, family.xp.minimum(family._ordered(), 0.0)
        floor = math.log(xp.finfo(log_p.dtype).smallest_normal) / 2
        tiny = (log_p < floor) & (log_p > -math.inf)
        levels = self._levels(xp.exp(xp.where(tiny, floor, log_p)), family, alpha)
        return xp.log(levels) + xp.where(tiny, log_p - floor, 0.0)


class StepUp(Procedure):
    """A procedure that rejects up to the last p-value that is under its critical value."""

    @abstractmethod
    def levels(self, p: Array, family: Family) -> Array:
        """For each of the sorted p-values `p`, the smallest α at which p(k) ≤ c_k(α).

        Compute with ``family.xp``, and return an array like `p`. Values above 1 are fine, and what
        you return beyond a family's m tests is ignored.
        """

    def _levels(self, p: Array, family: Family, alpha: Array) -> Array:
        return self.levels(p, family)


class StepDown(Procedure):
    """A procedure that stops before the first p-value that is over its critical value."""

    @abstractmethod
    def levels(self, p: Array, family: Family) -> Array:
        """As `StepUp.levels`."""

    def _levels(self, p: Array, family: Family, alpha: Array) -> Array:
        return self.levels(p, family)

    @property
    def _steps_up(self) -> bool:
        return False


def loosened(family: Family, ceiling: Array) -> Array:
    """A ceiling with room for the slack in both the p-value and the level."""
    return ceiling * (1 + 4 * family._slack)


def remaining(family: Family) -> Array:
    """m − k + 1, the number of hypotheses left at rank k; 1 beyond the last."""
    return family.xp.maximum(family.m + 1 - family.rank, 1)
