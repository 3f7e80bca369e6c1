"""A batch of families of p-values, as procedures and estimators see it."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

from fdrx_backends import Array, Backend

from . import exact

T = TypeVar("T")


class Family:
    """Many families of p-values at once, with the summaries that methods share.

    The tests lie along the last axis. A value that belongs to a whole family has shape
    ``(..., 1)``, so that it broadcasts against them. fdrx builds this object and passes it to
    `fdrx.methods.StepUp.levels` and `fdrx.pi0.Estimator.estimate`.

    Attributes
    ----------
    xp
        The Array API namespace to compute with.
    p
        The p-values, shape ``(..., n)``, with NaN for a missing one.
    m
        The number of tests in each family, as integers of shape ``(..., 1)``.
    """

    def __init__(
        self,
        backend: Backend,
        values: Array,
        present: Array,
        *,
        log: bool = False,
        n_tests: Array = None,
        known_pi0: Array = None,
    ) -> None:
        self.xp = backend.xp
        self.p = self.xp.exp(values) if log else values
        self.m = present if n_tests is None else n_tests
        self._backend = backend
        self._values = values  # As given: logarithms, if `log`.
        self._present = present  # Fewer than m if tests were left out.
        self._width = values.shape[-1]  # Of the sorted values.
        self._whole: Family | None = None  # If this is the head of one.
        self._log = log
        self._known_pi0 = known_pi0
        self._slack = exact.slack(self.xp, values.dtype)
        self._fell_back: Array = None
        self._extrapolated_pi0: Array = None  # An estimate that trusts the shape of the p-values.
        self._memory: dict[Hashable, Any] = {}

    @property
    def rank(self) -> Array:
        """The integers 1, …, n."""
        return self._once("rank", lambda: self._backend.arange(1, self._width + 1, self.p))

    @property
    def sorted(self) -> Array:
        """Each family in ascending order. Missing values come last, as ones."""

        def compute() -> Array:
            ordered = self._ordered()
            return self.xp.minimum(self.xp.exp(ordered) if self._log else ordered, 1.0)

        return self._once("sorted", compute)

    def real(self, x: Any) -> Array:
        """Counts, ranks or constants in the float type of the p-values, and on their device."""
        if isinstance(x, (int, float, tuple, list)):
            return self._backend.asarray(x, self.p, self.p.dtype)
        return self.xp.astype(x, self.p.dtype) if x.dtype != self.p.dtype else x

    def count(self, t: Array | float | Sequence[float]) -> Array:
        """R(t), the number of p-values at or below each `t`: integers, shape ``(..., len(t))``.

        `t` is a number, a sequence of numbers, or an array with a row for each family.
        """
        return self._count(self._widen(self.real([t] if isinstance(t, float) else t)))

    def _count(self, limits: Array) -> Array:
        shape = (*self.p.shape[:-1], limits.shape[-1] if limits.ndim else 1)
        return self._backend.count(
            self.p, limits if limits.shape == shape else self.xp.broadcast_to(limits, shape)
        )

    def _count_below(self, t: tuple[float, ...]) -> Array:
        """The number of p-values strictly below each `t`."""
        return self._count(self.real(exact.just_below(t, self._slack)))

    def _widen(self, limit: Any) -> Any:
        """`limit`, raised just enough that a value equal to it in exact arithmetic is under it."""
        return limit * (1 + self._slack)

    def _line(self, alpha: Array, m0: Array, cap: float = 1.0) -> tuple[Array, Array]:
        """The slope and the cap of L(α, m0, cap), whose critical values are min(αk/m0, cap)."""
        return self._widen(alpha) / m0, self.real(self._widen(cap))

    def _step_up(self, alpha: Array, m0: Array) -> Array:
        """How many p-values L(α, m0) rejects."""
        return self._backend.last_crossing(self.p, *self._line(alpha, m0))[0]

    def _size(self) -> Array:
        """m as a float that is safe to divide by."""
        return self._once("size", lambda: self.real(self.xp.maximum(self.m, 1)))

    def _sum(self, terms: Array) -> Array:
        """The sum of one term for each test that is present."""
        return self.xp.sum(self.xp.where(self.p == self.p, terms, 0.0), axis=-1, keepdims=True)

    def _kth(self, k: Array) -> Array:
        """p(k), with k held to the ranks that exist."""
        k = self.xp.maximum(self.xp.minimum(k, self._present), 1)
        return self._backend.take(self.sorted, k - 1)

    def _ordered(self) -> Array:
        """The given values in ascending order, with +inf for the missing ones."""
        return self._once("ordered", lambda: self._backend.sort(self._values))

    def _order(self) -> Array:
        """Where each sorted value came from."""

        def compute() -> Array:
            self._memory["ordered"], order = self._backend.sort_with_order(self._values)
            return order

        return self._once("order", compute)

    def _head(self, ceiling: Array) -> "Family":
        """These families, with the p-values above `ceiling` left out of the sorted ones."""
        ordered = self._backend.smallest(self.p, ceiling)
        head = Family(
            self._backend, self.p, self._backend.total(ordered < math.inf), n_tests=self.m
        )
        head._memory["ordered"], head._width, head._whole = ordered, ordered.shape[-1], self
        return head

    def _ends_run(self) -> Array:
        """Which sorted values are the last of a run of equal ones."""
        xp, ordered = self.xp, self._ordered()
        return ordered < xp.concat(
            [ordered[..., 1:], xp.full_like(ordered[..., :1], math.inf)], axis=-1
        )

    def _once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute a summary the first time that any method or level asks for it."""
        result: T | None = self._memory.get(key)
        if result is None:
            result = self._memory[key] = compute()
        return result
