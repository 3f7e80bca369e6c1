"""The `Family` that a user's hooks get. The methods of a study share one set of arrays."""

from collections.abc import Callable, Hashable
from typing import Any, cast

from fdrx_backends import Array, trees

from .._inputs import settings
from .._inputs.types import Seed
from .family import Family

_SHARED_ARRAYS = ("p", "m", "size", "rank", "sorted")


@Family.register
class Lent:
    """A family whose arrays are copied when first read, so that the reader may change them."""

    def __init__(self, owner: Any) -> None:
        self.owner = owner

    def __getattr__(self, name: str) -> Any:
        if name not in _SHARED_ARRAYS:
            return getattr(self.owner, name)
        return self._copy(name, getattr(self.owner, name))

    @property
    def side(self) -> Any:
        return self.owner.side.changed(lambda name, x: self._copy(("side", name), x))

    def weighted(self, weights: Array, *, normalize: bool = True) -> "Lent":
        return Lent(self.owner.weighted(weights, normalize=normalize))

    def with_p(self, p: Array) -> "Lent":
        return Lent(self.owner.with_p(p))

    def first_where(self, condition: Callable[[Any], Array], guess: Array | float) -> Any:
        return self.owner.first_where(lambda part: condition(Lent(part)), guess)

    def bootstrap(self, function: Callable[[Any], Array], n: int, seed: Seed) -> Any:
        return self.owner.bootstrap(lambda resample: function(Lent(resample)), n, seed)

    def cached(self, function: Callable[..., Any], *settings: Hashable) -> Any:
        """Methods share the result, so it must not follow what one of them did to its copies."""
        key = (Lent, function, trees.key_of(settings))
        result = self.owner.once(key, lambda: function(Lent(self.owner), *settings))
        return Lent(result.owner) if type(result) is Lent else result

    def _copy(self, key: Any, x: Array) -> Array:
        xp = self.owner.xp
        copy: Array = self.owner.once((self, key), lambda: xp.astype(x, x.dtype, copy=True))
        return copy


def lend(family: Family, hooks: object) -> Family:
    """What to pass to a procedure or an estimator: copies, unless it is built in."""
    if isinstance(family, Lent) or settings.is_built_in(hooks):
        return family
    return cast(Family, Lent(family))
