"""The toolkit that every procedure and estimator is written with, built in or not."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeVar

from fdrx_backends import Array, HostArray, Namespace

from .._inputs.types import Seed
from .random import Random

T = TypeVar("T")


# Members that came after the first release are not abstract, so that older subclasses still work.
class Family(ABC):
    """Many families of p-values at once. fdrx builds this object, and passes it to your hooks.

    The tests lie along the last axis. A value that belongs to a whole family has shape
    ``(..., 1)``, so that it broadcasts against them. Sorts are made once, when first asked for.
    Its arrays are your own copies, so changing one in place affects nothing else.

    Attributes
    ----------
    xp
        The Array API namespace to compute with.
    p
        The p-values, shape ``(..., n)``, with NaN for a missing one.
    m
        The number of tests in each family, as integers of shape ``(..., 1)``.
    side
        The side data by name: shaped like `p`, or as `fdrx.per_test`, `fdrx.per_family` and
        `fdrx.shared` say.

    Examples
    --------
    >>> import fdrx
    >>> class Half(fdrx.methods.Procedure):
    ...     def rejects(self, family, alpha):
    ...         return family.at_most(family.p, alpha / 2 / family.size)
    >>> fdrx.reject([0.01, 0.02], method=Half()).rejected
    array([ True, False])
    """

    xp: Namespace
    p: Array
    m: Array
    side: Mapping[str, Array]

    @property
    @abstractmethod
    def size(self) -> Array:
        """m as a float, and at least 1, so that it is safe to divide by."""

    @property
    @abstractmethod
    def rank(self) -> Array:
        """The integers 1, …, n."""

    @property
    @abstractmethod
    def sorted(self) -> Array:
        """Each family in ascending order. Missing values come last, as ones."""

    @property
    def remaining(self) -> Array:
        """m − k + 1, the number of hypotheses left at each rank k; 1 beyond the last."""
        return self.xp.maximum(self.m + 1 - self.rank, 1)

    @property
    def tested(self) -> Array:
        """Which tests are not missing. It serves in a study that has no p-values too."""
        return self.p == self.p

    @property
    def random(self) -> Random:
        """Random numbers, with a row for each family. They start afresh in each call of a hook.

        So all of a method's hooks and levels can have the same ones. Draw them outside `loop` and
        `repeat`. Outside a study they need the argument `seed`.
        """
        raise NotImplementedError

    # Questions about the p-values

    @abstractmethod
    def count(self, t: Array | float | Sequence[float]) -> Array:
        """R(t), the number of p-values at or below each `t`: integers, shape ``(..., len(t))``.

        `t` is a number, a sequence of numbers, or an array with a row for each family.
        """

    @abstractmethod
    def sum(self, terms: Array) -> Array:
        """The sum of `terms`, which is shaped like `p`, over the tests that are present."""

    @abstractmethod
    def step_up(self, alpha: Array, m0: Array) -> Array:
        """How many p-values a step up with the critical values αk/m0 rejects."""

    def order_statistic(self, k: Array | int) -> Array:
        """Each family's kth smallest p-value, which may need no sort. `k` is held to 1, …, m.

        It is a number, or one for each family. Tests that are left out count as p-values of 1.
        """
        raise NotImplementedError

    def first_where(
        self, condition: Callable[["Family"], Array], guess: Array | float
    ) -> tuple[Array, Array]:
        """The rank and the value of the first sorted p-value at which `condition(family)` holds.

        They are 0 and NaN if there is none. To save a sort, it may first be tried on a family whose
        `sorted` and `rank` stop at the p-value `guess`, so it must not look at larger p-values.
        """
        raise NotImplementedError

    def bootstrap(self, function: Callable[["Family"], Array], n: int, seed: Seed) -> Array:
        """The mean of `function(family)` over `n` resamples, which have no side data."""
        raise NotImplementedError

    # The same tests with other p-values

    @abstractmethod
    def weighted(self, weights: Array, *, normalize: bool = True) -> "Family":
        """These families with min(p/w, 1) in place of p, or 1 where w is 0.

        The weights are first scaled to mean 1, unless `normalize` is False.
        """

    def with_p(self, p: Array) -> "Family":
        """These families with other p-values, each in [0, 1]. A missing test stays missing."""
        raise NotImplementedError

    # Sharing work

    def cached(self, function: Callable[..., T], *settings: Hashable) -> T:
        """`function(family, *settings)`, worked out once for all the hooks and levels of a call.

        Pass a method or a module's function, since a new lambda is never the same as the last.
        Do not change the result in place.
        """
        return function(self, *settings)

    # What the Array API lacks

    @abstractmethod
    def real(self, x: Array | HostArray | float | Sequence[float]) -> Array:
        """Counts, ranks or constants in the float type of the p-values, and on their device."""

    @abstractmethod
    def at_most(self, x: Array | float, limit: Array | float) -> Array:
        """x ≤ limit, or over it only by rounding. `limit` is not negative."""

    @abstractmethod
    def take(self, values: Array, position: Array) -> Array:
        """Each family's entries of `values` at its positions, which count from 0."""

    @abstractmethod
    def running_min(self, x: Array) -> Array:
        """The minimum of each value and all those after it. `x` has no NaN."""

    def running_max(self, x: Array) -> Array:
        """The maximum of each value and all those before it. `x` has no NaN."""
        return -self.xp.flip(self.running_min(self.xp.flip(-x, axis=-1)), axis=-1)

    def running_sum(self, x: Array) -> Array:
        """The sum of each value and all those before it, taken in float64 where there is one."""
        return self.xp.cumulative_sum(x, axis=-1)

    def running_limits(
        self,
        x: Array,
        clock: Array,
        gain: Array,
        decay: Array,
        start: Array | float,
        first: Array | float,
        cap: Array | float = 1.0,
    ) -> Array:
        """For online rules: a limit for each of the n values `x` in turn, and for one more.

        `clock` has n + 1 integers, which start at 0 and rise by 0 or 1. `gain` broadcasts with it,
        and `decay` is a vector of that length. The limit of column t is the lesser of `cap` and

            gain[t]·(start·decay[clock[t]] + Σ weight·decay[clock[t] − clock[s + 1]]),

        over the s < t whose value is at most its limit. The weight is `first`, and from then on 1.
        """
        raise NotImplementedError

    def sort(self, x: Array) -> tuple[Array, Array]:
        """Each family's values ascending, with +inf for NaN; and the position that each had."""
        raise NotImplementedError

    def search(self, ordered: Array, x: Array) -> Array:
        """How many of a family's ascending values are at or below each of its values `x`."""
        raise NotImplementedError

    @abstractmethod
    def special(self, name: str, *arguments: Array) -> Array:
        """The function `name` of scipy.special: "ndtr", "ndtri", "betainc" or "betaincinv"."""

    @abstractmethod
    def compute_where(
        self, wanted: Array, function: Callable[..., Array], *arguments: Array, otherwise: float
    ) -> Array:
        """A costly elementwise `function(*arguments)`, only where it is `wanted`."""

    @abstractmethod
    def repeat(self, step: Callable[[Array], Array], state: Array, limit: int) -> Array:
        """Replace the integers `state` by `step(state)` until none changes, or `limit` times."""

    def loop(self, step: Callable[[Any, T], T], state: T, n: int) -> T:
        """Replace `state` by `step(i, state)` for each i below `n`. JAX compiles the step once.

        The state is an array or a tuple of arrays, and keeps its shapes and types.
        """
        for i in range(n):
            state = step(i, state)
        return state


def first_true(family: Family, mask: Array) -> tuple[Array, Array]:
    """Whether each row has a true value, and the position of the first."""
    xp = family.xp
    position = xp.argmax(xp.astype(mask, xp.int8), axis=-1, keepdims=True)
    return family.take(mask, position), position


def ends_run(family: Family, ordered: Array) -> Array:
    """Which of the ascending values are the last of a run of equal ones."""
    xp = family.xp
    return ordered < xp.concat([ordered[..., 1:], xp.full_like(ordered[..., :1], xp.inf)], axis=-1)
