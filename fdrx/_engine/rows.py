"""The machinery behind `Family`: primitives, a cache, logarithms and faults."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from fdrx_backends import Array, HostArray, Namespace, Primitives, trees

from .._inputs import settings, stream
from .._inputs.floats import unmasked
from .._inputs.types import Seed
from . import exact
from .family import Family, first_true
from .faults import Status
from .lending import Lent
from .random import Stream
from .side import NO_SIDE, Side

T = TypeVar("T")
_Limit = TypeVar("_Limit", bound=Array | float)
_WORTH_A_GUESS = 1000
_HOST_TYPES = (np.ndarray, float, int, tuple, list, np.generic)
_PLAIN_TYPES = frozenset(_HOST_TYPES)


class Context(NamedTuple):
    """What a method may have besides its data."""

    random: Stream | None = None
    #: In a study, the model as the user gave it.
    model: Any = None
    #: Whether a function of one family that raises has merely failed there.
    counts_errors: bool = False


class Rows(Family):
    """A chunk of families. Only fdrx's own machinery uses what `Family` does not list."""

    side: Side
    #: For errors: the label of the method that is running, if it has one.
    label: str | None = None
    context = Context()

    def __init__(
        self,
        ops: Primitives,
        values: Array,
        present: Array,
        *,
        log: bool = False,
        n_tests: Array | None = None,
        known_pi0: Array | None = None,
        has_p: bool = True,
        side: Side = NO_SIDE,
        place: Callable[[int | None], str] = lambda _: "",
        examined: bool = False,
    ) -> None:
        self.xp = ops.xp
        if has_p and not log:
            self.p = values
        self.m = present if n_tests is None else n_tests
        self.side = side
        self.ops = ops
        #: As given: logarithms, if `log`. Without `has_p` they only say which tests are missing.
        self.values = values
        self.log, self.has_p = log, has_p
        #: Fewer than m if tests were left out.
        self.present = present
        #: The number of sorted values.
        self.width = values.shape[-1]
        self.known_pi0 = known_pi0
        self.slack = exact.slack(self.xp, values.dtype)
        #: For errors: words for a row's place among the user's data, or for that of all the rows.
        self.place = place
        #: Faults that traced code cannot raise, each with the rows that have it.
        self.faults: list[tuple[Status, Array]] = []
        #: The same for warnings.
        self.doubts: list[tuple[Status, Array]] = []
        #: Whether a warning can reach the user, so that it is worth looking for doubts.
        self.examined = examined
        #: What has been worked out, for `once`.
        self.memo: dict[Hashable, Any] = {}

    @cached_property
    def p(self) -> Array:  # type: ignore[override]
        """Worked out from logarithms only if something needs it."""
        return self.xp.exp(self._p_values())

    @property
    def size(self) -> Array:
        if (size := self.memo.get("size")) is None:
            size = self.memo["size"] = self.ops.elementwise(_size, self.m, self.real(1.0))
        return size

    @property
    def rank(self) -> Array:
        return self.once("rank", lambda: self.ops.arange(1, self.width + 1, self.values))

    @property
    def sorted(self) -> Array:
        def compute() -> Array:
            ordered = self.xp.exp(self.ordered()) if self.log else self.ordered()
            has_gaps = self.ops.may_hold(ordered[..., -1:] > 1)
            return self.xp.minimum(ordered, 1.0) if has_gaps else ordered

        return self.once("sorted", compute)

    @property
    def remaining(self) -> Array:
        return self.xp.maximum(self.ops.shared(self.m) + 1 - self.rank, 1)

    @property
    def tested(self) -> Array:
        return self.values == self.values

    @property
    def random(self) -> Stream:
        """A new stream each time. `Lent` keeps one for a call of a user's hook."""
        if self.context.random is None:
            raise ValueError(
                f"the method {self.label or 'that you gave'} draws random numbers: pass seed to "
                "fdrx.reject or fdrx.adjust"
            )
        return self.context.random.for_method()

    def count(self, t: Array | float | Sequence[float]) -> Array:
        return self.count_exactly(self.widen(self.real([t] if isinstance(t, float) else t)))

    def sum(self, terms: Array) -> Array:
        kept = self.xp.where(self.tested, self.real(terms), 0.0)
        return self.xp.sum(kept, axis=-1, keepdims=True)

    def step_up(self, alpha: Array, m0: Array) -> Array:
        return self.ops.last_crossing(self.p, *self.slope_and_cap(alpha, self.real(m0)))[0]

    def order_statistic(self, k: Array | int) -> Array:
        xp, rows = self.xp, self.whole
        k = xp.maximum(xp.minimum(self.m, k), 1)
        is_left_out, position = k > rows.width, xp.minimum(k, rows.width) - 1

        def by_sorting() -> Array:
            return rows.take(rows.sorted, position)

        def selected() -> tuple[Array, Array]:
            return xp.minimum(self.ops.select(rows.p, position), 1.0), k > 0

        is_cheap = rows.width < _WORTH_A_GUESS or "ordered" in rows.memo
        value = by_sorting() if is_cheap else self.ops.shortcut(selected, by_sorting)
        return xp.where(is_left_out, 1.0, value)

    def first_where(
        self, condition: Callable[[Family], Array], guess: Array | float
    ) -> tuple[Array, Array]:
        def search(part: Rows) -> tuple[tuple[Array, Array], Array]:
            found, position = first_true(part, condition(part) & (part.rank <= part.present))
            value = self.xp.where(found, part.take(part.sorted, position), self.xp.nan)
            return (self.xp.where(found, position + 1, 0), value), found

        return self.whole.from_head(search, guess)

    def bootstrap(self, function: Callable[[Family], Array], n: int, seed: Seed) -> Array:
        ops, whole, n = self.ops, self.whole, settings.integer("n", n, 1)
        ordered = whole.sorted
        key = ops.asarray(stream.key_of(seed), self.p)

        def add(i: Any, total: Array) -> Array:
            drawn = ops.resample(key, ops.arange(0, 1, key) + i, ordered, whole.present, 1)
            resample = Rows(ops, drawn[0, ...], whole.present, n_tests=self.m)
            return total + self.real(function(resample))

        return self.loop(add, self.xp.zeros_like(self.real(function(whole))), n) / n

    def weighted(self, weights: Array, *, normalize: bool = True) -> "Rows":
        xp, p, w = self.xp, self._p_values(), self.real(weights)
        if not normalize:
            broken = xp.any((p == p) & ~((w >= 0) & (w < math.inf)), axis=-1, keepdims=True)
            self.faults.append((Status.BAD_WEIGHT, broken))
            return self._divided(w)
        if self.log:
            w, broken, weightless = self.ops.unit_weights(p, w, self.present)
            weighted = self._divided(w)
        else:
            values, broken, weightless = self.ops.weigh(p, w, self.present)
            weighted = self.with_values(values)
        self.faults.append((Status.BAD_WEIGHT, broken))
        self.faults.append((Status.NO_WEIGHT, weightless & (self.present > 0)))
        return weighted

    def _divided(self, w: Array) -> "Rows":
        xp, p, one = self.xp, self.values, 0.0 if self.log else 1.0
        divisor = xp.where(w > 0, w, 1.0)
        values = xp.minimum(p - xp.log(divisor) if self.log else p / divisor, one)
        return self.with_values(xp.where((w > 0) | (p != p), values, one), self.log)

    def with_p(self, p: Array) -> "Rows":
        xp, p, tested = self.xp, self.real(p), self.tested
        valid = (p >= 0) & (p <= 1)
        self.faults.append((Status.BAD_NEW_P, xp.any(tested & ~valid, axis=-1, keepdims=True)))
        p = xp.where(tested, xp.where(valid, p, 1.0), xp.nan)
        return self.whole.with_values(xp.log(p) if self.log else p, self.log)

    def cached(self, function: Callable[..., T], *settings: Hashable) -> T:
        return self.once((function, trees.key_of(settings)), lambda: function(self, *settings))

    def real(self, x: Array | HostArray | float | Sequence[float]) -> Array:
        if type(x) in _PLAIN_TYPES:
            return self.ops.asarray(x, self.values, self.values.dtype)
        if isinstance(x, _HOST_TYPES):
            return self.ops.asarray(unmasked(x), self.values, self.values.dtype)
        return self.xp.astype(x, self.values.dtype, copy=False)

    def at_most(self, x: Array | float, limit: Array | float) -> Array:
        return cast(Array, x <= self.widen(limit))

    def take(self, values: Array, position: Array) -> Array:
        if values.ndim == 1 and position.shape[:-1] == self.values.shape[:-1]:
            flat = self.ops.take(values, self.xp.reshape(position, (-1,)))
            return self.xp.reshape(flat, position.shape)
        return self.ops.take(self._for_each_row(values), position)

    def running_min(self, x: Array) -> Array:
        return self.ops.running_min(x)

    def running_max(self, x: Array) -> Array:
        return self.ops.running_max(x)

    def running_sum(self, x: Array) -> Array:
        wide = self.xp.astype(x, self.ops.widest_float(x), copy=False)
        return self.real(self.xp.cumulative_sum(wide, axis=-1))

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
        xp, clock = self.xp, self._for_each_row(clock)
        gain = xp.broadcast_to(self.real(gain), clock.shape)
        terms = xp.concat([self.real(y) + 0 * self.size for y in (start, first, cap)], axis=-1)
        return self.ops.running_limits(self.real(x), clock, gain, self.real(decay), terms)

    def sort(self, x: Array) -> tuple[Array, Array]:
        return self.ops.sort_with_order(self.real(x))

    def search(self, ordered: Array, x: Array) -> Array:
        ordered, x = self.real(ordered), self._for_each_row(self.real(x))
        # The families share `ordered`, so one search serves them all.
        if ordered.ndim == 1 and x.ndim > 1:
            return self.xp.reshape(self.ops.search(ordered, self.xp.reshape(x, (-1,))), x.shape)
        return self.ops.search(ordered, x)

    def _for_each_row(self, x: Array) -> Array:
        shape = (*self.values.shape[:-1], x.shape[-1])
        return x if x.shape == shape else self.xp.broadcast_to(x, shape)

    def special(self, name: str, *arguments: Array) -> Array:
        return self.ops.special(name, *map(self.real, arguments))

    def compute_where(
        self, wanted: Array, function: Callable[..., Array], *arguments: Array, otherwise: float
    ) -> Array:
        return self.ops.apply_where(wanted, function, arguments, self.real(otherwise))

    def repeat(self, step: Callable[[Array], Array], state: Array, limit: int) -> Array:
        return self.ops.fixed_point(self._forgetting(step), state, limit)

    def loop(self, step: Callable[[Any, T], T], state: T, n: int) -> T:
        return self.ops.fold(self._forgetting(step), state, n)

    def _forgetting(self, step: Callable[..., T]) -> Callable[..., T]:
        """`step`, leaving nothing cached: a value from inside a traced loop is void outside it."""

        def forgetful(*arguments: Any) -> T:
            known = dict(self.memo)
            state, self.memo = step(*arguments), known
            return state

        return forgetful

    # Beyond `Family`

    def _p_values(self) -> Array:
        if not self.has_p:
            raise ValueError(f"the method {self.label} needs p-values, but the model gives None")
        return self.values

    def widen(self, limit: _Limit) -> _Limit:
        """`limit`, raised just enough that a value equal to it in exact arithmetic is under it."""
        return limit * (1 + self.slack)  # type: ignore[return-value]

    def count_exactly(self, limits: Array) -> Array:
        """`count`, with no room for rounding."""
        shape = (*self.p.shape[:-1], limits.shape[-1] if limits.ndim else 1)
        return self.ops.count(
            self.p, limits if limits.shape == shape else self.xp.broadcast_to(limits, shape)
        )

    def slope_and_cap(self, alpha: Array, m0: Array, cap: float = 1.0) -> tuple[Array, Array]:
        """The critical values min(αk/m0, cap), as the primitives take them."""
        wider = 1 + self.slack
        return alpha * wider / m0, self.real(cap * wider)

    def ordered(self) -> Array:
        """The given values in ascending order, with +inf for the missing ones."""
        return self.once("ordered", lambda: self.ops.sort(self._p_values()))

    def quartile(self, ordered: Array, q: int) -> Array:
        """The qth of each family's ascending values, interpolated as by NumPy and R."""
        last = self.xp.maximum(self.present - 1, 0)
        below = last // 4 * q + last % 4 * q // 4
        low, high = (self.ops.take(ordered, i) for i in (below, self.xp.minimum(below + 1, last)))
        return low + (high - low) * self.real(last % 4 * q % 4) / 4

    def order(self) -> Array:
        """Where each sorted value came from."""

        def compute() -> Array:
            self.memo["ordered"], order = self.ops.sort_with_order(self._p_values())
            return order

        return self.once("order", compute)

    def unsorted(self, values: Array) -> Array:
        """A value for each sorted p-value, back in that one's place; NaN for a missing test."""
        return self.xp.where(self.tested, self.ops.unsort(values, self.order()), self.xp.nan)

    def with_values(self, values: Array, log: bool = False) -> "Rows":
        """The same tests with other p-values."""
        other = Rows(
            self.ops, values, self.present,
            log=log, n_tests=self.m, known_pi0=self.known_pi0, side=self.side, place=self.place,
            examined=self.examined,
        )  # fmt: skip
        other.faults, other.doubts, other.label = self.faults, self.doubts, self.label
        other.context = self.context
        return other

    def head(self, ceiling: Array) -> "Rows":
        """These families, with the p-values above `ceiling` left out of the sorted ones."""
        return self._with_sorted(self._under(ceiling))

    def on_head(self, function: Callable[["Rows"], T], ceiling: Array) -> T:
        """`function` of the `head`. It may be traced in a branch, so it must report no faults."""
        of_part = self._forgetting(lambda ordered: function(self._with_sorted(ordered)))
        return self.ops.on_head(of_part, self._under(ceiling))

    def _under(self, ceiling: Array) -> Array:
        # The ceiling needs room for the slack in both the p-value and the level.
        return self.ops.smallest(self.p, ceiling * (1 + 4 * self.slack))

    def _with_sorted(self, ordered: Array) -> "Rows":
        head = self.with_values(self.p)
        head.present, head.width = self.ops.total(ordered < math.inf), ordered.shape[-1]
        head.once("ordered", lambda: ordered)
        head.once("whole", lambda: self)
        return head

    def from_head(self, function: Callable[["Rows"], tuple[T, Array]], guess: Array | float) -> T:
        """The result of a function that moves up the sorted p-values, and says if it has stopped.

        It is first tried on the `head` up to `guess`, which is often enough.
        """
        known = self.width < _WORTH_A_GUESS or "ordered" in self.memo

        def whole() -> T:
            return function(self)[0]

        def head() -> tuple[T, Array]:
            return function(self.head(self.real(guess)))

        return whole() if known else self.ops.shortcut(head, whole)

    @property
    def whole(self) -> "Rows":
        """The families that these are the `head` of, or else these."""
        whole: Rows = self.memo.get("whole", self)
        return whole

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute a summary the first time that any method or level asks for it."""
        result: T | None = self.memo.get(key)
        if result is None:
            result = self.memo[key] = compute()
        return result


def _size(xp: Namespace, m: Array, one: Array) -> Array:
    return xp.maximum(xp.astype(m, one.dtype), one)


def rows_of(family: Family) -> Rows:
    """What is behind a `Family`. Only the engine may ask, which `lint-imports` checks."""
    return family.owner if type(family) is Lent else family  # type: ignore
