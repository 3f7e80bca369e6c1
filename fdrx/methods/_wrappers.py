"""A method run on other p-values, which come from side data."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Literal, cast

from fdrx_backends import Array, trees

from .._engine.family import Family
from .._engine.lending import lend
from .._engine.side import numbers_of
from .._inputs import settings
from .._statistics import null_fit
from ._base import Guarantee, Needs, Procedure
from ._names import as_procedure, check_honours


class Wrapper(Procedure):
    """A procedure that changes the p-values, and leaves the rest to another `method`."""

    method: str | Procedure

    def __post_init__(self) -> None:
        settings.store(self, method=as_procedure(self.method))

    @abstractmethod
    def _transformed(self, family: Family) -> Family:
        """The families that the method sees. All the levels of a study share them."""

    @property
    def _inner(self) -> Procedure:
        return cast(Procedure, self.method)

    def __needs__(self) -> Needs:
        return self._inner.__needs__().requiring(self.needs_side)

    def __passes_numpy__(self) -> bool:
        return trees.suits_numpy(self._inner)

    @property
    def needs_alpha(self) -> bool:
        return self._inner.needs_alpha

    def rejects(self, family: Family, alpha: Array) -> Array:
        return self._inner.rejects(self._view(family), alpha)

    def adjusted(self, family: Family, alpha: Array | None) -> Array:
        return self._inner.adjusted(self._view(family), alpha)

    def pi0_used(self, family: Family, alpha: Array) -> Array:
        return self._inner.pi0_used(self._view(family), alpha)

    def _view(self, family: Family) -> Family:
        return lend(self._transformed(family), self._inner)


@dataclass(frozen=True)
class Weighted(Wrapper):
    """A method run on p/w, where w is the side data called `by`, scaled to mean 1.

    The guarantee holds if the weights do not depend on the null p-values: Genovese, Roeder and
    Wasserman (2006). `method` must be one that honours weights.

    Parameters
    ----------
    by
        The name of the side data that holds the weights.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.adjust([0.03, 0.03], fdrx.methods.Weighted(by="w"), side={"w": [3, 1]})
    array([0.04, 0.06])
    """

    method: str | Procedure = "bh"
    by: str = "weights"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_honours(self._inner, "weights")
        if not isinstance(self.by, str):
            raise TypeError(f"by must be the name of side data, not {type(self.by).__name__}")

    @property
    def guarantee(self) -> Guarantee | None:
        return self._inner.guarantee

    @property
    def needs_side(self) -> tuple[str, ...]:
        return (self.by, *self._inner.needs_side)

    @property
    def honours(self) -> tuple[str, ...]:
        return tuple(option for option in self._inner.honours if option != "weights")

    def _transformed(self, family: Family) -> Family:
        return family.cached(_weighted, self.by)


def _weighted(family: Family, by: str) -> Family:
    return family.weighted(numbers_of(family.side, by))


@dataclass(frozen=True)
class EmpiricalNull(Wrapper):
    """A method run on the p-values that `fdrx.empirical_null` makes of the side data `z`.

    It has no guarantee. The given p-values only say which tests are missing.

    Parameters
    ----------
    alternative, window
        As in `fdrx.empirical_null`.

    Notes
    -----
    The fit is that of Efron (2004).

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.Gaussian(2000, pi0=0.9, effect=4.0)
    >>> p, z = model.draw().p, model.draw_side("z")
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.EmpiricalNull(), side={"z": z}).n_rejected)
    183
    """

    method: str | Procedure = "bh"
    alternative: Literal["two-sided", "greater", "less"] = "two-sided"
    window: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        settings.choice("alternative", self.alternative, null_fit.ALTERNATIVES)
        settings.store(self, window=null_fit.as_window(self.window))

    @property
    def needs_side(self) -> tuple[str, ...]:
        return ("z", *self._inner.needs_side)

    def _transformed(self, family: Family) -> Family:
        return family.cached(_refitted, self.window, self.alternative)


def _refitted(family: Family, window: null_fit.Window, alternative: str) -> Family:
    """A test that has a p-value but no z-value is not significant."""
    p = null_fit.refitted(family, numbers_of(family.side, "z"), window, alternative)
    return family.with_p(family.xp.where(p == p, p, 1.0))


def innermost(procedure: Procedure) -> Procedure:
    """The procedure without any wrappers."""
    if isinstance(procedure, Wrapper):
        return innermost(cast(Procedure, procedure.method))
    return procedure


def with_setting(procedure: Any, **changes: Any) -> Any:
    """The procedure, with other settings for its `innermost` one."""
    if isinstance(procedure, Wrapper):
        changes = {"method": with_setting(procedure.method, **changes)}
    return replace(procedure, **changes)
