"""Weights that come from side data."""

from dataclasses import dataclass
from typing import cast

from fdrx_backends import Array

from .._core import settings
from .._core.family import Family
from .._core.lending import lend
from .._core.rows import rows_of
from ._base import Guarantee, Procedure
from ._names import as_procedure, check_honours


@dataclass(frozen=True)
class Weighted(Procedure):
    """A method run on p/w, where w is the side data called `by`, scaled to mean 1.

    The guarantee holds if the weights do not depend on the null p-values: Genovese, Roeder and
    Wasserman (2006). `method` must be one that honours weights.
    """

    method: str | Procedure = "bh"
    by: str = "weights"

    def __post_init__(self) -> None:
        settings.store(self, method=as_procedure(self.method))
        check_honours(self._inner, "weights")
        if not isinstance(self.by, str):
            raise TypeError(f"by must be the name of side data, not {type(self.by).__name__}")

    @property
    def _inner(self) -> Procedure:
        return cast(Procedure, self.method)

    @property
    def guarantee(self) -> Guarantee | None:
        return self._inner.guarantee

    @property
    def needs_alpha(self) -> bool:
        return self._inner.needs_alpha

    @property
    def needs_side(self) -> tuple[str, ...]:
        return (self.by, *self._inner.needs_side)

    @property
    def honours(self) -> tuple[str, ...]:
        return tuple(option for option in self._inner.honours if option != "weights")

    def rejects(self, family: Family, alpha: Array) -> Array:
        return self._inner.rejects(self._view(family), alpha)

    def adjusted(self, family: Family, alpha: Array | None) -> Array:
        return self._inner.adjusted(self._view(family), alpha)

    def pi0_used(self, family: Family, alpha: Array) -> Array:
        return self._inner.pi0_used(self._view(family), alpha)

    def _view(self, family: Family) -> Family:
        """The weighted families, which all the levels of a study share."""
        rows = rows_of(family)
        view = rows.once(("by", self.by), lambda: rows.weighted(rows.side[self.by]))
        return lend(view, self._inner)
