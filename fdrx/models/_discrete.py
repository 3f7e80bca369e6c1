"""Exact tests on counts. Their p-values take few values, and are conservative under the null."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fdrx_backends import Array, HostArray
from fdrx_backends.trees import derived, static

from .._engine.random import Random, stream_of
from .._engine.side import Form
from .._inputs import settings
from .._statistics.exact_tests import TIE
from ._mixtures import Mixture
from ._sample import Offer

_LARGEST_TABLE, _LARGEST_SUPPORT = 1000, 1024


class _Table(NamedTuple):
    """Each outcome's p-value, and its chance for a null and for an effect."""

    p: HostArray
    null: HostArray
    effect: HostArray


class _Supports(NamedTuple):
    """The outcomes in the order of their p-values, and the support that each comes with."""

    #: The distribution functions of the outcomes.
    null: HostArray
    effect: HostArray
    #: Where the outcomes of each p-value start, and after that their number.
    starts: HostArray
    #: Each outcome's row of `values`.
    rows: HostArray
    values: HostArray


class Discrete(Mixture):
    sides: int

    @abstractmethod
    def _outcomes(self) -> _Table: ...

    @abstractmethod
    def _margins(self) -> HostArray:
        """For each outcome, a number that those with the same support share."""

    @derived
    def _supports(self) -> _Supports:
        table, margins = self._outcomes(), self._margins().ravel()
        p = np.where(table.p > 1 - 1e-12, 1, table.p).ravel()
        by_margin = np.split(p[np.argsort(margins, kind="stable")], np.cumsum(np.bincount(margins)))
        each = [np.unique(x) for x in by_margin[:-1]]
        width = max((len(x) for x in each if len(x) <= _LARGEST_SUPPORT), default=1)
        values = [
            np.r_[x, [1] * width][:width] if len(x) <= width else [np.nan] * width for x in each
        ]
        order = np.argsort(p, kind="stable")
        starts = np.r_[np.unique(p[order], return_index=True)[1], len(p)]
        null, effect = (np.cumsum(x.ravel()[order]) for x in table[1:])
        return _Supports(null, effect, starts, margins[order], np.array(values))

    @derived
    def _steps(self) -> _Table:
        """The p-values in order, with the distribution function of each kind of test."""
        table = self._outcomes()
        p, index = np.unique(np.where(table.p > 1 - 1e-12, 1, table.p), return_inverse=True)
        null, effect = (np.cumsum(np.bincount(index.ravel(), x.ravel())) for x in table[1:])
        null[-1] = effect[-1] = 1
        return _Table(p, np.minimum(null, 1), np.minimum(effect, 1))

    def sample(self, random: Random) -> tuple[Array, Array]:
        xp = random.xp
        p, null, effect = map(random.real, self._steps)
        ops = stream_of(random).ops
        u = random.uniform(self.m)
        is_effect = self._place(random)

        def draw(chances: Array, u: Array) -> Array:
            return xp.reshape(ops.take(p, ops.search(chances, xp.reshape(u, (-1,)))), u.shape)

        drawn = ops.apply_where(is_effect & (u > 0), partial(draw, effect), (u,), draw(null, u))
        return self._sample(drawn, is_effect, support=self._support_of(random, drawn, u, is_effect))

    def _support_of(self, random: Random, p: Array, u: Array, is_effect: Array) -> Offer:
        """The same uniform that chose a p-value chooses among the outcomes that have it."""
        xp, ops, table = random.xp, stream_of(random).ops, self._supports

        def make() -> Array:
            values = random.real(table.values)
            if values.shape[0] == 1:
                return values[0, :]
            flat, starts = xp.reshape(u, (-1,)), ops.asarray(table.starts, u)
            null, effect = (ops.search(random.real(x), flat) for x in table[:2])
            outcome = xp.where(xp.reshape(is_effect & (u > 0), (-1,)), effect, null)
            # Rounding must not move it to another p-value.
            step = ops.search(random.real(self._steps.p), xp.reshape(p, (-1,)))
            first, stop = xp.take(starts, step - 1), xp.take(starts, step)
            rows = xp.take(
                ops.asarray(table.rows, u), xp.minimum(xp.maximum(outcome, first), stop - 1)
            )
            return xp.reshape(xp.take(values, rows, axis=0), (*u.shape, values.shape[1]))

        return Offer(make, Form("test", (table.values.shape[1],)))

    def _check(self, n: int, most: int, null: float, effect: float) -> None:
        settings.store(
            self,
            n=settings.integer("n", n, 1, most),
            null=settings.number("null", null, 0, 1),
            effect=settings.number("effect", effect, 0, 1, "[]"),
            sides=int(settings.choice("sides", self.sides, (1, 2))),
        )

    def _p_values(self, chances: HostArray) -> HostArray:
        """The upper tail at each count; or for two sides, the chance of all no likelier counts."""
        if self.sides == 1:
            return np.cumsum(chances[::-1])[::-1]
        ordered = np.sort(chances)
        return np.cumsum(ordered)[np.searchsorted(ordered, chances * (1 + TIE), "right") - 1]


@dataclass(frozen=True)
class Binomial(Discrete):
    """Independent exact tests of whether `n` trials have the chance of success `null`.

    For an effect the chance is `effect`. With ``sides=1`` many successes are extreme. It offers
    the side data `support`, as `fdrx.binomial_test` does.

    Parameters
    ----------
    effect
        The chance of success for an effect.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.Binomial(1000, pi0=0.8)
    >>> print(fdrx.reject(model.draw(seed=1).p).n_rejected)
    82
    """

    m: int
    pi0: float
    effect: float = static(0.8)
    n: int = static(20)
    null: float = static(0.5)
    sides: int = 2
    fixed_count: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(self.n, _LARGEST_TABLE**2, self.null, self.effect)

    def _outcomes(self) -> _Table:
        from scipy.stats import binom

        null, effect = binom.pmf(np.arange(self.n + 1), self.n, [[self.null], [self.effect]])
        return _Table(self._p_values(null), null, effect)

    def _margins(self) -> HostArray:
        return np.zeros(self.n + 1, np.int64)


@dataclass(frozen=True)
class Fisher(Discrete):
    """Independent Fisher's exact tests, each of two groups of `n` trials.

    The chance of success is `null`, but `effect` in the first group of an effect. With ``sides=1``
    many successes in the first group are extreme. It offers the side data `support`, as
    `fdrx.fisher_test` does.

    Parameters
    ----------
    effect
        The chance of success for an effect.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.Fisher(1000, pi0=0.8)
    >>> print(fdrx.reject(model.draw(seed=1).p).n_rejected)
    86
    """

    m: int
    pi0: float
    effect: float = static(0.6)
    n: int = static(25)
    null: float = static(0.2)
    sides: int = 2
    fixed_count: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(self.n, _LARGEST_TABLE, self.null, self.effect)

    def _outcomes(self) -> _Table:
        from scipy.special import gammaln
        from scipy.stats import binom

        n, p, k = self.n, np.empty((self.n + 1, self.n + 1)), np.arange(self.n + 1)
        ways = -gammaln(k + 1) - gammaln(n - k + 1)  # The logarithm of n choose k, less a constant.
        for total in range(2 * n + 1):
            first = np.arange(max(0, total - n), min(n, total) + 1)
            logs = ways[first] + ways[total - first]
            chances = np.exp(logs - logs.max())
            p[first, total - first] = self._p_values(chances / chances.sum())
        null, effect = binom.pmf(k, n, [[self.null], [self.effect]])
        return _Table(p, np.outer(null, null), np.outer(effect, null))

    def _margins(self) -> HostArray:
        return np.add.outer(np.arange(self.n + 1), np.arange(self.n + 1))
