"""The `Family` that a user's hooks get. The methods of a study share one set of arrays."""

from collections.abc import Callable, Hashable
from typing import Any, cast

from fdrx_backends import Array, trees

from .._inputs import settings
from .._inputs.types import Seed
from .family import Family
from .random import Stream
from .side import copy_of

_SHARED_ARRAYS = ("p", "m", "size", "rank", "sorted")


@Family.register
class Lent:
    """A family whose arrays are copied when first read, so that the reader may change them."""

    def __init__(self, owner: Any, branch: str = "") -> None:
        self.owner = owner
        self._branch = branch
        #: The stream, once it has been asked for. The families that this one makes share it.
        self._random: list[Stream] = []

    def __getattr__(self, name: str) -> Any:
        if name not in _SHARED_ARRAYS:
            return getattr(self.owner, name)
        return self._copy(name, getattr(self.owner, name))

    @property
    def side(self) -> Any:
        return self.owner.side.changed(lambda name, x: self._copy(("side", name), x))

    @property
    def random(self) -> Stream:
        if not self._random:
            self._random.append(self.owner.random.for_method(self._branch))
        return self._random[0]

    def weighted(self, weights: Array, *, normalize: bool = True) -> "Lent":
        return self._derived(self.owner.weighted(weights, normalize=normalize))

    def with_p(self, p: Array) -> "Lent":
        return self._derived(self.owner.with_p(p))

    def first_where(self, condition: Callable[[Any], Array], guess: Array | float) -> Any:
        return self.owner.first_where(lambda part: condition(Lent(part, "first_where")), guess)

    def bootstrap(self, function: Callable[[Any], Array], n: int, seed: Seed) -> Any:
        return self.owner.bootstrap(lambda resample: function(Lent(resample)), n, seed)

    def repeat(self, step: Callable[[Array], Array], state: Array, limit: int) -> Any:
        return self.owner.repeat(self._without_draws(step), state, limit)

    def loop(self, step: Callable[[Any, Any], Any], state: Any, n: int) -> Any:
        return self.owner.loop(self._without_draws(step), state, n)

    def cached(self, function: Callable[..., Any], *settings: Hashable) -> Any:
        """Methods share the result, so it must not follow what one of them has changed or drawn."""
        key = (Lent, function, trees.key_of(settings))
        branch = getattr(function, "__qualname__", "cached")
        result = self.owner.once(key, lambda: function(Lent(self.owner, branch), *settings))
        return self._derived(result.owner) if type(result) is Lent else result

    def _derived(self, owner: Any) -> "Lent":
        other = Lent(owner, self._branch)
        other._random = self._random
        return other

    def _without_draws(self, step: Callable[..., Any]) -> Callable[..., Any]:
        """JAX runs a loop's step once, so every turn would get the same numbers."""

        def draws() -> int:
            return sum(x.draws - x.for_method(self._branch).draws for x in self._random)

        def checked(*arguments: Any) -> Any:
            before, state = draws(), step(*arguments)
            if draws() != before:
                raise ValueError("draw from family.random before a loop, and not in its step")
            return state

        return checked

    def _copy(self, key: Any, x: Array) -> Array:
        copy: Array = self.owner.once((self, key), lambda: copy_of(self.owner.xp, x))
        return copy


def lend(family: Family, hooks: object) -> Family:
    """What to pass to a procedure or an estimator: copies, unless it is built in."""
    if isinstance(family, Lent) or settings.is_built_in(hooks):
        return family
    return cast(Family, Lent(family))
