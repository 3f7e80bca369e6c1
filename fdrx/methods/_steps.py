"""Procedures that step up or down along the sorted p-values."""

from abc import abstractmethod
from functools import partial
from typing import cast

from fdrx_backends import Array

from .._engine import steps
from .._engine.family import Family
from .._engine.faults import Status
from .._engine.lending import lend
from .._engine.rows import Rows, rows_of
from .._inputs import settings
from .._inputs.floats import unmasked
from ._base import Procedure, Way


class Stepwise(Procedure):
    """Decisions and adjusted p-values from the level of each sorted p-value."""

    __way__ = Way.STEPS

    @property
    def steps_up(self) -> bool:
        """Whether it rejects up to the last p-value that passes, or stops at the first failure."""
        return True

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        hooks = {"levels", "levels_at", "largest_critical_value"}
        nearest = next(vars(base) for base in cls.__mro__ if hooks & vars(base).keys())
        if "largest_critical_value" not in nearest:
            # A subclass with levels of its own cannot use its parent's bound.
            cls.largest_critical_value = Stepwise.largest_critical_value  # type: ignore[method-assign]

    @abstractmethod
    def levels_at(self, p: Array, family: Family, alpha: Array | None) -> Array:
        """The levels, for a decision at `alpha`. `adjust` passes None, unless it `needs_alpha`.

        Override it if they depend on `alpha`, or to give 1 for costly levels that must exceed it.
        """

    def largest_critical_value(self, family: Family, alpha: Array) -> Array | float | None:
        """A bound on every rejected p-value, if one is known. It saves sorting the rest.

        ``family.sorted`` and ``family.rank`` may then stop at the bound.
        """
        return None

    def rejects(self, family: Family, alpha: Array) -> Array:
        rows = rows_of(family)
        return rows.ops.at_most(rows.p, cut_of(self, rows, alpha).threshold)

    def adjusted(self, family: Family, alpha: Array | None) -> Array:
        levels = levels_of(self, alpha if self.needs_alpha else None)
        return steps.adjust(rows_of(family), levels, self.steps_up)


class StepUp(Stepwise):
    """A procedure that rejects up to the last p-value that is under its critical value.

    Examples
    --------
    >>> import fdrx
    >>> class BH(fdrx.methods.StepUp):
    ...     def levels(self, p, family):
    ...         return p * family.size / family.real(family.rank)
    >>> fdrx.adjust([0.01, 0.02, 0.03], BH())
    array([0.03, 0.03, 0.03])
    """

    @abstractmethod
    def levels(self, p: Array, family: Family) -> Array:
        """For each of the sorted p-values `p`, the smallest α at which p(k) ≤ c_k(α).

        Compute with ``family.xp``, and return an array like `p`. Values above 1 are fine, and what
        you return beyond a family's m tests is ignored.
        """

    def levels_at(self, p: Array, family: Family, alpha: Array | None) -> Array:
        return self.levels(p, family)


class StepDown(Stepwise):
    """A procedure that stops before the first p-value that is over its critical value.

    Examples
    --------
    >>> import fdrx
    >>> class Holm(fdrx.methods.StepDown):
    ...     def levels(self, p, family):
    ...         return p * family.real(family.m - family.rank + 1)
    >>> fdrx.adjust([0.01, 0.02, 0.03], Holm())
    array([0.03, 0.04, 0.04])
    """

    steps_up = False

    @abstractmethod
    def levels(self, p: Array, family: Family) -> Array:
        """As `StepUp.levels`."""

    def levels_at(self, p: Array, family: Family, alpha: Array | None) -> Array:
        return self.levels(p, family)


def has_own_levels(procedure: Stepwise) -> bool:
    """Whether a user's subclass has replaced the levels that a built-in shortcut stands for."""
    hooks = (name for name in ("levels", "levels_at") if hasattr(procedure, name))
    return not all(settings.inherits(procedure, name) for name in hooks)


def levels_of(procedure: Stepwise, alpha: Array | None) -> steps.Levels:
    """Its `levels_at`. A user's code gets arrays of its own, and has failed where it gives NaN."""

    def guarded(p: Array, family: Family) -> Array:
        rows = rows_of(family)
        levels = unmasked(procedure.levels_at(p * 1, lend(rows, procedure), alpha))
        undefined = (levels != levels) & (rows.rank <= rows.present)
        rows.doubts.append((Status.FAILED, rows.xp.any(undefined, axis=-1, keepdims=True)))
        return cast(Array, levels)

    built_in = settings.is_built_in(procedure)
    return partial(procedure.levels_at, alpha=alpha) if built_in else guarded


def cut_of(procedure: Stepwise, family: Family, alpha: Array) -> steps.Cut:
    """Where a procedure's steps end."""
    levels = levels_of(procedure, alpha)
    ceiling = procedure.largest_critical_value(lend(family, procedure), alpha)
    rows, up = rows_of(family), procedure.steps_up
    if ceiling is not None and settings.is_built_in(procedure):
        return rows.on_head(lambda head: steps.cut(head, levels, alpha, up), rows.real(ceiling))
    # A user's levels may look beyond their own rank.
    if up or ceiling is not None or not settings.is_built_in(procedure):
        return steps.cut(rows, levels, alpha, up, ceiling)

    def until_one_fails(part: Rows) -> tuple[steps.Cut, Array]:
        cut = steps.cut(part, levels, alpha, up)
        return cut, cut.n_rejected < part.present

    return rows.from_head(until_one_fails, alpha)
