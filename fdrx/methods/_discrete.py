"""BH for discrete tests, each of which can take only the p-values in its support."""

from dataclasses import dataclass
from typing import Any, Literal

from fdrx_backends import Array

from .._engine.family import Family, first_true
from .._inputs import settings
from .._statistics import side_checks
from .._util import literature
from ._base import Guarantee, Needs, Procedure

literature.add("""\
Döhler, Durand and Roquain (2018). New FDR bounds for discrete and heterogeneous tests. Electronic
    Journal of Statistics 12.""")

_BISECTIONS = 50


@dataclass(frozen=True)
class DiscreteBH(Procedure):
    """BH that spends nothing on the tests that could not have been so small.

    Let F(t) be the largest value in a test's support that is at most t. Stepping down, the kth
    critical value is the largest t at which the sum of F(t)/(1 − F(t)) is at most αk. Stepping up,
    the last critical value τ is the same, and the others use F(t)/(1 − F(τ)).

    The side data `support` is laid out as p is, with one more axis for each test's possible
    p-values, as `fdrx.fisher_test` gives it. Pad it with 1 or NaN. A test whose support is all NaN
    is taken as continuous. A p-value that is not in its support, to 1e-9 of itself, is an error.

    Parameters
    ----------
    step
        "up" or "down". Only stepping down has adjusted p-values.
    adaptive
        Whether the kth sum has only its m − k + 1 largest terms, which finds more. Its adjusted
        values take time in proportion to m².

    Examples
    --------
    >>> import fdrx
    >>> p, support = fdrx.binomial_test([7, 1, 1, 2], [7, 2, 1, 3])
    >>> fdrx.reject(p, 0.05, fdrx.methods.DiscreteBH(), side={"support": support}).rejected
    array([ True, False, False, False])
    """

    step: Literal["up", "down"] = "up"
    adaptive: bool = False

    needs_side = ("support",)
    guarantee = Guarantee(
        "FDR", "independent", "finite", "Döhler, Durand and Roquain 2018",
        "It reads the side data `support`. On continuous p-values it finds a little less than BH.",
    )  # fmt: skip

    def __post_init__(self) -> None:
        settings.choice("step", self.step, ("up", "down"))
        settings.store(self, adaptive=settings.flag("adaptive", self.adaptive))

    def __needs__(self) -> Needs:
        return super().__needs__()._replace(per_test=("support",))

    def rejects(self, family: Family, alpha: Array) -> Array:
        supports = family.cached(_Supports)
        k = (_step_up if self.step == "up" else _step_down)(supports, alpha, self.adaptive)
        return (k > 0) & (family.p <= supports.p_at(k))

    def adjusted(self, family: Family, alpha: Array | None) -> Array:
        if self.step == "up":
            raise TypeError(
                "stepping up, DiscreteBH has no adjusted p-values; use fdrx.reject, or "
                "DiscreteBH(step='down')"
            )
        xp, supports = family.xp, family.cached(_Supports)

        def with_one_more(i: Any, sums: Array) -> Array:
            k = family.m * 0 + i + 1
            terms = supports.odds(supports.chances(supports.p_at(k)))
            return xp.where(family.rank == k, _largest(family, terms, k)[0], sums)

        sums = supports.sum_of_odds(family.sorted)
        if self.adaptive:
            sums = family.loop(with_one_more, sums, family.p.shape[-1])
        levels = family.running_max(xp.minimum(sums / family.real(family.rank), 1.0))
        last_tie = family.search(family.sorted, xp.where(family.tested, family.p, 0.0))
        return family.take(levels, xp.maximum(xp.minimum(last_tie, family.m) - 1, 0))


class _Supports:
    """The functions F of a family's tests, and sums over the tests at every sorted p-value."""

    def __init__(self, family: Family) -> None:
        self.family, xp = family, family.xp
        ordered = side_checks.supports(family)
        self._is_continuous = family.tested & xp.isinf(ordered[..., 0])
        self._is_discrete = family.tested & ~self._is_continuous
        #: As (..., tests, values). Those of a test that is not discrete add nothing to any sum.
        self._values = xp.where(self._is_discrete[..., None], xp.minimum(ordered, 1.0), 0.0)
        self._all, self._order = family.sort(self._flat(self._values))
        self._reach = 1 + side_checks.tolerance(family)
        self._ends = family.search(self._all, family.sorted * self._reach)
        self._n_continuous = family.sum(family.real(self._is_continuous))
        self._running_odds = self._running(self.odds(self._values))

    def p_at(self, k: Array) -> Array:
        """The kth smallest p-value."""
        family = self.family
        k = family.xp.minimum(family.xp.maximum(k, 1), family.p.shape[-1])
        return family.take(family.sorted, k - 1)

    def chances(self, t: Array, with_ties: bool = True) -> Array:
        """Each test's F(t), for one t a family; 0 for a missing test."""
        xp, limit = self.family.xp, (t * self._reach if with_ties else t)[..., None]
        own = xp.max(xp.where(self._values <= limit, self._values, 0.0), axis=-1)
        return xp.where(self._is_continuous, t, own)

    def odds(self, chance: Array) -> Array:
        """F/(1 − F), but no more than is needed to exceed αm."""
        most = 2.0 * self.family.p.shape[-1]
        return chance / self.family.xp.maximum(1 - chance, 1 / most)

    def sum_of_odds(self, t: Array) -> Array:
        """At each t, the sum of the tests' odds."""
        family = self.family
        discrete = self._read(self._running_odds, family.search(self._all, t * self._reach))
        return discrete + self._n_continuous * self.odds(t)

    def weighted_sum(self, weights: Array) -> Array:
        """At each sorted p-value, the sum of the tests' F times their weights."""
        family = self.family
        discrete = self._read(self._running(self._values * weights[..., None]), self._ends)
        return discrete + family.sum(weights * family.real(self._is_continuous)) * family.sorted

    def excess(self, floor: Array) -> Array:
        """At each sorted p-value, the sum of the amounts by which the odds exceed `floor`."""
        family, xp = self.family, self.family.xp
        over = xp.maximum(self.odds(self._values) - floor[..., None], 0.0)
        continuous = self._n_continuous * xp.maximum(self.odds(family.sorted) - floor, 0.0)
        return self._read(self._running(over), self._ends) + continuous

    def _running(self, terms: Array) -> Array:
        """The sum of the tests' terms up to each of all the values. One term moves at each."""
        family, xp = self.family, self.family.xp
        steps = xp.concat([terms[..., :1], terms[..., 1:] - terms[..., :-1]], axis=-1)
        return family.running_sum(family.take(self._flat(steps), self._order))

    def _read(self, running: Array, counts: Array) -> Array:
        xp = self.family.xp
        return xp.where(counts > 0, self.family.take(running, xp.maximum(counts - 1, 0)), 0.0)

    def _flat(self, x: Array) -> Array:
        return self.family.xp.reshape(x, (*x.shape[:-2], x.shape[-2] * x.shape[-1]))


def _largest(family: Family, terms: Array, k: Array) -> tuple[Array, Array, Array]:
    """The sum of the m − k + 1 largest terms, the least of them, and which tests they are of."""
    xp, n = family.xp, family.xp.maximum(family.m + 1 - k, 1)
    ordered, order = family.sort(xp.where(family.tested, -terms, xp.nan))
    total = -xp.sum(xp.where(family.rank <= n, ordered, 0.0), axis=-1, keepdims=True)
    least = -family.take(ordered, xp.minimum(n, family.p.shape[-1]) - 1)
    return total, least, family.sort(family.real(order))[1] < n


def _passes(family: Family, sums: Array, alpha: Array, k: Array) -> Array:
    """The sums are of values that tie within a tolerance, so they need that much room."""
    return (k <= family.m) & (sums <= alpha * family.real(k) * (1 + side_checks.tolerance(family)))


def _last(family: Family, passing: Array) -> Array:
    return family.xp.max(family.xp.where(passing, family.rank, 0), axis=-1, keepdims=True)


def _step_up(supports: _Supports, alpha: Array, adaptive: bool) -> Array:
    family, xp = supports.family, supports.family.xp

    def bisect(_: Any, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        fits = _passes(family, supports.sum_of_odds(middle), alpha, family.m)
        return xp.where(fits, middle, ends[0]), xp.where(fits, ends[1], middle)

    tau = family.loop(bisect, (family.size * 0, family.size * 0 + 1), _BISECTIONS)[0]
    weights = 1 / (1 - supports.chances(tau, with_ties=False))
    allowed = family.at_most(family.sorted, tau) & (family.rank <= family.m)
    k = _last(family, allowed & _passes(family, supports.weighted_sum(weights), alpha, family.rank))
    if not adaptive:
        return k

    def lowered(k: Array) -> Array:
        """The largest terms at rank k are few enough for any lower rank, so they bound its sum."""
        total, _, chosen = _largest(family, weights * supports.chances(supports.p_at(k)), k)
        bounds = supports.weighted_sum(xp.where(chosen, weights, 0.0))
        others = (family.rank < k) & _passes(family, bounds, alpha, family.rank)
        return xp.where(_passes(family, total, alpha, k), k, _last(family, others))

    return family.repeat(lowered, _last(family, allowed), family.p.shape[-1])


def _step_down(supports: _Supports, alpha: Array, adaptive: bool) -> Array:
    family, xp = supports.family, supports.family.xp

    def before_failure(sums: Array, known: Array) -> Array:
        failing = (family.rank > known) & ~_passes(family, sums, alpha, family.rank)
        found, position = first_true(family, failing)
        return xp.where(found, position, family.m)

    k = before_failure(supports.sum_of_odds(family.sorted), family.m * 0)
    if not adaptive:
        return k

    def raised(k: Array) -> Array:
        """Any n terms sum to at most n floors and all the excess. At rank k + 1 that is exact."""
        floor = _largest(family, supports.odds(supports.chances(supports.p_at(k + 1))), k + 1)[1]
        floor = xp.maximum(floor, 0.0)
        return before_failure(family.real(family.remaining) * floor + supports.excess(floor), k)

    return family.repeat(raised, k, family.p.shape[-1])
