"""t-tests."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from fdrx_backends import Array
from fdrx_backends.trees import derived, static

from .._engine.random import Random, stream_of
from .._inputs import settings
from ._curves import Curve, chi_quantile, logit, student_tail
from ._effects import Effects, FrozenDistribution, as_effect, quantile
from ._mixtures import Mixture


@dataclass(frozen=True)
class TTest(Mixture):
    """Independent t-tests on normal samples. It offers `z`, the z-score of the same p and sign.

    The statistics are drawn from their exact law, so the cost does not grow with `n`.

    Parameters
    ----------
    effect
        The mean, or the difference of the two means, in standard deviations: Cohen's d. It may be
        a distribution, as in `Gaussian`.
    n
        The number of samples in each group, or a pair of numbers.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.TTest(1000, pi0=0.8, effect=1.0, n=20)
    >>> print(fdrx.reject(model.draw(seed=1).p).n_rejected)
    135
    """

    m: int
    pi0: float
    effect: float | Effects | FrozenDistribution = 1.0
    n: int | tuple[int, int] = static(10)
    groups: int = 2
    sides: int = 2
    fixed_count: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        settings.store(
            self,
            effect=as_effect(self.effect),
            n=_as_sizes(self.n, self.groups),
            groups=int(settings.choice("groups", self.groups, (1, 2))),
            sides=int(settings.choice("sides", self.sides, (1, 2))),
        )

    @property
    def _sizes(self) -> tuple[int, ...]:
        return self.n if isinstance(self.n, tuple) else (self.n,) * self.groups

    @derived
    def _df(self) -> float:
        return float(sum(self._sizes) - self.groups)

    @derived
    def _curves(self) -> tuple[Curve, Curve]:
        return chi_quantile(int(self._df)), student_tail(int(self._df))

    @derived
    def _root_n(self) -> float:
        """What turns an effect into the mean of z."""
        sizes = self._sizes
        return float((math.prod(sizes) / sum(sizes) if self.groups == 2 else sizes[0]) ** 0.5)

    def sample(self, random: Random) -> tuple[Array, Array]:
        stream = stream_of(random)
        xp = random.xp
        log_spread = self._curves[0]
        ops, varies = stream.ops, isinstance(self.effect, Effects)

        def statistic(u: Array, v: Array, *others: Array) -> tuple[Array, Array]:
            """Whether t is positive, and the chance of one further from 0 on the same side."""
            size: Any = quantile(self.effect, ops, *others) if varies else self.effect
            z = size * self._root_n - ops.quick("ndtri", u)
            return z > 0, self._tail(random, z * xp.exp(-log_spread(random, logit(random, v))))

        def p_value(*uniforms: Array) -> Array:
            return self._p_value(random, *statistic(*uniforms))

        def minus_z(*uniforms: Array) -> Array:
            return minus_z_of(random, *statistic(*uniforms))

        n_inputs = 2 + varies
        z = partial(self._z, stream.at(stream.draws), self.sides, minus_z, n_inputs)
        return self._sample(*self._mix(random, p_value, n_inputs), z=z)

    def _tail(self, random: Random, t: Array) -> Array:
        log_tail = self._curves[1](random, random.xp.log(1 + random.xp.abs(t)))
        return random.xp.minimum(stream_of(random).ops.quick("exp", log_tail), 0.5)

    def _p_value(self, random: Random, positive: Array, tail: Array) -> Array:
        return 2 * tail if self.sides == 2 else random.xp.where(positive, tail, 1 - tail)


@dataclass(frozen=True)
class CorrelatedTTest(TTest):
    """`TTest` on samples in which every pair of features has the correlation `rho`, in [0, 1).

    The tests share part of their means and of their variances. The draws have that exact law.

    Parameters
    ----------
    effect
        Cohen's d, as in `TTest`.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.CorrelatedTTest(1000, pi0=0.8, n=20, rho=0.3)
    >>> print(fdrx.reject(model.draw(seed=1).p).n_rejected)
    119
    """

    rho: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        settings.store(self, rho=settings.traceable("rho", self.rho, 0, 1, "[)"))

    @derived
    def _rest(self) -> Curve | None:
        return chi_quantile(int(self._df) - 1) if self._df > 1 else None

    def sample(self, random: Random) -> tuple[Array, Array]:
        xp, ops, df = random.xp, stream_of(random).ops, self._df
        shared, own = self.rho**0.5, (1 - self.rho) ** 0.5

        def chi_squared(curve: Curve, df: float, n: int) -> Array:
            return df * xp.exp(2 * curve(random, logit(random, random.uniform(n))))

        z, is_effect = shared * random.normal(1) + own * random.normal(self.m), self._place(random)
        varies = isinstance(self.effect, Effects)
        size: Any = quantile(self.effect, ops, random.uniform(self.m)) if varies else self.effect
        z = z + xp.astype(is_effect, z.dtype) * size * self._root_n
        # A feature's residuals have a part along those of the shared factor, and the rest.
        factor = xp.sqrt(chi_squared(self._curves[0], df, 1))
        squares = (shared * factor + own * random.normal(self.m)) ** 2
        if self._rest is not None:
            squares = squares + own**2 * chi_squared(self._rest, df - 1, self.m)
        tail = self._tail(random, z / xp.sqrt(xp.maximum(squares / df, 1e-30)))
        p = self._p_value(random, z > 0, tail)
        return self._sample(p, is_effect, z=lambda: -minus_z_of(random, z > 0, tail))


def _as_sizes(n: Any, groups: Any) -> int | tuple[int, ...]:
    if not isinstance(n, tuple | list):
        return settings.integer("n", n, 2)
    if len(n) != 2 or groups != 2:
        raise ValueError(f"n must be a number, or with two groups a pair of numbers, not {n!r}")
    return tuple(settings.integer("n", size, 2) for size in n)


def minus_z_of(random: Random, positive: Array, tail: Array) -> Array:
    lower = stream_of(random).ops.quick("ndtri", tail)
    return random.xp.where(positive, lower, -lower)
