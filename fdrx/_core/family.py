"""The toolkit that every procedure and estimator is written with, built in or not."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from fdrx_backends import Array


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
        The side data by name, each shaped like `p`.

    Examples
    --------
    >>> import fdrx
    >>> class Half(fdrx.methods.Procedure):
    ...     def rejects(self, family, alpha):
    ...         return family.at_most(family.p, alpha / 2 / family.size)
    >>> fdrx.reject([0.01, 0.02], method=Half()).rejected
    array([ True, False])
    """

    xp: Any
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

    @abstractmethod
    def weighted(self, weights: Array) -> "Family":
        """These families with min(p/w, 1) in place of p, where the weights are scaled to mean 1."""

    # What the Array API lacks

    @abstractmethod
    def real(self, x: Array | float | Sequence[float]) -> Array:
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


def first_true(family: Family, mask: Array) -> tuple[Array, Array]:
    """Whether each row has a true value, and the position of the first."""
    xp = family.xp
    position = xp.argmax(xp.astype(mask, xp.int8), axis=-1, keepdims=True)
    return family.take(mask, position), position


def ends_run(family: Family, ordered: Array) -> Array:
    """Which of the ascending values are the last of a run of equal ones."""
    xp = family.xp
    return ordered < xp.concat([ordered[..., 1:], xp.full_like(ordered[..., :1], xp.inf)], axis=-1)
